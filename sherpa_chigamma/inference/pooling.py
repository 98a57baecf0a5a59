"""Pool the sparse bins of a fit, so that a test can see a feature that is spread over many."""

from dataclasses import replace

import numpy as np

from ..core.bins import Bins, make_bins
from ..core.statistics import Background, Modelled, sum_by_bin
from ..core.types import FloatArray, IntArray
from .solution import Solution
from .terms import Terms

_POOL_COUNTS = 15
_MOST_POOLS = 100  # for each data set: more would dilute a broad feature again
_FEWEST_DOF = 2

# A fitted constant is a ratio of whole numbers, so it can lie exactly on a threshold. Moving the
# threshold by this much keeps the last digits of the fit from deciding the side.
TIE = 1e-4


def pooled(solution: Solution, mu: FloatArray) -> tuple[Terms, FloatArray, FloatArray] | None:
    """The terms, model and basis on pools of neighbours; None if they are too many or too few.

    The pools follow the expected counts `mu`, and never a bin's own noise. Their number comes from
    the observed total, which is the same wherever the fit started. The refit is linear.
    """
    terms, parts, pools, made = solution.terms, [], [], 0
    for bins, share in zip(terms.parts, terms.shares(mu), strict=True):
        if np.median(share) < _POOL_COUNTS / 2 - TIE:
            pool = equal_runs(share, min(int(bins.counts.sum()) // _POOL_COUNTS, _MOST_POOLS))
            parts.append(merged(bins, pool))
        else:
            pool = np.arange(share.size)
            parts.append(bins)
        pools.append(pool + made)
        made += pool[-1] + 1
    if not solution.jacobian.shape[1] + _FEWEST_DOF <= made <= mu.size / 2:
        return None

    pool = np.concatenate(pools)
    coarse, model = on_pools(terms, parts, pool), sum_by_bin(solution.model, pool)
    basis = np.zeros((made, solution.directions.shape[1]))
    np.add.at(basis, pool, solution.basis)
    root = np.sqrt(coarse.information(model))
    step = np.linalg.lstsq(basis * root[:, None], root * (coarse.data.values - model), 1e-6)[0]
    return coarse, model + terms.estimator.limited(model, basis @ step), basis


def equal_runs(counts: FloatArray, runs: int) -> IntArray:
    """Cut a spectrum into at most `runs` runs of about equal counts, and number each bin's run."""
    total = counts.sum()
    if runs < 2 or total == 0:
        return np.zeros(counts.size, dtype=np.intp)
    before = np.cumsum(counts) - counts
    run = np.minimum(np.floor(before * (runs / total) + TIE), runs - 1)
    return np.cumsum(np.diff(run, prepend=0) > 0)


def on_pools(terms: Terms, parts: list[Bins], pool: IntArray) -> Terms:
    """The statistic on `merged` bins, with the mean of the user's weights and no refinement."""
    weights = sum_by_bin(terms.own_weights, pool) / np.bincount(pool)
    return Terms(terms.estimator, parts, weights, weights)


def merged(bins: Bins, pool: IntArray) -> Bins:
    """Add up the bins that share a pool."""
    backgrounds = list(map(Background, bins.background / bins.scale, bins.scale))
    sums = make_bins(
        bins.counts, backgrounds, None, pool, None, [Modelled(bins.known, bins.systematic**2)]
    )
    return replace(bins.redrawn(sums), width=sum_by_bin(bins.width, pool))
