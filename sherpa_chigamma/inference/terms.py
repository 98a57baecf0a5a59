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
from ..core.types import BoolArray, FloatArray
from .convergence import Landscape
from .derivatives import Function


class Estimator:
    """χ²_γ: Mighell's equation 20, with our extension to backgrounds. The others derive from it."""

    symbol = "χ²_γ"
    least_squares = True  # the data alone fix the variances
    calibrated = True  # it takes a background, and has calibrated errors and a test of fit

    def prepare(self, bins: Bins) -> Shifted:
        """What the statistic needs of the data."""
        return bins.shifted

    def floor(self, bins: Bins) -> FloatArray:
        """The part of each bin's variance that its own counts do not change."""
        return bins.floor

    def of_counts(
        self, counts: FloatArray, backgrounds: Sequence[Background], floor: FloatArray
    ) -> Shifted:
        """What `prepare` would give, had the bins held these counts."""
        return shift_net(counts, backgrounds, floor)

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
    """χ²_λ, equation 23."""

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        terms = STATISTICS["lambda"].terms(data.values, model)
        return np.copysign(np.sqrt(terms), model - data.values)


class _Cash(_Lambda):
    """Cash's C, equation 33. It differs from χ²_λ by a constant, so those residuals serve."""

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        return STATISTICS["cash"].terms(data.values, model)


GAMMA = Estimator()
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
        """What the statistic needs of the data."""
        prepared = zip(*map(self.estimator.prepare, self.parts), strict=True)
        return Shifted(*map(np.concatenate, prepared))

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

    def landscape(self, predict: Function) -> Landscape:
        """The statistic in units of `unit`, given the model as a function of the parameters."""
        factor = self.unit**-0.5
        return Landscape(lambda x: factor * self.residuals(predict(x)))

    def shares(self, values: FloatArray) -> list[FloatArray]:
        """Split one value for each bin among the data sets."""
        return np.split(values, np.cumsum([bins.counts.size for bins in self.parts])[:-1])

    def kept(self) -> tuple[Self, BoolArray]:
        """The sum without its bins of weight 0, and which bins those are not."""
        keep = self.weights > 0
        if not keep.any():
            raise ValueError("There are no bins: every one has weight 0.")
        pairs = zip(self.parts, self.shares(self.weights), strict=True)
        parts = [bins if w.all() else bins.take(w > 0) for bins, w in pairs if w.any()]
        own, weights = self.own_weights[keep], self.weights[keep]
        return replace(self, parts=parts, own_weights=own, weights=weights), keep
