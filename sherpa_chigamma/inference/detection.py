"""Whether there is a source at all, when its shape is free (our extension).

A rise of 2.706 without the source is a 5% test only if nothing is searched for. A free shape finds
some source in noise far more often. So the search itself is put to the test:

1. Take the model at shapes that are spread over their whole ranges, each at a few strengths.
2. The score is the largest likelihood ratio of any of those to no source. It is linear in the
   counts, so one matrix product gives it for thousands of simulations.
3. With a counted background, each simulation splits every bin's photons between the regions by
   chance, which needs no background level and is exact (`simulation`). Any other background is
   drawn about its level.

A source that is plainly there needs no simulation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.bins import Bins
from ..core.types import FloatArray
from ..numerics.bank import Bank
from ..numerics.problem import Function, Parameters, norm
from ..numerics.separable import Separable
from ..numerics.slopes import Slopes
from .aperture import log_chance_of_split
from .background import background_level
from .estimators import LAMBDA
from .plans import plan_of
from .problem import Problem
from .simulation import is_all_counted, photons_and_shares
from .terms import Terms

_UNCERTAIN_LEVEL = 28.0  # of Δ: a few photons can gain so much on a level that came out too low
_PLAIN_EXCESS = 1e-3  # the p-value of the counts alone
_NO_SOURCE = 1e-6  # counts in all the bins
_SAME_SHAPE = 1e-4  # relative, for a model in single precision
_STRENGTHS = np.array([1.5, 4.0, 12.0])  # σ, of each template over the background
_REACHING = 100  # simulations that reach the score of a source which is just detected
_MOST_SIMULATIONS = 40_000
_NUMBERS_AT_ONCE = 2**22
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Detection:
    """`dimmed` gives the parameters of a fainter source. It is None if the source cannot fade."""

    is_detected: bool
    dimmed: Function | None = None


@np.errstate(all="ignore")
def detection(problem: Problem, chance: float, bank: Bank | None = None) -> Detection:
    """Whether noise alone would give so clear a source with at most this `chance`.

    It takes the problem's `bank`, if that has been made.
    """
    terms, keep = problem.by_lambda().terms.kept()
    at, level = problem.at, float(special.ndtri(chance)) ** 2

    def source(values: FloatArray) -> FloatArray:
        return problem.predict(values)[keep] - problem.sky

    nothing = np.full(keep.size, problem.sky)
    delta = (terms.statval(nothing) - terms.statval(nothing + source(at.values))) / terms.unit
    if delta > level + _gain_of_a_search(terms, at):
        return Detection(True)

    bank = bank or _bank_of(problem)
    separable = bank.separable
    dimmed = _way_to_dim(source, separable, at)
    if not problem.terms.estimator.least_squares and (delta <= level or at.values.size == 1):
        return Detection(delta > level, dimmed)
    regions = [_Noise.of(bins, problem.sky) for bins in terms.parts]
    whole = _Noise.joined(regions)
    if min(whole.pvalue_of_the_total(), regions[0].pvalue_of_the_total()) < min(
        _PLAIN_EXCESS, chance
    ):
        return Detection(True)

    forms = bank.forms()[..., keep]
    forms[:, separable.amplitudes.size : separable.components.size] -= problem.sky
    templates = forms[np.isfinite(forms).all(axis=2) & forms.any(axis=2)]
    if separable.linear.scales:  # each data set then has a strength of its own
        groups = zip(regions, (each.T for each in terms.shares(templates.T)), strict=True)
        return Detection(_pvalue([_Ratios(*each) for each in groups], chance) <= chance, dimmed)
    return Detection(_pvalue([_Ratios(whole, templates)], chance) <= chance, dimmed)


def _bank_of(problem: Problem) -> Bank:
    surface = problem.terms.surface(problem.predict)
    slopes = Slopes(Separable(surface.model, surface.scale, problem.at))
    return Bank(surface, slopes, plan_of(problem, seeks_all=True))


def _gain_of_a_search(terms: Terms, at: Parameters) -> float:
    """More than it adds to Δ in noise: as if it tried each bin, a few times for each parameter."""
    is_known = not any(bins.background.size or bins.systematic.any() for bins in terms.parts)
    trials = 2 * math.log(terms.weights.size) + 2 * at.values.size
    return trials if is_known else trials + _UNCERTAIN_LEVEL


def _way_to_dim(source: Function, separable: Separable, at: Parameters) -> Function | None:
    """Halve the amplitudes; or else lower a parameter that only scales the model, as a log flux."""
    amplitudes = separable.linear.amplitudes

    def toward(numbers: list[int], ends: FloatArray, share: float) -> Function:
        def moved(values: FloatArray) -> FloatArray:
            values = values.copy()
            values[numbers] += share * (ends[numbers] - values[numbers])
            return values

        return moved

    def vanishes(numbers: list[int], ends: FloatArray) -> bool:
        return bool(np.abs(source(toward(numbers, ends, 1.0)(at.values))).sum() < _NO_SOURCE)

    base = at.clip(np.zeros(at.values.size))
    if amplitudes and vanishes(amplitudes, base):
        return toward(amplitudes, base, 0.5)
    for k in separable.shapes:
        if math.isfinite(at.lower[k]) and vanishes([k], at.lower):
            dimmed = toward([k], at.lower, 0.01)
            if _has_one_shape(source, at, dimmed):
                return dimmed
    return None


def _has_one_shape(source: Function, at: Parameters, dimmed: Function) -> bool:
    before, after = source(at.values), source(dimmed(at.values))
    if not (norm(before) and norm(after)):
        return True
    return norm(after / norm(after) - before / norm(before)) < _SAME_SHAPE


class _Noise(NamedTuple):
    """Bins with no source, and the `counts` that they really hold.

    Where `shares` is above 0, each of the `photons` falls in the source region with that chance.
    Elsewhere the counts are Poisson. `means` is the background's level in both cases.
    """

    counts: FloatArray
    means: FloatArray
    photons: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, bins: Bins, sky: float) -> "_Noise":
        if is_all_counted(bins) and not sky:
            photons, (shares, *_) = photons_and_shares(bins)
            means = background_level(shares * photons, shares, bins.width)
            return cls(bins.counts, means, photons, shares)
        offset, none = LAMBDA.floor(bins), np.zeros(bins.counts.size)
        return cls(bins.net + offset, offset + sky, none, none)

    @classmethod
    def joined(cls, members: Sequence["_Noise"]) -> "_Noise":
        return cls(*map(np.concatenate, zip(*members, strict=True)))

    def pvalue_of_the_total(self) -> float:
        total = self.counts.sum()
        if self.shares.all():
            return math.exp(log_chance_of_split(round(total), self.photons, self.shares))
        if self.shares.any() or total <= 0:
            return 1.0
        return float(special.gammainc(total, self.means.sum()))

    def draw(self, rng: np.random.Generator, times: int) -> FloatArray:
        counts, is_split = np.empty((times, self.counts.size)), self.shares > 0
        photons, means = self.photons[is_split].astype(np.int64), self.means[~is_split]
        counts[:, is_split] = rng.binomial(photons, self.shares[is_split], (times, photons.size))
        counts[:, ~is_split] = rng.poisson(means, (times, means.size))
        return counts


class _Ratios:
    """The logarithm of the likelihood ratio of each template, at its best strength."""

    def __init__(self, noise: _Noise, templates: FloatArray) -> None:
        means = np.maximum(noise.means, _NO_SOURCE)
        excesses = np.maximum(templates, 0.0) / means
        sigmas = np.sqrt(np.square(excesses) @ means)[:, None]
        excesses = np.divide(excesses, sigmas, out=np.zeros(excesses.shape), where=sigmas > 0)

        is_used = (noise.photons > 0) | (noise.shares == 0)  # the others hold nothing, ever
        self.noise = noise = _Noise(*(each[is_used] for each in noise))
        excesses = _STRENGTHS[:, None, None] * excesses[:, is_used]
        self._slopes = np.log1p(excesses)
        self._offsets = np.log1p(noise.shares * excesses) @ noise.photons
        self._offsets += excesses @ (noise.means * (noise.shares == 0))

    def __call__(self, counts: FloatArray) -> FloatArray:
        """A row for each template, and a column for each row of counts."""
        ratios = self._slopes @ counts.T - self._offsets[..., None]
        return np.asarray(ratios.max(axis=0, initial=0.0))


def _pvalue(groups: Sequence[_Ratios], chance: float) -> float:
    """That of the best score, with a fixed seed. Each group's ratios add."""
    observed = np.sum([each(each.noise.counts[None]) for each in groups], axis=0)
    score = float(observed.max(initial=0.0))
    # No one ratio passes R more than once in R times, which bounds a tail too far to simulate.
    bound = np.exp(
        math.log(observed.size or 1) + len(groups) * math.log(_STRENGTHS.size + 1) - score
    )
    if bound <= chance or not score:
        return min(float(bound), 1.0)

    rng = np.random.default_rng(0)
    widest = max(observed.size, *(each.noise.counts.size for each in groups))
    at_once = min(max(_NUMBERS_AT_ONCE // widest, 1), round(_REACHING / chance))
    reached = done = 0
    while done < min(_REACHING / chance, _MOST_SIMULATIONS):
        scores = sum(each(each.noise.draw(rng, at_once)) for each in groups)
        reached += int((np.max(scores, axis=0) >= score - _ROUNDING).sum())
        done += at_once
    return (reached + 1) / (done + 1)
