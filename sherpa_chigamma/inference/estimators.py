"""Each statistic, described once. Both adapters, the errors and the test of fit work from this.

A statistic turns each bin's counts into a value y and a variance. Its score, whose sum a fit
sets to 0, is u = (y − m)/variance, and its term is the square of its residual.

Pickled astropy fitters name these classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..core.bins import Bins
from ..core.statistics import STATISTICS, Background, Shifted, model_variance, shift_net, unshifted
from ..core.types import FloatArray
from .background import background_level

_MOST_REMOVED = 0.8  # of the model in a bin, by a linear refit whose variance is the model
_LEAST_CURVATURE = 0.02  # of its expectation: an empty bin's term has none, but has a slope


class Estimator(ABC):
    """A statistic. Unless a subclass says otherwise, its terms are (y − m)² / variance."""

    symbol: str
    least_squares: bool  # whether the data alone fix the variances
    calibrated = False  # whether it has calibrated errors and a test of fit

    @abstractmethod
    def prepare(self, bins: Bins) -> Shifted:
        """What the statistic needs of the data."""

    def floor(self, bins: Bins) -> FloatArray:
        """The part of each bin's variance that its own counts do not change."""
        return bins.floor

    def of_counts(
        self, counts: FloatArray, backgrounds: Sequence[Background], floor: FloatArray
    ) -> Shifted:
        """What `prepare` would give, had the bins held these counts and no modelled background."""
        raise NotImplementedError(f"{self.symbol} is not calibrated.")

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

    def working(self, data: Shifted, model: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The working residuals and their factors, as `Misfit` defines them."""
        raise NotImplementedError(f"The residuals of {self.symbol} are its working ones.")

    def limited(self, model: FloatArray, change: FloatArray) -> FloatArray:
        """A linear refit's change of the model. A true refit would keep a variance above 0."""
        if self.least_squares:
            return change
        return np.maximum(change, -_MOST_REMOVED * np.maximum(model, 0.0))


class Gamma(Estimator):
    """χ²_γ: Mighell's equation 20, with our extension to backgrounds."""

    symbol = "χ²_γ"
    least_squares = True
    calibrated = True

    def prepare(self, bins: Bins) -> Shifted:
        return bins.shifted

    def of_counts(
        self, counts: FloatArray, backgrounds: Sequence[Background], floor: FloatArray
    ) -> Shifted:
        return shift_net(counts, backgrounds, floor)


class Neyman(Estimator):
    """The modified Neyman statistic, equation 21."""

    symbol = "χ²_N"
    least_squares = True

    def prepare(self, bins: Bins) -> Shifted:
        return unshifted(bins.counts)


class Pearson(Estimator):
    """Pearson's statistic, equation 22."""

    symbol = "χ²_P"
    least_squares = False

    def prepare(self, bins: Bins) -> Shifted:
        return unshifted(bins.counts)

    def variance(self, data: Shifted, model: FloatArray) -> FloatArray:
        return model_variance(model)

    def working(self, data: Shifted, model: FloatArray) -> tuple[FloatArray, FloatArray]:
        slopes = (model + data.values) / (2 * self.variance(data, model) ** 1.5)
        return self.residuals(data, model), slopes


class Lambda(Estimator):
    """χ²_λ, equation 23. Like Sherpa's ``cstat``, it takes a model below 0 as 0."""

    symbol = "χ²_λ"
    least_squares = False
    calibrated = True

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
        y, c = data
        m = np.maximum(model, 0.0)
        z = y + c
        terms = STATISTICS["lambda"].terms(np.maximum(z, 0.0), m + c)
        if z.min(initial=0.0) < 0:
            # Clipping y + c at 0 would bias the fit. This keeps the score at (y − m)/(m + c).
            terms -= 2.0 * np.minimum(z, 0.0) * np.log1p(m / model_variance(c))
        return terms

    def working(self, data: Shifted, model: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Newton's method: half a term's slope is (m − y)/(m + c), and its rate is f²."""
        y, c = data
        variance = self.variance(data, model)
        root = np.sqrt(np.maximum(y + c, _LEAST_CURVATURE * variance))
        residuals = np.where(model < 0, np.nan, (variance - (y + c)) / root)  # 0 is a kink
        return residuals, root / variance


class NetLambda(Lambda):
    """χ²_λ of net counts, by the shifted-Poisson model of Yavuz & Fessler (1997)."""

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        # A model below 0 costs more the lower it goes, or a fit could stray there and stay.
        return super().terms(data, model) - 2.0 * np.minimum(model, 0.0)


class Cash(Lambda):
    """Cash's C, equation 33. It differs from χ²_λ by a constant, so those residuals serve."""

    calibrated = False

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        return ESTIMATORS["lambda"].residuals(data, model)

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        return STATISTICS["cash"].terms(data.values, model)


GAMMA = Gamma()
LAMBDA = NetLambda()

#: The paper's five. With a background, `LAMBDA` stands in for "lambda".
ESTIMATORS = {
    "gamma": GAMMA,
    "neyman": Neyman(),
    "pearson": Pearson(),
    "lambda": Lambda(),
    "cash": Cash(),
}
