"""A quick look at whether a fit has left something large unexplained, as a wrong minimum does.

It is no test of fit, and reports nothing: it only decides whether other starts are worth their
time. The bins are pooled by fours, again and again, so that a broad and faint miss shows too.
"""

import numpy as np

from ..core.types import FloatArray
from .background import anscombe
from .terms import Terms

_POOLING = 4
_WORST_POOL = 5.0  # σ: a right model passes in all but one fit in a hundred, even of 10,000 bins
_WORST_SUM = 5.0  # σ of the sum of squares, whose tail is long for a few pools


def is_plausible(terms: Terms, model: FloatArray) -> bool:
    """Whether the counts could well have come from the model. All the bins have weight."""
    for bins, share in zip(terms.parts, terms.shares(model), strict=True):
        # With this added, net counts have the variance of Poisson counts.
        offset = ((1.0 + bins.scale) * bins.background).sum(axis=0)
        offset += np.maximum(bins.known, 0.0) + np.square(bins.systematic)
        if not _agree(np.maximum([bins.net + offset, share + offset], 0.0)):
            return False
    return True


def _agree(pools: FloatArray) -> bool:
    """Whether a row of counts agrees with a row of their means, at every pooling."""
    while (size := pools.shape[1]) > 1:
        observed, expected = anscombe(pools)
        squares = np.square(observed - expected)
        if squares.max() > _WORST_POOL**2 or squares.sum() > size + _WORST_SUM * (2 * size) ** 0.5:
            return False
        pools = np.add.reduceat(pools, np.arange(0, size, _POOLING), axis=1)
    return True
