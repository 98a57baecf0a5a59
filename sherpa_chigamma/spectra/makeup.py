"""What a source is made of: the components that give photons, and the factors that act on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sherpa.models import CompositeModel, Model, Scale1D
from sherpa.models.model import ArithmeticConstantModel, BinaryOpModel, UnaryOpModel
from sherpa.utils.err import SherpaErr

from ..sherpa.chatter import has_own_xspec
from ..sherpa.parts import components
from ..xspec import catalogue as xspec
from ..xspec.models import XSModel
from .lines import LINE_ENERGIES, named

_EDGES = np.geomspace(0.3, 12, 33)  # keV
_SUMS = np.add, np.subtract
_PRODUCTS = np.multiply, np.divide


class Place(NamedTuple):
    """Where a component stands in a factor. `absent` is its value when it does nothing."""

    factor: Model
    absent: float


def factors(source: Model) -> list[Model]:
    """The components that multiply or convolve others, alone or as a part of a factor."""
    return list(places_in_factors(source))


def places_in_factors(source: Model) -> dict[Model, Place]:
    """The place of each of those.

    The model's tree tells which they are. It cannot where two of Sherpa's own components multiply
    each other, and then the one that is not integrated over its bins is the factor.
    """
    found: dict[Model, Place] = {}
    for path in _paths(source):
        if path[-1].pars and (place := _place(path)):
            found.setdefault(path[-1], place)
    is_all = len(found) == sum(bool(each.pars) for each in components(source))
    if is_all:  # then a source is not integrated either
        return {each: place for each, place in found.items() if _is_xspecs_factor(each)}
    return found


def _paths(model: Model) -> Iterator[list[Model]]:
    """From a model down to each of its components."""
    if not isinstance(model, CompositeModel):
        yield [model]
        return
    for part in model.parts:
        for path in _paths(part):
            yield [model, *path]


def _place(path: list[Model]) -> Place | None:
    part = path[-1]
    products = [k for k, each in enumerate(path) if _operator(each) in _PRODUCTS]
    for k in reversed(products):
        factor, *below = path[k + 1 :]
        if any(map(_makes_a_factor, (factor, *below))):
            # An absorber does nothing at 1, wherever it stands. A line's depth does nothing at 0.
            return Place(part, 1.0) if _is_xspecs_factor(part) else Place(factor, 0.0)
    if _is_xspecs_factor(part) or (products and _is_not_integrated(part)):
        return Place(part, 1.0)
    return None


def _operator(model: Model) -> object:
    return model.op if isinstance(model, BinaryOpModel | UnaryOpModel) else None


def _makes_a_factor(model: Model) -> bool:
    """Whether this is a function such as exp, or a sum with a pure number, as 1 − line is."""
    if isinstance(model, UnaryOpModel):
        return model.op not in (np.negative, np.positive)
    if _operator(model) in _SUMS:
        return any(isinstance(each, ArithmeticConstantModel | Scale1D) for each in model.parts)
    return _operator(model) is np.power


def _is_xspecs_factor(part: Model) -> bool:
    return xspec.is_factor(part) or xspec.is_convolution(part)


def emitters(source: Model) -> list[Model]:
    """The additive components."""
    others = factors(source)
    return [each for each in components(source) if each.pars and each not in others]


def lines(source: Model) -> list[Model]:
    """The lines in emission or in absorption, as terms or as factors."""
    return [each for each in components(source) if named(each, LINE_ENERGIES)]


def _is_not_integrated(part: Model) -> bool:
    """Such a component keeps its value when its bins are halved, and a source loses half."""
    if isinstance(part, XSModel) or has_own_xspec(part):
        return False
    if isinstance(part, Scale1D) or not getattr(part, "integrate", True):
        return True
    try:
        with np.errstate(all="ignore"):
            whole = np.abs(part(_EDGES[:-1:2], _EDGES[2::2])).sum()
            halves = np.abs(part(_EDGES[:-1], _EDGES[1:])).sum()
    except (SherpaErr, ValueError, TypeError, IndexError):  # it has values for one grid alone
        return False
    return bool(0 < 1.5 * whole < halves < np.inf)


def term_of(source: Model, emitter: Model) -> Model:
    """One additive component, with every factor that acts on it."""
    if isinstance(source, UnaryOpModel):
        return source.op(term_of(source.arg, emitter))
    if xspec.is_convolution(getattr(source, "wrapper", None)):
        return source.wrapper(term_of(source.model, emitter))
    if not isinstance(source, BinaryOpModel):
        return source
    left, right = (
        term_of(each, emitter) if _holds(each, emitter) else None for each in source.parts
    )
    if source.op in _SUMS:
        if right is None:
            return left
        if left is None:
            return right if source.op is np.add else -right
    sides = source.lhs if left is None else left, source.rhs if right is None else right
    return source.op(*sides)


def _holds(model: Model, part: Model) -> bool:
    return part in components(model)


def without_absorbers(source: Model) -> str:
    """In words, what an unabsorbed flux leaves out, and each factor that stays in it."""
    absorbers = xspec.absorbers(source)
    kept = [each for each in factors(source) if each not in absorbers]
    kept = [each for each in kept if not xspec.is_normalising(each)]
    text = f"Without {_listed(absorbers)}." if absorbers else "No absorber was taken out."
    if kept:
        text += f" It still includes {_listed(kept)}."
    if inner := [each.fullname for each in xspec.inner_columns(source)]:
        text += f" The absorption by {' and '.join(inner)} stays in, as it is a part of its source."
    return text


def _listed(parts: list[Model]) -> str:
    return " and ".join(each.name for each in parts)
