"""Parameter errors that hold at low counts."""

from functools import partial

import numpy as np

from ..core.types import BoolArray, FloatArray
from ..numerics.derivatives import Difference
from ..numerics.problem import norm
from .estimators import Gamma
from .moments import plain_score_moments
from .results import ParameterErrors
from .solution import Solution, weighted_product

# An error is rough if a step of 1σ in truth moves its parameter by this much more or less,
_MISPLACED = 0.8  # σ
# or if the model levels off by this share within the first of these distances, in σ. At the
# others it must also change in the same way as before, as up the stairs of a grid.
_LEVELLED, _DISTANCES = 0.6, (8.0, 40.0, 200.0)


def calibrated_errors(solution: Solution, judge: bool = True) -> ParameterErrors:
    """The sandwich estimator A⁻¹ B A⁻¹, with A = Σ q J Jᵀ E[1/V] and B = Σ q² J Jᵀ Var(u).

    `judge` looks for rough errors, which takes more evaluations of the model.
    """
    weight, score_variance = _score_moments(solution)
    q, basis = solution.terms.weights, solution.basis
    inverse = np.linalg.inv(weighted_product(basis, q * weight))
    spread = weighted_product(basis, q * q * score_variance)
    return _report(solution, inverse @ spread @ inverse, judge)


def _score_moments(solution: Solution) -> tuple[FloatArray, FloatArray]:
    """E[1/V] and Var(u) in each bin."""
    terms = solution.terms
    is_plain = not any(bins.subtracted or bins.systematic.any() for bins in terms.parts)
    if is_plain and isinstance(terms.estimator, Gamma):
        return plain_score_moments(solution.model)
    found = solution.expected[1]
    return found.weight, found.score_variance


def curvature_errors(solution: Solution, judge: bool = True) -> ParameterErrors:
    """The covariance (Σ q J Jᵀ / variance)⁻¹, which Δχ² = 1 gives."""
    curvature = weighted_product(solution.basis, solution.terms.information(solution.model))
    return _report(solution, np.linalg.inv(curvature).astype(np.float64), judge)


def _report(solution: Solution, inner: FloatArray, judge: bool) -> ParameterErrors:
    """Turn a covariance along the directions into the parameters', with NaN where it is void."""
    parameters = solution.parameters
    covariance = solution.directions @ inner @ solution.directions.T
    covariance = (covariance + covariance.T) / 2
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    no_counts = not any(
        bins.counts.any() or bins.background.any() or bins.known.any()
        for bins in solution.terms.parts
    )
    void = (
        solution.loose | no_counts | ~(errors > 0) | (errors > parameters.upper - parameters.lower)
    )
    void |= solution.at_bound
    with np.errstate(all="ignore"):
        rough = _far_from_linear(solution, covariance, ~void & judge)
    is_held = solution.at_bound
    if (exchange := solution.exchange) is not None:
        # A pivot moves along with the other parameters of its limit, even if that is at its bound.
        parameters = exchange.given
        covariance = exchange.covariance(covariance, solution.steps * ~solution.at_bound)
        is_held = is_held & ~np.isin(np.arange(void.size), list(exchange.pivots))
        for k, limit in exchange.pivots.items():
            void[k] = (void & ~solution.at_bound)[limit.numbers].any() or not covariance[k, k] > 0
    covariance[void, :] = covariance[:, void] = np.nan
    return ParameterErrors(
        parnames=parameters.names,
        parvals=tuple(parameters.values.tolist()),
        errors=tuple(np.sqrt(np.diag(covariance)).tolist()),
        covariance=covariance,
        at_bound=solution.parameters.named(solution.at_bound),
        unconstrained=parameters.named(void & ~is_held),
        nonlinear=parameters.named(rough),
    )


def _far_from_linear(solution: Solution, covariance: FloatArray, judged: BoolArray) -> list[bool]:
    """Whether the linear model, on which each error rests, fails over the range of that error."""
    if not judged.any():
        return [False] * judged.size
    at, terms = solution.parameters, solution.terms
    weights = terms.information(solution.model) / terms.unit
    factor, basis = np.sqrt(weights), solution.basis
    refit = solution.directions @ np.linalg.solve(
        weighted_product(basis, weights), basis.T * weights
    )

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

    return [bool(flag) and is_rough(k) for k, flag in enumerate(judged)]
