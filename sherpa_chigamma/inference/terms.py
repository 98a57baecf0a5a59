"""Each statistic, described once. Both adapters, the errors and the test of fit work from this.

A statistic turns each bin's counts into a value y and a variance. Its score, whose sum a fit
sets to 0, is u = (y − m)/variance, and its term is the square of its residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.bins import Bins
from ..core.statistics import STATISTICS, Background, Shifted, model_variance, shift_net, unshifted
from ..core.types import AnyArray, FloatArray, IntArray
from ..core.warning import warn
from ..numerics.convergence import Landscape
from ..numerics.derivatives import Function
from .background import background_level

_HARMLESS = 0.3  # σ of bias


class Estimator:
    """χ²_γ: Mighell's equation 20, with our extension to backgrounds. The others derive from it."""

    symbol = "χ²_γ"
    least_squares = True  # the data alone fix the variances
    calibrated = True  # it has calibrated errors and a test of fit

    def prepare(self, bins: Bins) -> Shifted:
        """What the statistic needs of the data."""
        return bins.shifted

    def floor(self, bins: Bins) -> FloatArray:
        """The part of each bin's variance that its own counts do not change."""
        return bins.floor

    def of_counts(
        self, counts: FloatArray, backgrounds: Sequence[Background], floor: FloatArray
    ) -> Shifted:
        """What `prepare` would give, had the bins held these counts and no modelled background."""
        return shift_net(counts, backgrounds, floor)

    def scattered(self, data: Shifted, error: FloatArray, known: FloatArray) -> Shifted:
        """The data with a Gaussian error added. Where a background B is `known`, it is B's."""
        return Shifted(data.values + error, data.variance)

    def variance(self, data: Shifted, model: FloatArray) -> FloatArray:
        """The variance that the statistic takes each bin to have."""
        return data.variance

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        """The roots of the terms, with the sign of model − data."""
        residuals: FloatArray = (model - data.values) / np.sqrt(self.variance(data, model))
        return residuals

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        """Each bin's share of the statistic."""
        return np.square(self.residuals(data, model))

    def limited(self, model: FloatArray, change: FloatArray) -> FloatArray:
        """A linear refit's change of the model. A true refit would keep a variance above 0."""
        return change if self.least_squares else np.maximum(change, -0.8 * np.maximum(model, 0.0))


class _Neyman(Estimator):
    """The modified Neyman statistic, equation 21."""

    calibrated = False

    def prepare(self, bins: Bins) -> Shifted:
        return unshifted(bins.counts)


class _Pearson(_Neyman):
    """Pearson's statistic, equation 22."""

    least_squares = False

    def variance(self, data: Shifted, model: FloatArray) -> FloatArray:
        return model_variance(model)


class _Lambda(_Pearson):
    """χ²_λ, equation 23. Like Sherpa's ``cstat``, it takes a model below 0 as 0."""

    symbol, calibrated = "χ²_λ", True

    def prepare(self, bins: Bins) -> Shifted:
        return Shifted(bins.net, self.floor(bins))

    def floor(self, bins: Bins) -> FloatArray:
        """C = Σ a (1 + a) β + B + σ², which gives y + c a variance that equals its mean, m + c."""
        offset = np.square(bins.systematic) + np.maximum(bins.known, 0.0)
        for scaled, a in zip(bins.background, bins.scale, strict=True):
            offset += (1.0 + a) * background_level(scaled, a, bins.width)
        return offset

    def of_counts(
        self, counts: FloatArray, backgrounds: Sequence[Background], floor: FloatArray
    ) -> Shifted:
        return Shifted(counts - sum(a * b for b, a in backgrounds), floor)

    def scattered(self, data: Shifted, error: FloatArray, known: FloatArray) -> Shifted:
        change = np.maximum(known - error * (known != 0), 0.0) - np.maximum(known, 0.0)
        return Shifted(data.values + error, data.variance + change)

    def variance(self, data: Shifted, model: FloatArray) -> FloatArray:
        return model_variance(np.maximum(model, 0.0) + data.variance)

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        sign = np.maximum(model, 0.0) - data.values
        return np.copysign(np.sqrt(self.terms(data, model)), sign)

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        (y, c), m = data, np.maximum(model, 0.0)
        terms = STATISTICS["lambda"].terms(np.maximum(y + c, 0.0), m + c)
        # Clipping y + c at 0 would bias the fit. This keeps the score at (y − m)/(m + c).
        terms -= 2.0 * np.minimum(y + c, 0.0) * np.log1p(m / model_variance(c))
        return terms


class _NetLambda(_Lambda):
    """χ²_λ of net counts, by the shifted-Poisson model of Yavuz & Fessler (1997)."""

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        # A model below 0 costs more the lower it goes, or a fit could stray there and stay.
        return super().terms(data, model) - 2.0 * np.minimum(model, 0.0)


