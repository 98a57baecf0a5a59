"""Pool the sparse bins of a fit, so that a test can see a feature that is spread over many."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.bins import Bins, make_bins
from ..core.statistics import Background, sum_by_bin
from ..core.types import FloatArray, IntArray
from .background import equal_runs
from .calibration import Solution
from .linear import invert, weighted_product

_POOL_COUNTS = 15
_MOST_POOLS = 100  # for each data set: more would dilute a broad feature again
_FEWEST_DOF = 2


def pooled(solution: Solution, mu: FloatArray) -> Solution | None:
    """The fit redone on pools of neighbouring bins, or None if that leaves too many or too few.

    The pools follow the expected counts `mu`, and never a bin's own noise. The refit is linear.
    """
    parts, pools, first, made = [], [], 0, 0
    for bins in solution.parts:
        share = mu[first : first + bins.counts.size]
        sparse = np.median(share) < _POOL_COUNTS / 2
        size = max(_POOL_COUNTS, share.sum() / _MOST_POOLS)
        pool = equal_runs(share, size) if sparse else np.arange(share.size)
        parts.append(_merged(bins, pool) if sparse else bins)
        pools.append(pool + made)
        first, made = first + share.size, made + pool[-1] + 1
    if not solution.jacobian.shape[1] + _FEWEST_DOF <= made <= mu.size / 2:
        return None

    pool = np.concatenate(pools)
    weights = sum_by_bin(solution.own_weights, pool) / np.bincount(pool)
    columns = np.zeros((made, solution.jacobian.shape[1]))
    np.add.at(columns, pool, solution.jacobian)
    coarse = replace(
        solution,
        parts=parts,
        model=sum_by_bin(solution.model, pool),
        jacobian=columns,
        weights=weights,
        own_weights=weights,
    )
    pull, free = weights / coarse.joined("variance"), coarse.free_jacobian
    gradient = (pull * (coarse.joined("values") - coarse.model)) @ free
    return replace(
        coarse, model=coarse.model + free @ (invert(weighted_product(free, pull))[0] @ gradient)
    )


def _merged(bins: Bins, pool: IntArray) -> Bins:
    backgrounds = list(map(Background, bins.background / bins.scale, bins.scale))
    merged = make_bins(
        bins.counts, backgrounds, np.sqrt(sum_by_bin(bins.systematic**2, pool)), pool
    )
    return replace(merged, width=sum_by_bin(bins.width, pool))
