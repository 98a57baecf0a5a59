"""Recognise groups that were closed on reaching a few source counts, which bias χ²_γ."""

import numpy as np

from ..core.statistics import sum_by_bin
from ..core.types import FloatArray, IntArray

#: Groups of this many counts or more do little harm.
FEW_COUNTS = 10

_MARKED = 0.95  # the share of groups that must bear the mark: bad channels can spoil a few
_CHANCE = 3e-3  # that groups with fixed edges would bear it


def follow_few_counts(counts: FloatArray, bin_of: IntArray, last: IntArray) -> bool:
    """Whether each group ends, or each starts, on a count, though many channels are empty.

    `bin_of` holds each channel's group. The groups in `last` end a fitted range, so they may
    have been closed short.
    """
    width, ends = np.bincount(bin_of), np.flatnonzero(np.diff(bin_of, append=-1))
    chance = sum_by_bin((counts > 0).astype(np.float64), bin_of) / width
    telling = chance < 1
    telling[last] = False
    if not telling.any() or np.median(sum_by_bin(counts, bin_of)[telling]) >= FEW_COUNTS:
        return False
    marks = (counts[edge][telling] > 0 for edge in (ends, ends - width + 1))
    return any(mark.mean() >= _MARKED and chance[telling][mark].prod() < _CHANCE for mark in marks)
