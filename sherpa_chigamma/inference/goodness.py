"""A test of fit that holds at low counts (our extension).

The test statistic is T = Σ w (t − e): each term t less its expectation e at the fitted model.
Its distribution allows for the fitted parameters and for the estimated background.
T looks at one bin at a time, and is nearly blind to a feature that is spread over sparse bins.
So those are tested a second time, pooled.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..core.statistics import Background, Shifted
from ..core.types import FloatArray
from ..core.warning import warn
from .background import smooth
from .moments import Expectation, Moments, moments, outcomes
from .pooling import pooled
from .results import Goodness
from .solution import Solution, weighted_product
from .terms import Terms

# With few bins T is too lopsided for three moments to describe, and is cheap to simulate.
_SIMULATE_UP_TO = 32
_DRAWS = 2000
_FEWEST_EXCEEDING = 10


@dataclass(frozen=True)
class _Null:
    """The fit, and the moments that hold if its model is true."""

    expected: Expectation
    found: Moments
    jacobian: FloatArray  # in the basis that makes A the identity
    fit_weights: FloatArray  # q
    weights: FloatArray  # w

    @property
    def by_parameters(self) -> FloatArray:
        """g, the derivative of Σ w e by the parameters."""
        return (self.weights * self.found.term_by_model) @ self.jacobian

    @property
    def by_background(self) -> FloatArray:
        """The derivative of Σ w e by each bin's background counts, through the smoothing."""
        e = self.expected
        slopes = np.zeros(e.scale.shape)
        for row, (a, run) in enumerate(zip(e.scale, e.run, strict=True)):
            by_level = self.weights * self.found.term_by_background[row] / np.where(a > 0, a, 1)
            slopes[row] = a * smooth(by_level * e.width, e.width, run) / e.width
        return slopes


def goodness(solution: Solution, rng: np.random.Generator | int | None = None) -> Goodness:
    """Test a fit. With no `rng` the seed is fixed, so the same fit gives the same p-value."""
    rng = np.random.default_rng(0 if rng is None else rng)
    expected = Expectation.of_fit(solution.terms, solution.model)
    fine = _test(solution.terms, solution.model, solution.basis, rng)
    coarse = pooled(solution, expected.mu)
    if coarse is None:
        return fine
    broad = _test(*coarse, rng)
    # The two tests are nearly independent, so Šidák's correction gives the chance of either.
    least = min(fine.pvalue, broad.pvalue)
    return replace(fine, pvalue=least * (2.0 - least))


def _test(terms: Terms, model: FloatArray, basis: FloatArray, rng: np.random.Generator) -> Goodness:
    expected = Expectation.of_fit(terms, model)
    found, q, w, data = moments(expected), terms.weights, terms.own_weights, terms.data
    # In these columns A is the identity, and any direction that pooling has lost is gone.
    sizes, vectors = np.linalg.eigh(weighted_product(basis, q * found.weight))
    firm = sizes > 1e-11 * sizes.max(initial=0.0)
    null = _Null(expected, found, basis @ (vectors[:, firm] / np.sqrt(sizes[firm])), q, w)

    statval = float(w @ terms.estimator.terms(data, model))
    baseline = float(w @ found.term)
    dof = w.size - int(firm.sum())
    if dof < 1:
        warn("The fit has no degrees of freedom, so it cannot be tested: the p-value is NaN.")
        return Goodness(statval, np.nan, np.nan, np.nan)
    if not data.values.any() and expected.mu.sum() < 1e-3:
        return Goodness(statval, statval, 0.0, 1.0)  # nothing expected, and nothing seen

    excess = statval - baseline
    mean, variance, third = _cumulants(null, dof)
    pvalue = _tail(excess, mean, variance, third)
    if w.size <= _SIMULATE_UP_TO:
        draws = _simulate(null, rng)
        mean, variance = float(draws.mean()), float(draws.var())
        exceeding = int((draws >= excess).sum())
        simulated = (exceeding + 1) / (_DRAWS + 1)
        # Far out in the tail, the simulation sets only a limit.
        pvalue = simulated if exceeding >= _FEWEST_EXCEEDING else min(pvalue, simulated)
    return Goodness(statval, baseline + mean, float(np.sqrt(variance)), pvalue)


def _cumulants(null: _Null, dof: int) -> tuple[float, float, float]:
    """The mean, variance and third cumulant of T.

    To first order T = Σ [w (t − e) − c u − k (b − β)], a sum of independent parts.
    """
    q, w, columns, found = null.fit_weights, null.weights, null.jacobian, null.found
    c = q * (columns @ null.by_parameters)
    k = null.by_background
    variance = third = 0.0
    for each in outcomes(null.expected):
        part = each.spread(w) * (each.term - each.spread(found.term))
        part -= each.spread(c) * each.score + (each.spread(k) * each.excess[1:]).sum(axis=0)
        square = part * part
        variance += each.mean(square).sum()
        third += each.mean(square * part).sum()

    # Fitting lowers the sum. With q = w this is −tr(A⁻¹ B).
    covariance = weighted_product(columns, q * q * found.score_variance)
    mean = np.trace(covariance @ weighted_product(columns, w * found.weight))
    mean -= 2 * np.trace(weighted_product(columns, q * w * found.score_variance))
    left = dof / w.size  # exact in the Gaussian limit
    return float(mean), float(variance * left), float(third * left)


def _tail(excess: float, mean: float, variance: float, third: float) -> float:
    """P(T ≥ excess) on a shifted χ² curve with these cumulants."""
    z = (excess - mean) / np.sqrt(variance)
    skew = max(third / variance**1.5, 1e-3)
    shape = 4.0 / skew**2
    return float(special.gammaincc(shape, max(shape + z * np.sqrt(shape), 0.0)))


def _simulate(null: _Null, rng: np.random.Generator) -> FloatArray:
    """Draw T: simulate the counts, and refit the linearised model to each set."""
    e, basis, estimator = null.expected, null.jacobian, null.expected.estimator

    def draw(mean: FloatArray) -> FloatArray:
        return rng.poisson(mean[:, None], (mean.size, _DRAWS)).T.astype(np.float64)

    backgrounds = list(map(Background, map(draw, e.beta), e.scale))
    values, variance = estimator.of_counts(draw(e.mu), backgrounds, e.floor)
    if e.systematic.any():
        values = values + e.systematic * rng.standard_normal(values.shape)

    data, rank = Shifted(values, variance), basis.shape[1]
    pull = null.fit_weights / estimator.variance(data, e.model)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    curvature = (pull @ products).reshape(_DRAWS, rank, rank)
    gradient = (pull * (values - e.model)) @ basis
    moved = np.linalg.solve(curvature, gradient[..., None])[..., 0] @ basis.T

    terms = estimator.terms(data, e.model + moved)
    total: FloatArray = (terms - null.found.term - null.found.term_by_model * moved) @ null.weights
    for (b, _), beta, k in zip(backgrounds, e.beta, null.by_background, strict=True):
        total -= (b - beta) @ k
    return total
