"""The counts of a source from the totals of two regions, with no model of its spectrum.

There are s counts in the source region, and b in a region whose scale is a. With a flat prior on
the background, the number j of the s that are background is negative binomial, with the mean
(b + 1) a; it is Poisson if the background is known. Two things follow from its chances w_j.

- The p-value is Σ w_j over j ≥ s, which equals the tail of the binomial split of s + b (Cousins,
  Linnemann & Tucker 2008, Nucl. Instrum. Methods A 595, 480).
- With a flat prior on the source's mean, its posterior is Σ w_j Gamma(s − j + 1) over j ≤ s
  (Loredo 1992, in Statistical Challenges in Modern Astronomy, 275).

A background that is not one count at one scale is taken as the count that has its mean and its
variance. Where all of it is counted, the p-value is still exact: see `log_chance_of_split`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize, special

from ..core.types import FloatArray

_REACH = 12.0  # σ: no percentile that can be asked for lies farther out
_MOST_TERMS = 600  # more are added up in runs, which moves a percentile by under 0.02σ
_NODES = 1000  # of a posterior's table
_UNDERFLOW = 1e-280


def chance_of_noise(
    counts: FloatArray | float, background: FloatArray | float, scale: float
) -> FloatArray:
    """The p-value of 1 or more `counts`. The arguments are those of `Totals`."""
    if scale:
        return np.asarray(special.betainc(counts, background / scale + 1, scale / (1 + scale)))
    return np.asarray(special.gammainc(counts, background))


@dataclass(frozen=True)
class Totals:
    """The `counts` s, and the `background` a b among them. A `scale` of 0 is a known background."""

    counts: int
    background: float
    scale: float

    @classmethod
    def matching(cls, counts: int, background: float, variance: float, scale: float) -> Self:
        """Those whose background has this variance. `scale` is that of one more count in it."""
        if background + scale <= 0:
            return cls(counts, 0.0, math.sqrt(variance))
        return cls(counts, max(background, 0.0), (variance + scale**2) / (background + scale))

    @property
    def log_pvalue(self) -> float:
        """The logarithm of the chance of s counts or more with no source."""
        s, a = self.counts, self.scale
        if s == 0:
            return 0.0
        tail = float(chance_of_noise(s, self.background, a))
        if tail > _UNDERFLOW:
            return math.log(tail)
        if not (a or self.background):
            return -math.inf
        first, second = self._log_weights(np.array([s, s + 1.0]))
        return float(first - np.log1p(-np.exp(second - first)))  # so far out, it is geometric

    def _log_weights(self, j: FloatArray) -> FloatArray:
        """The logarithm of w_j."""
        a = self.scale
        if not a:
            log = special.xlogy(j, self.background) - self.background - special.gammaln(j + 1)
            return np.asarray(log)
        shape = self.background / a + 1
        ways = -np.log(j + shape) - special.betaln(shape, j + 1)
        return np.asarray(ways + j * math.log(a) - (j + shape) * math.log1p(a))

    @cached_property
    def _mixture(self) -> tuple[FloatArray, FloatArray]:
        """The weights and the shapes of the posterior's gamma distributions."""
        mean = self.background + self.scale
        reach = _REACH * math.sqrt(mean * (1 + self.scale)) + _REACH**2 * (1 + self.scale) / 4
        first = max(math.floor(min(mean, self.counts) - reach), 0)
        j = np.arange(first, min(math.ceil(mean + reach), self.counts) + 1.0)
        weights = special.softmax(self._log_weights(j))
        matters = weights > math.exp(-(_REACH**2) / 4)
        weights, shapes = weights[matters], self.counts - j[matters] + 1
        starts = np.arange(0, weights.size, math.ceil(weights.size / _MOST_TERMS))
        sums = np.add.reduceat(weights, starts)
        return sums, np.add.reduceat(weights * shapes, starts) / sums

    def chance_below(self, net: FloatArray | float) -> FloatArray:
        """The posterior's distribution function."""
        weights, shapes = self._mixture
        return np.asarray(special.gammainc(shapes, np.expand_dims(net, -1)) @ weights)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The range that holds all the posterior."""
        _, shapes = self._mixture
        tail = special.ndtr(-_REACH / 1.5)
        return special.gammaincinv(shapes.min(), tail), special.gammainccinv(shapes.max(), tail)

    def percentile(self, share: float) -> float:
        """The net counts that this share of the posterior lies below."""
        return float(optimize.brentq(lambda net: self.chance_below(net) - share, *self._span))

    @cached_property
    def table(self) -> tuple[FloatArray, FloatArray]:
        """Net counts, and the distribution function at each. They lie closest near 0."""
        least, most = self._span
        nets = np.linspace(math.sqrt(least), math.sqrt(most), _NODES) ** 2
        return nets, self.chance_below(nets)


def hardness_percentile(soft: Totals, hard: Totals, share: float) -> float:
    """That of (H − S)/(H + S), from the two posteriors (Park et al. 2006, ApJ 652, 610)."""
    nets, below = soft.table
    middles, chances = (nets[:-1] + nets[1:]) / 2, np.diff(below)

    def chance_below(hardness: float) -> float:
        ratio = (1 + hardness) / (1 - hardness)
        return float(chances @ np.interp(ratio * middles, *hard.table))

    most = 1 - 1e-15
    return float(optimize.brentq(lambda each: chance_below(each) - share, -1.0, most, xtol=1e-9))


def log_chance_of_split(counts: int, totals: FloatArray, chances: FloatArray) -> float:
    """The logarithm of the chance that `counts` or more photons fall in the source region.

    Each channel has its total, and its own chance. The sum of those binomials comes from its
    characteristic function. That would lose a far tail in rounding, so the chances are first tilted
    to make `counts` the mean, and the tilt is then undone.
    """
    chances, kind = np.unique(chances, return_inverse=True)
    totals = np.bincount(kind, totals).astype(np.float64)
    if counts == 0:
        return 0.0
    if counts == totals.sum():
        return float(totals @ np.log(chances))
    odds = special.logit(chances)
    tilt = 0.0
    if counts > totals @ chances:
        ends = 0.0, math.log(totals.sum()) - odds.min() + 1
        tilt = optimize.brentq(lambda each: totals @ special.expit(odds + each) - counts, *ends)
    tilted = special.expit(odds + tilt)
    mean, variance = totals @ tilted, totals @ (tilted * (1 - tilted))

    reach = math.ceil(_REACH * math.sqrt(variance) + _REACH**2 / 4)
    first, size = round(mean) - reach, 2 * reach
    angles = 2 * np.pi * np.arange(reach + 1) / size
    matters = variance * (1 - np.cos(angles)) < _REACH**2 / 2
    turns = np.exp(-1j * angles[matters, None])
    transform = np.zeros(angles.size, dtype=complex)
    logarithms = np.log(1 + tilted * (turns - 1) + _UNDERFLOW) @ totals
    transform[matters] = np.exp(logarithms + 1j * angles[matters] * first)
    beyond = first + np.arange(size) - counts
    tail = np.fft.irfft(transform, size)[beyond >= 0] @ np.exp(-tilt * beyond[beyond >= 0])
    untilting = totals @ (np.logaddexp(0, odds + tilt) - np.logaddexp(0, odds)) - tilt * counts
    return min(float(untilting + math.log(tail)), 0.0)