class _Cash(_Lambda):
    """Cash's C, equation 33. It differs from χ²_λ by a constant, so those residuals serve."""

    calibrated = False

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        return ESTIMATORS["lambda"].residuals(data, model)

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        return STATISTICS["cash"].terms(data.values, model)


GAMMA, LAMBDA = Estimator(), _NetLambda()

#: The paper's five. With a background, `LAMBDA` stands in for "lambda".
ESTIMATORS = {
    "gamma": GAMMA,
    "neyman": _Neyman(),
    "pearson": _Pearson(),
    "lambda": _Lambda(),
    "cash": _Cash(),
}


@dataclass(frozen=True)
class Terms:
    """A statistic's weighted sum over the bins of one or more data sets, laid end to end.

    `weights` are the term weights q, refinement included, and `own_weights` the user's share.
    """

    estimator: Estimator
    parts: Sequence[Bins]
    own_weights: FloatArray
    weights: FloatArray

    @classmethod
    def joined(cls, members: Sequence[Self]) -> Self:
        """The sum of several sums of one statistic."""
        return cls(
            members[0].estimator,
            [bins for each in members for bins in each.parts],
            np.concatenate([each.own_weights for each in members]),
            np.concatenate([each.weights for each in members]),
        )

    @cached_property
    def data(self) -> Shifted:
        """What the statistic needs of the data. Bins of weight 0 have no say in the others'."""
        data, first = Shifted(np.zeros(self.weights.size), np.ones(self.weights.size)), 0
        for bins, order in zip(self.parts, self._orders, strict=True):
            if order.size:
                prepared = self.estimator.prepare(bins.take(order))
                data.values[first + order], data.variance[first + order] = prepared
            first += bins.counts.size
        return data

    @cached_property
    def _orders(self) -> list[IntArray]:
        """Each data set's bins that have weight, in order along its axis."""
        orders = [np.argsort(bins.position, kind="stable") for bins in self.parts]
        return [i[w[i] > 0] for i, w in zip(orders, self.shares(self.weights), strict=True)]

    @cached_property
    def _roots(self) -> FloatArray:
        return np.sqrt(self.weights)

    @cached_property
    def unit(self) -> float:
        """The change in the statistic that stands for 1σ, which the user's weights scale."""
        return float(self.own_weights @ self.own_weights / (self.own_weights.sum() or 1.0)) or 1.0

    def residuals(self, model: FloatArray) -> FloatArray:
        """The weighted residuals."""
        return self._roots * self.estimator.residuals(self.data, model)

    def statval(self, model: FloatArray) -> float:
        """The statistic."""
        return float(self.weights @ self.estimator.terms(self.data, model))

    def information(self, model: FloatArray) -> FloatArray:
        """The weight q/variance that the fit gives to each bin's difference from the model."""
        return self.weights / self.estimator.variance(self.data, model)

    def check_estimate(self) -> None:
        """Warn if a modelled background is so noisy that it would bias χ²_λ.

        Its c holds B, so each bin's model is raised by about σ²/(m + c) if B scatters by σ.
        """
        for bins in () if self.estimator.least_squares else self.parts:
            if bins.known.any() and bins.systematic.any():
                gaussian = np.square(bins.systematic)
                total = np.maximum(bins.known, 0.0) + gaussian + max(bins.net.mean(), 1e-9)
                if (shift := (gaussian / total).sum() / np.sqrt(total.sum())) > _HARMLESS:
                    warn(
                        "If the modelled background scatters from bin to bin as its errors say, "
                        f"χ²_λ's flux is high by about {shift:.1f}σ. Group the bins, or use χ²_γ."
                    )

    def landscape(self, predict: Function) -> Landscape:
        """The statistic in units of `unit`, given the model as a function of the parameters."""
        factor = self.unit**-0.5
        return Landscape(lambda x: factor * self.residuals(predict(x)))

    def shares(self, values: AnyArray) -> list[AnyArray]:
        """Split one value for each bin among the data sets."""
        return np.split(values, np.cumsum([bins.counts.size for bins in self.parts])[:-1])

    def kept(self) -> tuple[Self, IntArray]:
        """The sum with its bins in order and without those of weight 0; and where they were."""
        if not self.weights.any():
            raise ValueError("There are no bins: every one has weight 0.")
        firsts = np.cumsum([0] + [bins.counts.size for bins in self.parts])
        keep = np.concatenate([first + i for first, i in zip(firsts, self._orders, strict=False)])
        parts = [bins.take(i) for bins, i in zip(self.parts, self._orders, strict=True) if i.size]
        own, weights = self.own_weights[keep], self.weights[keep]
        return replace(self, parts=parts, own_weights=own, weights=weights), keep
