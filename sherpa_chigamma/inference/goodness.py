"""A test of fit that holds at low counts (our extension).

The test statistic is T = Σ w (t − e): each term t less its expectation e at the fitted model.
Its distribution allows for the fitted parameters and for the estimated background.
T looks at one bin at a time, and is nearly blind to a feature that is spread over sparse bins.
So those are tested a second time, pooled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..core.statistics import Shifted
from ..core.types import FloatArray
from ..core.warning import warn
from .moments import Expectation, Moments, moments, outcomes
from .pooling import pooled
from .results import Goodness
from .simulation import Means
from .solution import Solution, weighted_product
from .terms import Terms

# With few bins T is too lopsided for three moments to describe, and is cheap to simulate.
_SIMULATE_UP_TO = 32
_DRAWS = 2000
_FEWEST_EXCEEDING = 10
# With few counts, many draws are the data again, in another order. Their T differs from the
# data's only by the fit's rounding, and they count as being as poor a fit.
_SAME_STATISTIC = 1e-3


@dataclass(frozen=True)
class _Null:
    """The fit, and the moments that hold if its model is true."""

    terms: Terms
    expected: Expectation
    found: Moments
    jacobian: FloatArray  # in the basis that makes A the identity

    @property
    def by_parameters(self) -> FloatArray:
        """g, the derivative of Σ w e by the parameters."""
        return (self.terms.own_weights * self.found.term_by_model) @ self.jacobian

    def carried(
        self, excess: FloatArray, spread: Callable[[FloatArray], FloatArray] = np.asarray
    ) -> FloatArray:
        """The change in each w e, if its estimated background were off as `excess`, b − β, shows.

        For Poisson b this is an unbiased estimate, to second order.
        """
        w, found = self.terms.own_weights * (self.expected.scale > 0), self.found
        square = excess * (excess - 1.0) - spread(self.expected.beta)
        change = (
            spread(w * found.term_by_background) * excess + spread(w * found.term_bend) * square
        )
        return np.asarray(change.sum(axis=-2))


def goodness(solution: Solution, rng: np.random.Generator | int | None = None) -> Goodness:
    """Test a fit. With no `rng` the seed is fixed, so the same fit gives the same p-value."""
    rng = np.random.default_rng(0 if rng is None else rng)
    terms = solution.terms
    fine = _test(terms, solution.model, solution.basis, rng, *solution.expected)
    free = int((~solution.parameters.held).sum())
    fine = replace(fine, statistic=terms.estimator.symbol, aic=fine.statval + 2 * free)
    coarse = pooled(solution, solution.expected[0].mu)
    if coarse is None:
        return fine
    expected = Expectation.of_fit(*coarse[:2])
    broad = _test(*coarse, rng, expected, moments(expected))
    # The two tests are nearly independent, so Šidák's correction gives the chance of either.
    least = min(fine.pvalue, broad.pvalue)
    both = fine.pvalue, broad.pvalue
    return replace(fine, pvalue=least * (2.0 - least), pooled=both[1] < both[0], _tests=both)


def _test(
    terms: Terms,
    model: FloatArray,
    basis: FloatArray,
    rng: np.random.Generator,
    expected: Expectation,
    found: Moments,
) -> Goodness:
    q, w, data = terms.weights, terms.own_weights, terms.data
    # In these columns A is the identity, and any direction that pooling has lost is gone.
    sizes, vectors = np.linalg.eigh(weighted_product(basis, q * found.weight))
    firm = sizes > 1e-11 * sizes.max(initial=0.0)
    null = _Null(terms, expected, found, basis @ (vectors[:, firm] / np.sqrt(sizes[firm])))

    statval = float(w @ terms.by_bin(model))
    # Without the second part, the error of a background's level would add up over its window.
    baseline = float(w @ found.term + null.carried(expected.observed - expected.beta).sum())
    dof = w.size - int(firm.sum())
    if dof < 1:
        warn(
            "no degrees of freedom",
            "The fit has no degrees of freedom, so it cannot be tested: the p-value is NaN.",
        )
        return Goodness(statval, np.nan, np.nan, np.nan)
    if not data.values.any() and expected.mu.sum() < 1e-3:
        return Goodness(statval, statval, 0.0, 1.0)  # nothing expected, and nothing seen

    excess = statval - baseline
    mean, variance, third = _cumulants(null, dof)
    pvalue = _tail(excess, mean, variance, third)
    if w.size <= _SIMULATE_UP_TO:
        draws = _simulate(null, rng)
        mean, variance = float(draws.mean()), float(draws.var())
        exceeding = int((draws >= excess - _SAME_STATISTIC).sum())
        simulated = (exceeding + 1) / (_DRAWS + 1)
        # Far out in the tail, the simulation sets only a limit.
        pvalue = simulated if exceeding >= _FEWEST_EXCEEDING else min(pvalue, simulated)
    if baseline + mean < 0:  # the model expects almost nothing, so its parameters take nothing away
        return Goodness(statval, np.nan, np.nan, pvalue)
    return Goodness(statval, baseline + mean, float(np.sqrt(variance)), pvalue)


def _cumulants(null: _Null, dof: int) -> tuple[float, float, float]:
    """The mean, variance and third cumulant of T.

    To first order T = Σ [w (t − e) − c u − k], a sum of independent parts; k is `carried`.
    """
    q, w, columns, found = null.terms.weights, null.terms.own_weights, null.jacobian, null.found
    c = q * (columns @ null.by_parameters)
    variance = third = 0.0
    is_joint, bends = len(null.terms.parts) > 1, np.zeros(w.size)
    for each in outcomes(null.expected):
        part = each.spread(w) * (each.term - each.spread(found.term))
        if is_joint:
            bends[each.block] = each.second_derivative(part, null.expected.mu)
        part -= each.spread(c) * each.score + null.carried(each.excess[1:], each.spread)
        square = part * part
        variance += each.mean(square).sum()
        third += each.mean(square * part).sum()

    # Fitting lowers the sum. With q = w this is −tr(A⁻¹ B).
    covariance = weighted_product(columns, q * q * found.score_variance)
    mean = np.trace(covariance @ weighted_product(columns, w * found.weight))
    mean -= 2 * np.trace(weighted_product(columns, q * w * found.score_variance))
    if is_joint:
        # The fitted model scatters, and e is curved. That shifts T by up to 1 for each parameter:
        # a tenth of σ in one spectrum, but several σ with a factor for each of hundreds.
        scatter = np.einsum("ij,ij->i", columns @ covariance, columns)
        mean -= (bends / 2 - w * found.weight) @ scatter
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
    means = Means(e.mu, e.beta, e.scale, e.known, e.systematic)
    counts, backgrounds, error = means.draw(rng, _DRAWS)
    values, variance = estimator.of_counts(counts, backgrounds, e.floor)
    data, rank = Shifted(values - e.known, variance), basis.shape[1]
    if e.systematic.any():
        data = estimator.scattered(data, error, e.known)

    pull = np.broadcast_to(null.terms.weights / estimator.variance(data, e.model), values.shape)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    curvature = (pull @ products).reshape(_DRAWS, rank, rank)
    gradient = (pull * (data.values - e.model)) @ basis
    moved = np.linalg.solve(curvature, gradient[..., None])[..., 0] @ basis.T

    moved = estimator.limited(e.model, moved)
    terms = estimator.terms(data, e.model + moved)
    total: FloatArray = (
        terms - null.found.term - null.found.term_by_model * moved
    ) @ null.terms.own_weights
    if backgrounds:
        total -= null.carried(np.stack([b for b, _ in backgrounds], axis=1) - e.beta).sum(axis=1)
    return total
