"""The one way to sample a shape's range: halve it wherever the templates at two values differ.

Bounds say little: a temperature may lie anywhere from 1e-4 to 200. What matters is how far a change
of the shape turns its templates, as in the bank of a matched filter (Owen 1996, Phys. Rev. D 53,
6749). So the *nodes* lie close across a narrow line, and decades apart where a shape has ceased to
matter.
"""

from collections.abc import Callable

import numpy as np

from ..core.types import FloatArray
from .problem import Function, Parameters, norm

#: The even steps that a range starts with.
FIRST_STEPS = 8

_MOST_HALVINGS = 8  # templates that still differ then have a jump between them
_WIDE = 1e3  # times a parameter's value: even steps over such a range could all miss the data
_LADDER = 4.0 ** np.arange(-3, 16)  # times that value: the first nodes' distances from it
_UNFELT = 1e-3  # σ, which is above the rounding of a model in single precision


def halved(
    values: FloatArray,
    distances: Callable[[FloatArray, FloatArray], FloatArray],
    wanted: Callable[[float], float],
    blind: int = 0,
) -> tuple[FloatArray, FloatArray]:
    """Add to some values, in order. Returns them all, and the way that has been gone up to each.

    But across a jump, no two are farther apart than is `wanted` of a way so long. `distances` is of
    pairs, and is NaN if the component reaches no bin at either. Since it may between them, such a
    pair is halved too, up to `blind` times.
    """
    steps = distances(values[:-1], values[1:])
    for depth in range(blind + _MOST_HALVINGS):
        is_long = steps > wanted(float(np.nansum(steps)))
        (i,) = np.nonzero(is_long | (np.isnan(steps) & (depth < blind)))
        if not i.size:
            break
        middles = (values[i] + values[i + 1]) / 2
        halves = distances(np.append(values[i], middles), np.append(middles, values[i + 1]))
        steps[i] = halves[: i.size]
        steps, values = np.insert(steps, i + 1, halves[i.size :]), np.insert(values, i + 1, middles)
    return values, np.append(0.0, np.nancumsum(steps))


def first_values(at: Parameters, k: int) -> FloatArray:
    """A few values over the whole range of parameter number `k`."""
    if is_even(at, k):
        return np.linspace(at.lower[k], at.upper[k], FIRST_STEPS + 1)
    return ladder(at, k)


def ladder(at: Parameters, k: int) -> FloatArray:
    """Values of parameter number `k` by decades, away from its own and toward 0."""
    value, lower, upper = at.values[k], at.lower[k], at.upper[k]
    distances = (abs(value) or 1.0) * _LADDER
    toward_zero = value / _LADDER[_LADDER > 1]
    rungs = np.concatenate([value - distances, toward_zero, [value], value + distances])
    return np.unique(np.clip(rungs, lower, upper))


def is_even(at: Parameters, k: int) -> bool:
    """Whether a parameter's range is small enough for even steps."""
    return bool(at.upper[k] - at.lower[k] < _WIDE * (abs(at.values[k]) or 1.0))


def is_idle(in_sigma: Function, at: Parameters, values: FloatArray, k: int) -> bool:
    """Whether no value in the range of parameter number `k` changes the model at `values`."""
    model, moved = in_sigma(values), values.copy()
    for trial in np.union1d(first_values(at, k), ladder(at, k)):
        moved[k] = trial
        if _UNFELT < norm(in_sigma(moved.copy()) - model) < np.inf:
            return False
    return True


def with_each(values: FloatArray, k: int, nodes: FloatArray) -> FloatArray:
    """Rows of these values, with parameter number `k` at each node."""
    rows = np.tile(values, (nodes.size, 1))
    rows[:, k] = nodes
    return rows
