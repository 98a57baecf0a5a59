"""The parts of a model: its components, the source inside a response, and each term's counts."""

import math
import re

import numpy as np
from sherpa.data import Data
from sherpa.models import Model, Parameter, SimulFitModel
from sherpa.models.model import ArithmeticConstantModel, BinaryOpModel, model_deconstruct
from sherpa.models.parameter import CompositeParameter

from ..analysis.shown import MOST_PARTS
from ..core.types import FloatArray
from ..output import printable
from .datasets import is_pha

_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{7,}(e[+-]\d+)?")  # as a background's scale is


def components(model: Model) -> list[Model]:
    """The components of a model, each once however often it stands."""
    # Iterating over a joint fit's model would stop at the model of each data set.
    return list(model.get_parts(include_composites=False, remove_duplicates=True))


def parameter_of(parameter: Parameter | str, model: Model) -> Parameter:
    """A parameter of a model, given as itself or by its name; or an error."""
    free: list[Parameter] = model.get_thawed_pars()
    own = [each for part in components(model) for each in part.pars]
    known = list(dict.fromkeys(free + own))
    if isinstance(parameter, str):
        named = [each for each in known if each.fullname.lower() == parameter.lower()]
        if len(named) > 1:
            raise ValueError(f"Several parameters are called {parameter}. Give the one itself.")
        found = named[0] if named else None
    elif isinstance(parameter, Parameter):
        found = parameter if parameter in known else None
    else:
        raise TypeError(f"Give a parameter, such as line.ampl, and not {type(parameter).__name__}.")
    if found is None:
        names = ", ".join(each.fullname for each in free)
        name = getattr(parameter, "fullname", parameter)
        raise ValueError(f"{name} is not in the model, whose free parameters are {names}.")
    return found


def free_namesake(parameter: Parameter | str, model: Model) -> Parameter:
    """A parameter that may also be given by its name after the dot; or what it is linked to."""
    own = [each for part in components(model) for each in part.pars]
    if isinstance(parameter, Parameter) and parameter not in own + model.get_thawed_pars():
        parameter = parameter.fullname  # each fit of a sample has components of its own
    if isinstance(parameter, str) and "." not in parameter:
        named = [each for each in own if each.name.lower() == parameter.lower()]
        free = list(dict.fromkeys(x for x in map(_origin, named) if not x.frozen))
        if len(free) > 1:
            raise ValueError(f"{parameter} could be {' or '.join(x.fullname for x in free)}.")
        parameter = next(iter(free + named), parameter)
    found = parameter_of(parameter, model)
    return found if isinstance(_origin(found), CompositeParameter) else _origin(found)


def require_free(parameter: Parameter) -> None:
    """Refuse a parameter that is linked or frozen."""
    name = parameter.fullname
    if parameter.link is not None:
        raise ValueError(f"{name} is linked to {parameter.link.fullname}. Give that, or unlink it.")
    if parameter.frozen:
        raise ValueError(f"{name} is frozen. Thaw it.")


def alike(model: Model) -> list[list[list[int]]]:
    """The components of each kind that have the same parameters free and the same data sets.

    Each is given by the numbers of those parameters.
    """
    numbers = {each: k for k, each in enumerate(model.get_thawed_pars())}
    in_each = [set(components(m)) for m in model.parts] if isinstance(model, SimulFitModel) else []
    kinds: dict[tuple[object, ...], list[list[int]]] = {}
    for part in components(model):
        free = [each for each in part.pars if _origin(each) in numbers]
        data_sets = [k for k, each in enumerate(in_each) if part in each]
        kind = type(part), *(each.name for each in free), *data_sets
        if free:
            kinds.setdefault(kind, []).append([numbers[_origin(each)] for each in free])
    return [each for each in kinds.values() if len(each) > 1]


def _origin(parameter: Parameter) -> Parameter:
    """The parameter itself, or the one that it is linked to."""
    return parameter if parameter.link is None else _origin(parameter.link)


def inside_response(data: Data, model: Model) -> Model | None:
    """The source in Sherpa's usual form of a folded model: response(exposure * source)."""
    if not is_pha(data):
        return None
    from sherpa.astro import instrument  # slow to import, and a spectrum has done so

    if not isinstance(model, instrument.RSPModel | instrument.RMFModel | instrument.ARFModel):
        return None
    product = model.model
    if not (isinstance(product, BinaryOpModel) and product.op is np.multiply):
        return None
    if isinstance(product.lhs, ArithmeticConstantModel) and product.lhs.val == data.exposure:
        return product.rhs
    return None


def additive_parts(data: Data, model: Model) -> dict[str, FloatArray]:
    """Each term's counts in the fitted bins, by its name; or none if there is only one term."""
    source = inside_response(data, model)
    whole = model if source is None else source
    if not 1 < _terms_in(whole) <= MOST_PARTS:
        return {}
    parts = {}
    for term in model_deconstruct(whole):
        if term.pars:  # a bare number is no component
            folded = term if source is None else data.get_full_response()(term)
            parts[_label(term)] = data.eval_model_to_fit(folded)
    return parts


def _label(term: Model) -> str:
    return printable(_LONG_NUMBER.sub(lambda number: f"{float(number[0]):.6g}", term.name))


def _terms_in(model: Model) -> int:
    """How many there are when the brackets are multiplied out, which may be millions."""
    if not isinstance(model, BinaryOpModel):
        return 1
    sides = _terms_in(model.lhs), _terms_in(model.rhs)
    if model.op in (np.add, np.subtract):
        return sum(sides)
    return math.prod(sides) if model.op in (np.multiply, np.divide) else 1
