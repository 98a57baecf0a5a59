"""The estimates of a sample, from the profile of its likelihood.

A profile is too tight on few sources. So each end is at the level that would be exact if the
sources had no errors, which is Student's for the mean and χ²'s for the spread. On many sources
both come to the usual level. It is then raised for what the free histograms take up.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..core.types import BoolArray, FloatArray
from .intervals import chance_of, level_of
from .sample import Distribution, Sample, Share

_GROWTH = 3.0  # the most that a step multiplies the distance from the best value
_PRECISION = 0.01  # of that distance
_LOWER = 0.05  # of the statistic: a refit that gains more has found a better distribution
_MOST_ROUNDS = 3
_NORMAL_NODES = np.linspace(-6, 6, 241)


class Ends(NamedTuple):
    """A value and its interval, with NaN for an open end."""

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


class Profiles:
    """Those of one sample. Each refit starts from the `best` distribution, and may replace it."""

    def __init__(self, sample: Sample, percent: float) -> None:
        self._sample = sample
        self._percent = percent
        self.best = sample.fit(sample.fit(sample.start()))
        self._lowest = self.best

    def mean_and_spread(self) -> tuple[Ends, Ends]:
        """Those of the shape that is normal."""
        mean, spread = self._settled(lambda: [self._mean(), self._spread()])
        return mean, spread

    def share(self, histogram: int, cells: BoolArray) -> Ends:
        """That of some cells of a histogram. An end is open at 0 and at 1."""

        def refit(value: float) -> Distribution:
            return self._sample.fit(self.best, share=Share(histogram, cells, value))

        def ends() -> list[Ends]:
            value = float(np.clip(self.best.histograms[histogram][cells].sum(), 0, 1).round(6))
            step, level = self._sample.size**-0.5, level_of(self._percent)
            return [Ends(value, *(self._end(refit, value, x, step, level) for x in (0.0, 1.0)))]

        return self._settled(ends)[0]

    def _settled(self, find: Callable[[], list[Ends]]) -> list[Ends]:
        for _ in range(_MOST_ROUNDS):
            found = find()
            if self._lowest.statistic > self.best.statistic - _LOWER:
                break
            self.best = min(self._sample.fit(self._lowest), self._lowest, key=_statistic)
        return found

    def _mean(self) -> Ends:
        sample, best, size = self._sample, self.best, self._sample.size
        student = special.stdtrit(size - 1, chance_of(self._percent))
        level = size * math.log1p(student**2 / (size - 1)) * self._inflation()

        def refit(value: float) -> Distribution:
            return sample.fit(best, mean=value)

        step, mean = sample.width / math.sqrt(size), float(np.clip(best.mean, *sample.ends))
        return Ends(mean, *(self._end(refit, mean, far, step, level) for far in sample.farthest))

    def _spread(self) -> Ends:
        sample, best, size = self._sample, self.best, self._sample.size
        chance, ends = chance_of(self._percent), []

        def refit(value: float) -> Distribution:
            return sample.fit(best, spread=value)

        for far, tail in ((0.0, chance), (sample.widest, 1 - chance)):
            ratio = special.chdtri(size - 1, tail) / size
            level = size * (ratio - 1 - math.log(ratio))
            level *= self._inflation() if far else 1.0  # a histogram only lowers the spread
            ends.append(self._end(refit, best.spread, far, sample.width / math.sqrt(size), level))
        return Ends(best.spread, *ends)

    def _inflation(self) -> float:
        """That of Δ by the histograms, as p more parameters among n points give one of 1 + p/n."""
        return 1 + self._sample.freedom_used(self.best.spread) / self._sample.size

    def _end(
        self,
        refit: Callable[[float], Distribution],
        value: float,
        far: float,
        step: float,
        level: float,
    ) -> float:
        """Where the statistic has risen by a level, on the way to `far`; NaN if it does not."""
        length, side = abs(far - value), math.copysign(1.0, far - value)

        @functools.cache
        def excess(distance: float) -> float:
            found = refit(value + side * distance) if distance else self.best
            self._lowest = min(self._lowest, found, key=_statistic)
            return math.sqrt(max(found.statistic - self.best.statistic, 0.0)) - math.sqrt(level)

        inside, outside = 0.0, min(step, length)
        while excess(outside) < 0:
            if outside == length:
                return math.nan
            reached = max(1 + excess(outside) / math.sqrt(level), 1 / _GROWTH)
            inside, outside = outside, min(1.1 * outside / reached, length)
        return value + side * float(optimize.brentq(excess, inside, outside, rtol=_PRECISION))


def _statistic(found: Distribution) -> float:
    return found.statistic


def prior_width(mean: Ends, spread: Ends, percent: float) -> float:
    """That of the normal which a member is drawn from, with what is unknown of the two.

    It is NaN if the sample does not fix them.
    """
    level = level_of(percent)
    # Members lean on the spread's whole likelihood, which reaches farther up than down.
    above = max(spread.upper - spread.value, 0.0) if math.isfinite(spread.upper) else math.nan
    width = spread.value + above / math.sqrt(2 * level)
    return math.sqrt(
        width**2 + above**2 / (2 * level) + (mean.upper - mean.lower) ** 2 / (4 * level)
    )


def posterior_quantiles(
    places: FloatArray, heights: FloatArray, mean: float, width: float, levels: Sequence[float]
) -> FloatArray:
    """Those of a likelihood at some `places`, times a normal."""
    steps = np.arange(0, places.size - 0.9, 0.25)
    finer = np.interp(steps, np.arange(places.size), places)
    nodes = np.union1d(finer, mean + width * _NORMAL_NODES)
    logarithms = -(((nodes - mean) / width) ** 2) / 2
    with np.errstate(divide="ignore"):
        logarithms += np.log(np.interp(nodes, places, heights))
    density = np.exp(logarithms - logarithms.max())
    areas = np.append(0.0, np.cumsum(np.diff(nodes) * (density[:-1] + density[1:])))
    return np.asarray(np.interp(np.multiply(levels, areas[-1]), areas, nodes))
