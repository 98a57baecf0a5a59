"""Draw new counts, in the source region and in its backgrounds. Every simulation comes here.

The bins stay as they are, with their groups and their scales. A counted background is drawn about
its estimated level, so that each simulation has to estimate that level anew.

A test for a component must not trust the off region alone: a low count there would make every
simulation too faint, and the data too significant. So where the null model has no source at all,
each bin keeps its total, which is split between the regions by their sizes. No level is then
needed, and the test is exact (Cousins, Linnemann & Tucker 2008, Nucl. Instrum. Methods A 595, 480).
Where a continuum stays, the level is estimated from both regions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..core.bins import Bins, make_bins
from ..core.statistics import Background, Modelled
from ..core.types import FloatArray, IntArray
from .background import background_level, planned_level
from .pooling import TIE
from .terms import Terms

_SMALL_MEAN = 10.0  # below this, NumPy draws a count by multiplying uniform deviates
_SMALL_COUNTS = np.arange(50)  # all that such a mean can give
_NO_SOURCE = 1e-6  # counts in a whole data set: some normalisations stop just short of 0
_MOST_COUNTS = 1e15  # which are still whole numbers in double precision
_ROUNDS = 5  # of sharing out the source region's counts; the level then moves by under 1%


class Drawn(NamedTuple):
    """Counts in the source region and in each background, and each bin's Gaussian error."""

    counts: FloatArray
    backgrounds: list[Background]
    error: FloatArray


@dataclass(frozen=True)
class Means:
    """What the bins of a data set hold on average.

    Attributes
    ----------
    counts : ndarray
        In the source region, with all its backgrounds.
    background, scale : ndarray
        A row for each counted background: its counts in its own region, and their factor a.
    known, systematic : ndarray
        A modelled background, and the Gaussian error, which is that one's where there is one.
    """

    counts: FloatArray
    background: FloatArray
    scale: FloatArray
    known: FloatArray
    systematic: FloatArray

    @classmethod
    def of(cls, bins: Bins, model: FloatArray, from_both_regions: bool = False) -> Self:
        """Those of bins that are in order, if `model` were the truth."""
        levels = _levels(bins.background, bins.scale, bins.width)
        for _ in range(_ROUNDS if from_both_regions else 0):
            levels = _levels_from_both_regions(bins, model, levels)
        counts = bins.as_a_mean(model) + bins.known + levels.sum(axis=0)
        return cls(counts, levels / bins.scale, bins.scale, bins.known, bins.systematic)

    @classmethod
    def planned(cls, bins: Bins, model: FloatArray, stretch: float) -> Self:
        """The same for a new observation, which is `stretch` times as long.

        A modelled background is taken to be known better, as a counted one then is.
        """
        own = np.zeros(bins.scale.shape)
        for row in range(len(own)):
            own[row] = planned_level(bins.background[row], bins.scale[row], bins.width)
        known = np.maximum(bins.known, 0.0)
        background = known + (bins.scale * own).sum(axis=0)
        counts = require_drawable(stretch * (bins.as_a_mean(model) + background))
        errors = bins.systematic * np.where(bins.known != 0, np.sqrt(stretch), stretch)
        return cls(counts, stretch * own, bins.scale, stretch * known, errors)

    def as_bins(self, like: Bins) -> Bins:
        """Bins that hold just these means (Cowan et al. 2011, Eur. Phys. J. C 71, 1554)."""
        backgrounds = list(map(Background, self.background, self.scale))
        modelled = []
        if self.known.any() or self.systematic.any():
            modelled.append(Modelled(self.known, self.systematic**2))
        bins = make_bins(self.counts, backgrounds, position=like.position, modelled=modelled)
        return like.redrawn(bins)

    def draw(self, rng: np.random.Generator, times: int | None = None) -> Drawn:
        """One set of counts, or a row for each of several `times`."""
        counted = [_poisson(each, rng, times) for each in self.background]
        counts = _poisson(np.maximum(self.counts, 0.0), rng, times)
        error = np.zeros(counts.shape)
        if self.systematic.any():
            error = self.systematic * rng.standard_normal(counts.shape)
        return Drawn(counts, list(map(Background, counted, self.scale)), error)


def drawn_counts(
    bins: Bins, fitted: IntArray, model: FloatArray, stretch: float, rng: np.random.Generator
) -> IntArray:
    """New counts for a whole array, of which the `bins` are those at the positions `fitted`.

    The others get no background, and no counts at all where the model makes no sense.
    """
    order = np.argsort(bins.position, kind="stable")
    means = stretch * np.clip(np.nan_to_num(model, posinf=0.0), 0.0, _MOST_COUNTS / stretch)
    means[fitted[order]] = Means.planned(bins.take(order), model[fitted[order]], stretch).counts
    return _poisson(means, rng, None).astype(np.int64)


