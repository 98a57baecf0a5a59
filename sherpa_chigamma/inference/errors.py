"""Parameter errors that hold at low counts."""

from functools import partial

import numpy as np

from ..core.types import BoolArray, FloatArray
from ..numerics.derivatives import Difference
from ..numerics.problem import norm
from .estimators import Gamma
from .moments import plain_score_moments
from .results import ParameterErrors
from .solution import Solution, weighted_inverse, weighted_product
from .witness import Claim, Witness

# An error is rough if a step of 1σ in truth moves its parameter by this much more or less,
_MISPLACED = 0.8  # σ
# or if the model levels off by this share within the first of these distances, in σ. At the
# others it must also change in the same way as before, as up the stairs of a grid.
_LEVELLED, _DISTANCES = 0.6, (8.0, 40.0, 200.0)
# It is rough too if it rests on fewer counts than this.
_FEW_COUNTS = 3.5


def calibrated_errors(solution: Solution) -> ParameterErrors:
    """Those of the sandwich estimator, after every check."""
    return checked_errors(solution, is_calibrated=True, judge=True)


def checked_errors(solution: Solution, is_calibrated: bool, judge: bool) -> ParameterErrors:
    """Each error has a witness, or is replaced or withheld.

    `judge` looks for rough errors too, which takes more evaluations of the model.
    """
    covariance = linear_covariance(solution, is_calibrated)
    errors = np.sqrt(np.diag(covariance))
    has_error = ~np.isnan(errors)
    has_error[list(solution.at_zero)] = False
    rough = np.zeros(errors.size, dtype=bool)
    if judge:
        with np.errstate(all="ignore"):
            rough = _far_from_linear(solution, np.nan_to_num(covariance), has_error)
            rough = rough | (_rest_on_few_counts(solution) & (errors.size > 1))
    claims = [Claim.of_parameter(k, errors) for k in np.flatnonzero(has_error).tolist()]
    ratios = np.full(errors.size, np.nan)
    ratios[has_error] = Witness(solution).checked(claims) / errors[has_error]
    rough = (rough | (ratios != 1)) & ~np.isnan(ratios)
    return reported(solution, covariance * np.outer(ratios, ratios), rough)


def linear_covariance(solution: Solution, is_calibrated: bool) -> FloatArray:
    """That of a linear model, unchecked, with NaN for each parameter that has no error."""
    inner = _sandwich(solution) if is_calibrated else _by_curvature(solution)
    covariance: FloatArray = solution.directions @ inner @ solution.directions.T
    covariance = (covariance + covariance.T) / 2
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    no_counts = not any(
        bins.counts.any() or bins.background.any() or bins.known.any()
        for bins in solution.terms.parts
    )
    at = solution.parameters
    void = solution.loose | solution.at_bound | no_counts
    void |= ~(errors > 0) | (errors > at.upper - at.lower)
    covariance[void, :] = covariance[:, void] = np.nan
    return covariance


def _sandwich(solution: Solution) -> FloatArray:
    """A⁻¹ B A⁻¹ along the directions, with A = Σ q J Jᵀ E[1/V] and B = Σ q² J Jᵀ Var(u)."""
    weight, score_variance = _score_moments(solution)
    q, basis = solution.terms.weights, solution.basis
    inverse = weighted_inverse(basis, q * weight)
    return np.asarray(inverse @ weighted_product(basis, q * q * score_variance) @ inverse)


def _score_moments(solution: Solution) -> tuple[FloatArray, FloatArray]:
    """E[1/V] and Var(u) in each bin."""
    terms = solution.terms
    is_plain = not any(bins.subtracted or bins.systematic.any() for bins in terms.parts)
    if is_plain and isinstance(terms.estimator, Gamma):
        return plain_score_moments(solution.model)
    found = solution.expected[1]
    return found.weight, found.score_variance


