"""Sums over the Poisson distribution, at a cost that does not grow with its mean."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .types import FloatArray, IntArray


@dataclass(frozen=True)
class Nodes:
    """Counts and their probabilities for many means, laid end to end.

    The nodes of mean i are the `size[i]` entries from `start[i]` on.
    """

    counts: FloatArray
    probability: FloatArray
    start: IntArray
    size: IntArray

    def spread(self, values: FloatArray) -> FloatArray:
        """Repeat one value for each mean at all of its nodes."""
        return np.repeat(values, self.size)

    def mean(self, values: FloatArray) -> FloatArray:
        """The expectation, for each mean, of values given at the nodes."""
        return np.add.reduceat(values * self.probability, self.start)


def ragged_range(size: IntArray) -> tuple[IntArray, IntArray]:
    """The ranges 0 … size[i] − 1 laid end to end, and where each starts."""
    start = np.cumsum(size) - size
    return np.arange(size.sum()) - np.repeat(start, size), start


def node_grid(mu: FloatArray, reach: float) -> tuple[FloatArray, FloatArray, IntArray]:
    """The first count, the step and the number of nodes that cover ± `reach` σ.

    While an empty bin is likely enough to matter, every count is a node: the formulas jump
    at 0. Beyond that they are smooth, and the trapezoid rule with a step below σ converges
    exponentially.
    """
    sigma = np.sqrt(mu)
    smooth = mu > reach * reach
    first = np.where(smooth, np.floor(mu - reach * sigma), 0.0)
    step = np.where(smooth, np.floor(sigma * 5.0 / reach), 1.0)
    last = np.where(mu > 0, mu + reach * sigma + reach * reach / 6.0, 0.0)
    return first, step, (np.ceil((last - first) / step) + 1).astype(np.intp)


def poisson_nodes(mu: FloatArray, reach: float) -> Nodes:
    """Nodes that sum a function of Poisson counts over ± `reach` σ, for each mean in `mu`."""
    first, step, size = node_grid(mu, reach)
    position, start = ragged_range(size)
    counts = np.repeat(first, size) + np.repeat(step, size) * position
    means = np.repeat(mu, size)
    probability = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1.0))
    probability /= np.repeat(np.add.reduceat(probability, start), size)
    return Nodes(counts, probability, start, size)
