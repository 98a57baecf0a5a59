"""An astropy data set as a figure needs it."""

from collections.abc import Iterator

import numpy as np
from astropy.modeling.core import CompoundModel, Model

from ..analysis.shown import MOST_PARTS, Axis, Pixels, Shown
from ..core.types import FloatArray
from ..inference.terms import Terms
from ..output import printable
from .arguments import DataSet
from .components import leaves
from .integration import BinIntegral, evaluate
from .members import Member


def shown(data_set: DataSet, name: str, terms: Terms) -> Shown:
    """`terms` are those of its own bins."""
    (member,) = data_set.members
    model, shape = member.predict(member.values[member.free]), member.counts.shape
    flat = [each.reshape(-1) for each in member.coordinates]
    fitted = np.arange(flat[0].size)[member.counts.kept]
    if member.model.n_inputs == 2:
        pixels = Pixels(flat[0], flat[1], fitted, shape if len(shape) == 2 else None)
        return Shown(name, pixels, terms, model)
    axis = Axis(flat[0][fitted], flat[-1][fitted], np.ones(fitted.size), data_set.label)
    return Shown(name, axis, terms, model, _parts(member))


def _parts(member: Member) -> dict[str, FloatArray]:
    """Each term's counts, by its name; or none if there is only one term."""
    terms = list(_terms(member.model, 0, 1.0))
    if not 1 < len(terms) <= MOST_PARTS:
        return {}
    parts, number = {}, 0
    for term, first, sign in terms:
        values = member.values[first : first + len(term.param_names)]
        with np.errstate(all="ignore"):
            if member.integral is None:
                counts = evaluate(term, member.coordinates, values)
            else:
                integral = BinIntegral(term, *member.coordinates)
                integral.sharpen(values)
                counts = integral(values)
        # The numbers are those that end the names of the parameters.
        names = [f"{c.name or type(c).__name__} {k}" for k, c in enumerate(leaves(term), number)]
        parts[printable(", ".join(names))] = sign * member.in_fitted_bins(counts)
        number += len(names)
    return parts


def _terms(model: Model, first: int, sign: float) -> Iterator[tuple[Model, int, float]]:
    """Each term of a sum, with the position of its first parameter and its sign."""
    if isinstance(model, CompoundModel) and model.op in ("+", "-"):
        yield from _terms(model.left, first, sign)
        middle = first + len(model.left.param_names)
        yield from _terms(model.right, middle, sign if model.op == "+" else -sign)
    else:
        yield model, first, sign
