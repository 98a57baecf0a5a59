"""Estimates of the mean background in each bin, from a sparse background spectrum."""

import numpy as np

from ..core.statistics import sum_by_bin
from ..core.types import FloatArray, IntArray

# Background counts in a run. Twice as many blur a steep background enough to spoil errors
# and p-values, and half as many leave enough noise to raise false alarms.
_RUN_COUNTS = 12


def background_runs(counts: FloatArray) -> IntArray:
    """Number the runs of neighbouring bins that share one estimate of the background."""
    # Each run's noise shifts the test of fit a little. Runs that grow as the root of the total
    # keep the sum of those shifts small beside the test's own deviation.
    return equal_runs(counts, max(_RUN_COUNTS, np.sqrt(counts.sum() / 2)))


def equal_runs(counts: FloatArray, size: float) -> IntArray:
    """Cut a spectrum into runs of neighbouring bins with about `size` counts, and number them."""
    total = counts.sum()
    runs = int(total // size)
    if runs < 2:
        return np.zeros(counts.size, dtype=np.intp)
    before = np.cumsum(counts) - counts
    run = np.minimum(np.floor(before * (runs / total)), runs - 1)
    return np.cumsum(np.diff(run, prepend=0) > 0)


def smooth(values: FloatArray, width: FloatArray, run: IntArray) -> FloatArray:
    """Share each run's sum evenly among its channels, which keeps the total."""
    return width * sum_by_bin(values, run)[run] / sum_by_bin(width, run)[run]


def smooth_from_neighbours(values: FloatArray, width: FloatArray, run: IntArray) -> FloatArray:
    """Like `smooth`, over three runs and without the bin's own value.

    A weight made from this does not depend on the bin's own noise, so it adds no bias.
    """

    def around(array: FloatArray) -> FloatArray:
        sums = np.pad(sum_by_bin(array, run), 1)
        return (sums[:-2] + sums[1:-1] + sums[2:])[run] - array

    if values.size == 1:
        return values
    return width * np.maximum(around(values), 0.0) / around(width)