def require_drawable(means: FloatArray) -> FloatArray:
    """The same means, unless no counts could be drawn from them."""
    if not np.isfinite(means).all():
        raise ValueError("The model is not finite at its present values.")
    if means.min(initial=0.0) < -_NO_SOURCE * max(means.max(initial=0.0), 1.0):
        raise ValueError(
            f"The model expects {means.min():.3g} counts in a bin, and counts cannot be negative. "
            "Change the parameter that takes it below 0."
        )
    if means.sum() > _MOST_COUNTS:
        raise ValueError(
            f"The model expects {means.sum():.3g} counts, and the most is {_MOST_COUNTS:g}. Set "
            "its normalisation, or fit it first."
        )
    return np.maximum(means, 0.0)


def _levels(scaled: FloatArray, scale: FloatArray, width: FloatArray) -> FloatArray:
    """`background_level` for each kind of background."""
    levels = np.zeros(scale.shape)
    for row in range(len(levels)):
        levels[row] = background_level(scaled[row], scale[row], width)
    return levels


def _levels_from_both_regions(bins: Bins, model: FloatArray, levels: FloatArray) -> FloatArray:
    """Better levels, with the share of the source region's counts that these give to background.

    That is a step of expectation-maximisation. The two regions together have the scale a/(1 + a).
    """
    expected = np.maximum(model + bins.known, 0.0) + levels.sum(axis=0)
    shares = np.divide(levels, expected, out=np.zeros(levels.shape), where=expected > 0)
    counts = bins.background / bins.scale + shares * bins.counts
    scale = bins.scale / (1.0 + bins.scale)
    return _levels(scale * counts, scale, bins.width)


def _poisson(means: FloatArray, rng: np.random.Generator, times: int | None) -> FloatArray:
    if times is None:
        return rng.poisson(means).astype(np.float64)
    return np.column_stack([_steady_poisson(mean, rng, times) for mean in means])


def _steady_poisson(mean: float, rng: np.random.Generator, times: int) -> FloatArray:
    """Poisson counts that stay the same when the last digits of their mean change.

    For a small mean NumPy uses up one deviate for each count, so one more count would change every
    draw after it. Inverting the distribution function uses one for each draw.
    """
    if mean > _SMALL_MEAN + TIE:
        return rng.poisson(mean, times).astype(np.float64)
    distribution = special.pdtr(_SMALL_COUNTS, mean)
    return np.searchsorted(distribution, rng.random(times)).astype(np.float64)


class Simulator:
    """Draws a statistic like `terms`, whose bins are in order, as if `model` were the truth."""

    def __init__(self, terms: Terms, model: FloatArray) -> None:
        self._terms = terms
        self._draws = list(map(_way_to_draw, terms.parts, terms.shares(model)))

    def draw(self, rng: np.random.Generator) -> Terms:
        """The same statistic, on new counts."""
        return replace(self._terms, parts=[draw(rng) for draw in self._draws])


def _way_to_draw(bins: Bins, model: FloatArray) -> Callable[[np.random.Generator], Bins]:
    if is_all_counted(bins) and np.abs(model).sum() < _NO_SOURCE:
        return partial(_split_bins, bins)
    return partial(_drawn_bins, bins, Means.of(bins, model, from_both_regions=True))


def is_all_counted(bins: Bins) -> bool:
    """Whether there is a background, and all of it is photons that were counted."""
    return bool(bins.regions) and not (bins.known.any() or bins.systematic.any())


def photons_and_shares(bins: Bins) -> tuple[FloatArray, FloatArray]:
    """Each bin's photons in all regions, and a row for each region's chance of one of them."""
    totals = np.rint(bins.counts + (bins.background / bins.scale).sum(axis=0))
    # Backgrounds are averaged, so each one's scale holds a division by their number.
    shares = np.array(bins.regions)[:, None] / sum(bins.regions)
    sizes = np.vstack([np.ones(totals.size), shares / bins.scale])
    return totals, sizes / sizes.sum(axis=0)


def _split_bins(bins: Bins, rng: np.random.Generator) -> Bins:
    """The same photons in each bin, each given to a region by chance."""
    totals, chances = photons_and_shares(bins)
    split = rng.multinomial(totals.astype(np.int64), chances.T)
    counts, *others = split.T.astype(np.float64)
    drawn = make_bins(counts, list(map(Background, others, bins.scale)), position=bins.position)
    return bins.redrawn(drawn)


def _drawn_bins(bins: Bins, means: Means, rng: np.random.Generator) -> Bins:
    is_modelled = bins.known != 0
    if bins.systematic[~is_modelled].any():  # the source's own error changes its mean
        own_error = rng.normal(0.0, bins.systematic * ~is_modelled)
        means = replace(means, counts=means.counts + own_error)
    counts, backgrounds, error = means.draw(rng)
    modelled = []
    if bins.known.any() or bins.systematic.any():
        modelled.append(Modelled(bins.known + error * is_modelled, bins.systematic**2))
    drawn = make_bins(counts, backgrounds, position=bins.position, modelled=modelled)
    return bins.redrawn(drawn)
