"""The per-bin formulas of the paper's five statistics. Nothing here checks its input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .types import FloatArray, IntArray

T = TypeVar("T")

# Stands in for a model of 0 or less, where a statistic divides by it or takes its logarithm.
_TINY_MODEL = 1e-25


class Background(NamedTuple):
    """Counts b in a background region, and the factor a that scales them to the source region."""

    counts: FloatArray
    scale: FloatArray


class Modelled(NamedTuple):
    """A modelled background B in the source region, and the variance σ² of its Gaussian error."""

    level: FloatArray
    variance: FloatArray


class Shifted(NamedTuple):
    """The values d and the variances V of a least-squares statistic Σ (d − m)² / V."""

    values: FloatArray
    variance: FloatArray


def shift(counts: FloatArray) -> Shifted:
    """The paper's d = n + min(n, 1) and V = n + 1 (equation 20)."""
    return Shifted(counts + np.minimum(counts, 1.0), counts + 1.0)


def shift_net(
    counts: FloatArray,
    backgrounds: Sequence[Background],
    floor: FloatArray | float,
    bin_of: IntArray | None = None,
) -> Shifted:
    """Our extension of `shift` to backgrounds and systematic errors.

    V = floor + s + Σ a² b and d = s V/(V − 1) − Σ a b V/(V − a²), where `floor` is the
    variance of an empty bin. If `bin_of` is given, the backgrounds are by channel, and it
    holds each channel's bin.
    """

    def by_bin(values: FloatArray) -> FloatArray:
        return values if bin_of is None else sum_by_bin(values, bin_of, counts.size)

    variance = counts + floor
    for b, a in backgrounds:
        variance = variance + by_bin(a * a * b)
    # A denominator can fall below 1 only where its count is 0, and the term is 0 there.
    values = counts * variance / np.maximum(variance - 1.0, 1.0)
    v = variance if bin_of is None else variance[bin_of]
    for b, a in backgrounds:
        values = values - by_bin(a * b * v / np.maximum(v - a * a, 1.0))
    return Shifted(values, variance)


def sum_by_bin(values: FloatArray, bin_of: IntArray, size: int = 0) -> FloatArray:
    """Add up the values that share a bin."""
    return np.bincount(bin_of, values, minlength=size).astype(np.float64, copy=False)


def squares(shifted: Shifted, model: FloatArray) -> FloatArray:
    """The terms (d − m)² / V."""
    terms = shifted.values - model
    terms *= terms  # in place, which is quicker
    terms /= shifted.variance
    return terms


def unshifted(counts: FloatArray) -> Shifted:
    """The modified Neyman statistic's d = n and V = max(n, 1) (equation 21)."""
    return Shifted(counts, np.maximum(counts, 1.0))


def model_variance(model: FloatArray) -> FloatArray:
    """The Poisson variance m, kept above 0."""
    return np.maximum(model, _TINY_MODEL)


def _pearson_residuals(counts: FloatArray, model: FloatArray) -> FloatArray:
    return (counts - model) / np.sqrt(model_variance(model))


def _lambda_terms(counts: FloatArray, model: FloatArray) -> FloatArray:
    model = model_variance(model)
    excess = counts - model
    # n ln(n/m) by log1p keeps its digits where n is near a large m.
    ratio = np.maximum(excess / model, 1e-15 - 1)  # finite at n = 0
    return 2.0 * np.maximum(counts * np.log1p(ratio) - excess, 0.0)


def _cash_terms(counts: FloatArray, model: FloatArray) -> FloatArray:
    model = model_variance(model)
    return 2.0 * (model - counts * np.log(model))


PerBin = Callable[[FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Statistic:
    """A statistic's functions of counts and model.

    `residuals` is None if the terms are not squares. `shift` is None unless the statistic is
    least squares with variances that the data alone fix.
    """

    terms: PerBin
    residuals: PerBin | None = None
    shift: Callable[[FloatArray], Shifted] | None = None


def _least_squares(prepare: Callable[[FloatArray], Shifted]) -> Statistic:
    def residuals(counts: FloatArray, model: FloatArray) -> FloatArray:
        values, variance = prepare(counts)
        return (values - model) / np.sqrt(variance)

    return Statistic(lambda n, m: squares(prepare(n), m), residuals, prepare)


#: Equations 20, 21, 22, 23 and 33.
STATISTICS = {
    "gamma": _least_squares(shift),
    "neyman": _least_squares(unshifted),
    "pearson": Statistic(lambda n, m: np.square(_pearson_residuals(n, m)), _pearson_residuals),
    "lambda": Statistic(
        _lambda_terms, lambda n, m: np.copysign(np.sqrt(_lambda_terms(n, m)), n - m)
    ),
    "cash": Statistic(_cash_terms),
}

#: The d and V of the paper's five weighted means, Σ (d/V) / Σ (1/V): equations 18, 6, 8, 14, 16.
MEANS: dict[str, Callable[[FloatArray], Shifted]] = {
    "gamma": shift,
    "pearson": lambda n: Shifted(n, np.ones_like(n)),
    "neyman": unshifted,
    "alpha": lambda n: Shifted(n, n + 1.0),
    "beta": lambda n: Shifted(n + 1.0, n + 1.0),
}


def choose(options: Mapping[str, T], name: str, what: str) -> T:
    """Look `name` up, or list the names that there are."""
    if not isinstance(name, str) or name not in options:
        raise ValueError(f"Unknown {what} {name!r}. Choose from: {', '.join(options)}.")
    return options[name]