def _by_curvature(solution: Solution) -> FloatArray:
    """(Σ q J Jᵀ / variance)⁻¹ along the directions, which Δχ² = 1 gives."""
    return weighted_inverse(solution.basis, solution.terms.information(solution.model))


def reported(solution: Solution, covariance: FloatArray, rough: BoolArray) -> ParameterErrors:
    """The errors of the user's parameters, which the solution's may only stand in for."""
    parameters, void = solution.parameters, np.isnan(np.diag(covariance))
    at_bound = solution.at_bound.copy()
    at_bound[list(solution.at_zero)] = True
    is_held = at_bound
    if (exchange := solution.exchange) is not None:
        # A pivot moves along with the other parameters of its limit, even if that is at its bound.
        parameters = exchange.given
        covariance = exchange.covariance(
            np.nan_to_num(covariance), solution.steps * ~solution.at_bound
        )
        is_held = is_held & ~np.isin(np.arange(void.size), list(exchange.pivots))
        for k, limit in exchange.pivots.items():
            void[k] = (void & ~at_bound)[limit.numbers].any() or not covariance[k, k] > 0
    covariance[void, :] = covariance[:, void] = np.nan
    return ParameterErrors(
        parnames=parameters.names,
        parvals=tuple(parameters.values.tolist()),
        errors=tuple(np.sqrt(np.diag(covariance)).tolist()),
        covariance=covariance,
        at_bound=solution.parameters.named(at_bound),
        unconstrained=parameters.named(void & ~is_held),
        nonlinear=parameters.named(rough),
    )


def _linear_refit(solution: Solution) -> FloatArray:
    """A row for each parameter: how far it moves for one more count in each bin."""
    basis, weights = solution.basis, solution.terms.information(solution.model)
    along = weighted_inverse(basis, weights) @ (basis.T * weights)
    return np.asarray(solution.directions @ along)


def _rest_on_few_counts(solution: Solution) -> BoolArray:
    """Whether each value is as skewed as a count of so few. Its error then scatters with it."""
    terms = solution.terms
    if not terms.estimator.is_a_likelihood:
        return np.zeros(solution.parameters.values.size, dtype=bool)
    # A Poisson count's second and third moments are both its mean, so its skewness is 1/√n.
    means, moves = terms.estimator.variance(terms.data, solution.model), _linear_refit(solution)
    second, third = moves**2 @ means, moves**3 @ means
    return np.asarray(second**3 < _FEW_COUNTS * third**2)


def _far_from_linear(solution: Solution, covariance: FloatArray, judged: BoolArray) -> BoolArray:
    """Whether the linear model, on which each error rests, fails over the range of that error."""
    if not judged.any():
        return judged
    at, terms = solution.parameters, solution.terms
    weights = terms.information(solution.model) / terms.unit
    factor, refit = np.sqrt(weights), _linear_refit(solution)

    def change(x: FloatArray) -> FloatArray:
        return solution.predict(x) - solution.model

    def is_rough(k: int) -> bool:
        error, column = np.sqrt(covariance[k, k]), factor * solution.jacobian[:, k]
        for side in (-1.0, 1.0):  # the others follow this parameter as their correlations say
            point = at.at(at.values + side * judged * covariance[k] / error).values
            missed = change(point) - solution.jacobian @ (point - at.values)
            if not abs(refit[k] @ missed) <= _MISPLACED * error:
                return True
        probe = partial(Difference, lambda x: factor * change(x), at, 0 * factor, k)
        for distance in _DISTANCES:
            far = probe(distance * min(error, 1 / norm(column)))
            pairs = zip((-column, column), far.changes, strict=True)
            alike = all(a @ b > 0.95 * norm(a) * norm(b) for a, b in pairs)
            if far.size < (1 - _LEVELLED) * norm(column) * far.step:
                return alike or distance == _DISTANCES[0]
        return False

    return np.array([bool(flag) and is_rough(k) for k, flag in enumerate(judged)])
