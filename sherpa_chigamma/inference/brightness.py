"""A source's likelihood at given shapes, with its normalisation integrated out (our extension).

The integral is even in the logarithm of the counts that the source is expected to give. It is taken
apart for three *classes*: no source, a faint one and a clear one. A population fits the share of
each. Blank sky would otherwise vote for whichever shape hides a few counts best.

Any other amplitude, such as a floor, is refitted. So is a factor on one data set.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.statistics import model_variance
from ..core.types import FloatArray
from ..numerics.bank import Bank
from ..numerics.nodes import with_each
from ..numerics.nonnegative import NEGLIGIBLE
from ..numerics.refit import FREE, Refits, Trial
from ..numerics.stacked import combined, least_squares
from .terms import Terms

#: No source, a faint one, and a clear one.
CLASSES = 3

_FAINTEST, _CLEAR = 1.0, 10.0  # counts
_BRIGHT = 300.0  # counts: the clear class is as dense as if it ended here, though it has no end
_RULES = [np.polynomial.legendre.leggauss(nodes) for nodes in (3, 8)]
_REACH = 4.0  # σ, to each side of the best counts
_SKEW = 6.0  # counts, by which a Poisson likelihood reaches farther up
_SCORINGS = 2
_MANY_COUNTS = 1e4  # below this single precision is enough, and is three times as quick
_CLEARLY = 3.0  # σ


class Brightness:
    """The integral for a model whose parameters in `held` are given. `best` is its best fit.

    The normalisation is the amplitude of the largest component that the first of those shapes.
    """

    def __init__(
        self, terms: Terms, bank: Bank, refits: Refits, held: Sequence[int], best: FloatArray
    ) -> None:
        self._terms, self._bank, self._refits, self._held = terms, bank, refits, list(held)
        self._separable = separable = bank.separable
        self._is_counted = terms.weights > 0
        free = [j for j, k in enumerate(separable.amplitudes) if k not in held]
        sizes, owned = separable.sizes(best), separable.owners[held[0]]
        self._main = max(free, key=lambda j: (owned[j], abs(sizes[j])), default=None)
        self._others = [j for j in free if j != self._main]
        self._has_nuisances = bool(self._others or separable.linear.scales)
        self._sign, self._counts = 1.0, 0.0
        if (j := self._main) is not None:
            has_no_room = separable.parameters.upper[separable.amplitudes[j]] <= separable.base[j]
            self._sign = -1.0 if has_no_room or sizes[j] < -_CLEARLY else 1.0
            (template,) = separable.parts(best[None]).templates[:, j]
            noise = np.sqrt(terms.data.variance[self._is_counted].sum())
            own = abs(sizes[j]) * np.abs(template) @ self._is_counted
            self._counts = max(own, noise, _CLEAR / 2)

    def typical_models(self, values: FloatArray, k: int, nodes: FloatArray) -> FloatArray:
        """The models with parameter number `k` at some nodes, and components that keep their sizes.

        The source has as many counts as at the best fit, or as noise could hide.
        """
        rows = with_each(values, k, nodes)
        if self._others:
            rows = self._separable.keeping_sizes(values, rows)
            rows[:, k] = nodes
        rest, templates = self._split(rows)
        return rest + self._counts * templates

    def __call__(self, rows: FloatArray) -> FloatArray:
        """For each row of the parameters, the logarithm of the likelihood in each class."""
        heights = np.empty((len(rows), CLASSES))
        for each in self._separable.chunks(len(rows), 16):
            heights[each] = self._heights(rows[each])
        return np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)

    def _heights(self, rows: FloatArray) -> FloatArray:
        if self._has_nuisances:
            solved = self._bank.amplitudes.solved(rows).values
            solved[:, self._held] = rows[:, self._held]
            rows = self._refitted(solved, is_without_source=False)
        rest, templates = self._split(rows)
        if self._main is None:  # with no normalisation to integrate, a source is just what it is
            never = np.full((len(rows), CLASSES - 1), -np.inf)
            return np.column_stack([never, self._log_likelihood(rest)])
        without = rest
        if self._has_nuisances:
            without = self._separable.model(self._refitted(rows, is_without_source=True))

        counts = np.full(len(rows), self._counts)
        for _ in range(_SCORINGS):
            weights = self._weights(rest + counts[:, None] * templates)
            information = (weights * templates**2).sum(axis=1)
            pull = (weights * templates * (self._terms.data.values - rest)).sum(axis=1)
            counts = np.fmax(pull / information, _FAINTEST)
        centres = rest + counts[:, None] * templates
        ways = [templates]
        if self._others:
            ways.append(self._less_the_others(rows, templates, weights))
        sigmas = (weights * ways[-1] ** 2).sum(axis=1) ** -0.5
        sigmas = np.fmin(sigmas, np.sqrt(counts) + np.abs(centres).sum(axis=1))
        integrals = self._integrals(centres, ways, counts, sigmas)
        integrals[~templates.any(axis=1)] = -np.inf  # no normalisation gives it any counts
        return np.column_stack([self._log_likelihood(without), integrals])

    def _integrals(
        self, centres: FloatArray, ways: list[FloatArray], counts: FloatArray, sigmas: FloatArray
    ) -> FloatArray:
        """Those of the faint and the clear class. The model changes along the best of `ways`."""
        reach = np.array([counts - _REACH * sigmas, counts + _REACH * sigmas + _SKEW])
        classes = (_FAINTEST, _CLEAR, _CLEAR), (_CLEAR, np.inf, _BRIGHT)
        integrals = np.full((len(centres), len(classes)), -np.inf)
        for c, (least, most, nominal) in enumerate(classes):
            low, high = np.log(np.clip(reach, least, most))
            (i,) = np.nonzero(low < high)
            places, shares = _RULES[c]
            widths = (high - low)[i, None]
            steps = np.exp(low[i, None] + widths * (places + 1) / 2) - counts[i, None]
            heights = np.fmax.reduce([self._rises(centres[i], way[i], steps) for way in ways])
            densities = widths * shares / 2 / np.log(nominal / least)
            integrals[i, c] = np.logaddexp.reduce(heights + np.log(densities), axis=1)
        return np.asarray(integrals + self._log_likelihood(centres)[:, None])

    def _rises(self, models: FloatArray, ways: FloatArray, steps: FloatArray) -> FloatArray:
        """By how much the log-likelihood of each model rises at some steps along its way.

        This is most of the work. A difference needs only the bins with counts.
        """
        terms = self._terms
        weights, (net, floor) = terms.weights / terms.unit, terms.data
        ways = np.where(terms.may_dip & (models < 0), 0.0, ways) * self._is_counted
        models, counts = np.maximum(models, 0.0), weights * (net + floor)
        (used,) = np.nonzero(counts)
        kind: Any = np.float32 if np.abs(counts).sum() < _MANY_COUNTS else np.float64
        shares = ways[:, used] / model_variance(models[:, used] + floor[used])
        ratios = 1 + steps.astype(kind)[..., None] * shares.astype(kind)[:, None]
        rises = np.log(ratios, out=ratios) @ counts[used].astype(kind)
        rates = ways / (models + NEGLIGIBLE)
        steepest = np.where(steps > 0, rates.min(axis=1)[:, None], rates.max(axis=1)[:, None])
        is_above_zero = steps * steepest >= -1
        return np.where(is_above_zero, rises - steps * (ways @ weights)[:, None], -np.inf)

    def _split(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The models without the source, and what one count of it adds."""
        separable, j = self._separable, self._main
        parts, rows = separable.parts(rows), rows.copy()
        if j is None:
            return separable.sum_of(parts, rows), np.zeros((len(rows), separable.scale.size))
        rows[:, separable.amplitudes[j]] = separable.base[j]
        templates = parts.templates[:, j]
        totals = np.abs(templates) @ self._is_counted
        templates = self._sign * templates / np.where(totals == 0, np.inf, totals)[:, None]
        return separable.sum_of(parts, rows), templates

    def _refitted(self, rows: FloatArray, is_without_source: bool) -> FloatArray:
        restraint = FREE
        if self._main is not None:
            k, base = self._separable.amplitudes[self._main], self._separable.base[self._main]
            far = base if is_without_source else self._sign * np.inf
            restraint = replace(FREE, bounds=((k, min(base, far), max(base, far)),))
        ends = self._refits([Trial(each, restraint.holding(self._held, each)) for each in rows])
        return np.array([each.values for each in ends])

    def _less_the_others(
        self, rows: FloatArray, templates: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """What one more count of the source adds, if the other amplitudes make up for it."""
        others = self._separable.parts(rows).templates[:, self._others]
        roots, no_bound = np.sqrt(weights), np.full(others.shape[:2], np.inf)
        residuals = np.nan_to_num(roots * templates)
        sizes = least_squares(roots[:, None] * others, residuals, -no_bound, no_bound)
        return templates + combined(sizes, others)

    def _weights(self, models: FloatArray) -> FloatArray:
        return self._terms.information(models) / self._terms.unit

    def _log_likelihood(self, models: FloatArray) -> FloatArray:
        terms = self._terms
        return np.asarray(-0.5 * terms.by_bin(models) @ terms.weights / terms.unit)
