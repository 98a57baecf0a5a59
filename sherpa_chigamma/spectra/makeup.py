"""What a source is made of: the components that give photons, and the factors that act on them."""

import numpy as np
from sherpa.models import Model
from sherpa.models.model import BinaryOpModel, UnaryOpModel
from sherpa.utils.err import SherpaErr

from ..sherpa.chatter import has_own_xspec
from ..sherpa.parts import components
from ..xspec import catalogue as xspec
from ..xspec.models import XSModel
from .lines import LINE_ENERGIES, named

_EDGES = np.geomspace(0.3, 12, 33)  # keV


def factors(source: Model) -> list[Model]:
    """The components that multiply or convolve others."""
    parts = [each for each in components(source) if each.pars]
    found = list(filter(_is_a_factor, parts))
    return found if len(found) < len(parts) else []  # then one of them is not integrated


def emitters(source: Model) -> list[Model]:
    """The additive components."""
    others = factors(source)
    return [each for each in components(source) if each.pars and each not in others]


def lines(source: Model) -> list[Model]:
    """The lines in emission or in absorption, as terms or as factors."""
    return [each for each in components(source) if named(each, LINE_ENERGIES)]


def _is_a_factor(part: Model) -> bool:
    """A factor keeps its value when its bins are halved, and a source loses half."""
    if xspec.is_factor(part) or xspec.is_convolution(part):
        return True
    if isinstance(part, XSModel) or has_own_xspec(part):
        return False
    try:
        with np.errstate(all="ignore"):
            whole = np.abs(part(_EDGES[:-1:2], _EDGES[2::2])).sum()
            halves = np.abs(part(_EDGES[:-1], _EDGES[1:])).sum()
    except (SherpaErr, ValueError, TypeError, IndexError):  # it has values for one grid alone
        return False
    if not 0 < whole < np.inf:
        return not getattr(part, "integrate", True)
    return bool(halves > 1.5 * whole)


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
    if source.op in (np.add, np.subtract):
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
    return f"{text} It still includes {_listed(kept)}." if kept else text


def _listed(parts: list[Model]) -> str:
    return " and ".join(each.name for each in parts)
