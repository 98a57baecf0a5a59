"""The mean background in each bin, estimated from its neighbours.

A level that did not leave the bin's own counts out would follow their noise, and bias any fit
whose weights were made from it.
"""

import math

import numpy as np

from ..core.types import FloatArray, IntArray
from ..core.warning import warn

_WINDOW_COUNTS = 8.0  # or √total, if that is more
_FEWEST_WINDOWS = 4  # fewer could not follow the shape of the sky's background
_FEATURE = 4.5  # σ: a bin that differs from its neighbours by this much has a level of its own
_LIMIT_OF_NONE = -math.log(0.05)
_ROUNDING = 1e-6  # counts come here multiplied by a scale, so they are not quite whole


def background_level(scaled: FloatArray, scale: FloatArray, width: FloatArray) -> FloatArray:
    """Estimate a β from a b, in a window on each bin that is just wide enough for its counts.

    `scale` is a, and `width` the number of channels in each bin. The bins are in order.
    """
    counts = scaled / scale
    total = counts.sum()
    wanted = max(min(_WINDOW_COUNTS, total / _FEWEST_WINDOWS), np.sqrt(total), 1.0)
    reach = _least_reach(counts, wanted)
    window_counts = _sum_of_neighbours(counts, reach)
    window_scaled = _sum_of_neighbours(scaled, reach)
    window_channels = _sum_of_neighbours(width, reach)

    # A level from so few counts is often too low, which would invent sources. One more cures that.
    has_few = np.minimum(window_counts, wanted) < _WINDOW_COUNTS - _ROUNDING
    one_count = (window_scaled + scale) / (window_counts + 1.0)  # the mean scale of the counts
    share = width / np.maximum(window_channels, 1.0)
    level = share * (window_scaled + np.where(has_few, one_count, 0.0))

    difference = anscombe(counts) - anscombe(level / scale)
    is_feature = np.abs(difference) > _FEATURE * np.sqrt(1.0 + share)  # the window scatters too
    has_no_neighbours = window_channels == 0
    return np.where(is_feature | has_no_neighbours, scale * np.maximum(counts, 1.0), level)


def planned_counts(counts: float) -> float:
    """The mean that a plan takes a background to have, given all that it counted."""
    if counts > 0:
        return counts
    warn(
        "empty background",
        "The background has no counts, and so gives no level. Its 95% upper limit of "
        f"{_LIMIT_OF_NONE:.1f} counts is taken, so the plan is cautious.",
    )
    return _LIMIT_OF_NONE


def planned_level(scaled: FloatArray, scale: FloatArray, width: FloatArray) -> FloatArray:
    """β for a new observation: the level's shape, with the total that was counted."""
    level = background_level(scaled, scale, width) / scale
    return np.asarray(level * planned_counts(float((scaled / scale).sum())) / level.sum())


def anscombe(counts: FloatArray) -> FloatArray:
    """Anscombe's transform, which gives Poisson counts a variance of about 1."""
    return np.asarray(2.0 * np.sqrt(counts + 3 / 8))


def _sum_of_neighbours(values: FloatArray, reach: IntArray) -> FloatArray:
    """For each bin, the sum over the `reach` bins to each side of it, without its own value."""
    index = np.arange(values.size)
    before = np.append(0.0, np.cumsum(values))
    first = np.maximum(index - reach, 0)
    end = np.minimum(index + reach + 1, values.size)
    return np.asarray(np.maximum(before[end] - before[first] - values, 0.0))


def _least_reach(counts: FloatArray, wanted: float) -> IntArray:
    """For each bin, the least reach whose neighbours hold the `wanted` counts; by bisection."""
    too_short = np.zeros(counts.size, dtype=np.intp)
    enough = np.full(counts.size, counts.size, dtype=np.intp)
    while (enough - too_short).max() > 1:
        middle = (too_short + enough + 1) // 2
        is_enough = _sum_of_neighbours(counts, middle) >= wanted - _ROUNDING
        too_short = np.where(is_enough, too_short, middle)
        enough = np.where(is_enough, middle, enough)
    return enough
