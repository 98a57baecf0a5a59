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
from ..numerics.nonnegative import price
from .background import background_level

_MOST_REMOVED = 0.8  # of the model in a bin, by a linear refit whose variance is the model
_LEAST_CURVATURE = 0.02  # of its expectation: an empty bin's term has none, but has a slope
_NEARLY_EMPTY = 1e-3  # counts: that expectation is 1/m, and is taken at no lower a model


class Estimator(ABC):
    """A statistic. Unless a subclass says otherwise, its terms are (y − m)² / variance."""

    symbol: str
    least_squares: bool  # whether the data alone fix the variances
    calibrated = False  # whether it has calibrated errors and a test of fit
    is_a_likelihood = False  # of Poisson counts, whose mean cannot be negative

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


def _lambda_terms(data: Shifted, m: FloatArray) -> FloatArray:
    """Those of χ²_λ, for a model of 0 or more."""
    y, c = data
    z = y + c
    if not z.min(initial=0.0) < 0:
        return STATISTICS["lambda"].terms(z, m + c)
    # Clipping y + c at 0 would bias the fit. This keeps the score at (y − m)/(m + c).
    terms = STATISTICS["lambda"].terms(np.maximum(z, 0.0), m + c)
    below = np.broadcast_to(z < 0, terms.shape)
    z, m, c = (np.broadcast_to(each, terms.shape)[below] for each in (z, m, c))
    terms[below] -= 2.0 * z * np.log1p(m / model_variance(c))
    return terms


class Lambda(Estimator):
    """χ²_λ, equation 23; of net counts by the shifted-Poisson model of Yavuz & Fessler (1997).

    It is defined for a model of 0 or more. Below that it has a steep price, so no fit stays there.
    """

    symbol = "χ²_λ"
    least_squares = False
    is_a_likelihood = True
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
        if not model.min(initial=0.0) < 0:
            return np.copysign(np.sqrt(_lambda_terms(data, model)), model - data.values)
        # Only an empty bin's residual passes through 0 with the model.
        sign = np.where(data.values == 0, model, np.maximum(model, 0.0) - data.values)
        return np.copysign(np.sqrt(self.terms(data, model)), sign)

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        if not model.min(initial=0.0) < 0:
            return _lambda_terms(data, model)
        return _lambda_terms(data, np.maximum(model, 0.0)) + price(model)

    def working(self, data: Shifted, model: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Newton's method: half a term's slope is (m − y)/(m + c), and its rate is f²."""
        y, c = data
        z, variance = y + c, self.variance(data, model)
        if model.min(initial=1.0) <= 0:  # where counts have a mean of 0, take their own variance
            variance = np.where((model <= 0) & (c == 0), np.maximum(z, variance), variance)
        empty_bins = _LEAST_CURVATURE / np.maximum(variance, _NEARLY_EMPTY)
        factors = np.sqrt(np.maximum(z / variance**2, empty_bins))
        half_slopes = np.where(z == 0, 1.0, (np.maximum(model, 0.0) - y) / variance)
        return half_slopes / factors + factors * np.minimum(model, 0.0), factors


class Cash(Lambda):
    """Cash's C, equation 33. It differs from χ²_λ by a constant, so those residuals serve."""

    calibrated = False

    def residuals(self, data: Shifted, model: FloatArray) -> FloatArray:
        return LAMBDA.residuals(data, model)

    def terms(self, data: Shifted, model: FloatArray) -> FloatArray:
        return STATISTICS["cash"].terms(data.values, model) + price(model)


GAMMA = Gamma()
LAMBDA = Lambda()
NetLambda = Lambda  # the name in pickles of a fit with a background

#: The paper's five.
ESTIMATORS = {
    "gamma": GAMMA,
    "neyman": Neyman(),
    "pearson": Pearson(),
    "lambda": LAMBDA,
    "cash": Cash(),
}
