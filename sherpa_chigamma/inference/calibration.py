"""Errors that hold at low counts, and the weights of least variance (our extensions)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.bins import Bins, join
from ..core.types import BoolArray, FloatArray
from .linear import (
    Function,
    Parameters,
    bound_reached,
    invert,
    jacobian,
    possible_gain,
    weighted_product,
)
from .moments import Expectation, moments
from .results import ParameterErrors

#: Refits that it takes for the weights of least variance to settle.
REFINEMENTS = 2

# The best weight grows as 1/m. One stray count where the model is nearly 0 would take over
# the fit, so weights stop growing at this fraction of the mean counts in a bin (or of 1).
_FAINTEST = 0.05


@dataclass(frozen=True)
class Solution:
    """A fitted model, made linear about its parameters, in the bins that have weight.

    Attributes
    ----------
    parts : sequence of Bins
        The data sets. The arrays below run through them end to end.
    model, jacobian : ndarray
        m, and its derivatives J by the parameters.
    weights : ndarray
        The term weights q of the fit, refinement included.
    own_weights : ndarray
        The user's share of `weights`.
    at_bound : ndarray
        Which parameters are at a bound.
    """

    parts: Sequence[Bins]
    parameters: Parameters
    model: FloatArray
    jacobian: FloatArray
    weights: FloatArray
    own_weights: FloatArray
    at_bound: BoolArray

    @property
    def free_jacobian(self) -> FloatArray:
        """J without the parameters that a bound holds."""
        return self.jacobian[:, ~self.at_bound]

    def joined(self, name: str) -> FloatArray:
        """One array of `Bins`, for all the data sets."""
        return join(self.parts, name)

    def possible_gain(self) -> float:
        """How far the statistic could still fall. At a minimum that is nearly 0."""
        factor = np.sqrt(self.weights / self.joined("variance"))
        residuals = factor * (self.model - self.joined("values"))
        return possible_gain(self.parameters, residuals, self.jacobian * factor[:, None])


def linearise(
    parts: Sequence[Bins],
    predict: Function,
    parameters: Parameters,
    weights: FloatArray,
    own_weights: FloatArray,
) -> Solution:
    """Differentiate `predict`, the model as a function of the free parameters."""
    keep = weights > 0
    if not keep.any():
        raise ValueError("There are no bins: every one has weight 0.")
    kept_parts = _kept(parts, keep)
    weights = weights[keep]

    def model(x: FloatArray) -> FloatArray:
        return predict(x)[keep]

    x, bounds = parameters.values, (parameters.lower, parameters.upper)
    fitted, columns = model(x), jacobian(model, x, *bounds)
    if not (np.isfinite(fitted).all() and np.isfinite(columns).all()):
        raise ValueError("The model or its derivatives are not finite at these parameters.")
    factor = np.sqrt(weights / join(kept_parts, "variance"))
    reached = bound_reached(parameters, columns * factor[:, None])
    at_bound = ~np.isnan(reached)
    if (x[at_bound] != reached[at_bound]).any():
        # An amplitude of 1e-12 is an amplitude of 0, and leaves the shape undetermined.
        with np.errstate(all="ignore"):
            snapped = jacobian(model, np.where(at_bound, reached, x), *bounds)
        columns = np.where(~at_bound & ~snapped.any(axis=0), 0.0, columns)
    return Solution(kept_parts, parameters, fitted, columns, weights, own_weights[keep], at_bound)


def calibrated_errors(solution: Solution) -> ParameterErrors:
    """The covariance A⁻¹ B A⁻¹, with A = Σ q J Jᵀ E[1/V] and B = Σ q² J Jᵀ Var(u)."""
    found = moments(Expectation.of_fit(solution.parts, solution.model))
    q, columns = solution.weights, solution.free_jacobian
    inverse, loose = invert(weighted_product(columns, q * found.weight))
    spread = weighted_product(columns, q * q * found.score_variance)
    return _report(solution, inverse @ spread @ inverse, loose)


def curvature_errors(solution: Solution, variance: FloatArray) -> ParameterErrors:
    """The covariance (Σ q J Jᵀ / variance)⁻¹, which Δχ² = 1 gives."""
    curvature = weighted_product(solution.free_jacobian, solution.weights / variance)
    return _report(solution, *invert(curvature))


def best_weights(parts: Sequence[Bins], model: FloatArray, own_weights: FloatArray) -> FloatArray:
    """The weights of least variance, E[1/V] / Var(u). They make A equal to B."""
    keep = own_weights > 0
    expected = Expectation.of_fit(_kept(parts, keep), model[keep], independent=True)
    faintest = _FAINTEST * min(max(expected.mu.mean(), 1.0 / expected.mu.size), 1.0)
    found = moments(replace(expected, mu=np.maximum(expected.mu, faintest)))
    weights = np.ones(model.size)
    weights[keep] = found.weight / found.score_variance
    return weights


def refined_errors(solution: Solution) -> ParameterErrors:
    """The errors that refining would give, without the refit."""
    best = best_weights(solution.parts, solution.model, solution.own_weights)
    return calibrated_errors(replace(solution, weights=solution.own_weights * best))


def _kept(parts: Sequence[Bins], keep: BoolArray) -> Sequence[Bins]:
    if keep.all():
        return [bins for bins in parts if bins.counts.size]
    shares = np.split(keep, np.cumsum([bins.counts.size for bins in parts])[:-1])
    return [bins.take(share) for bins, share in zip(parts, shares, strict=True) if share.any()]


def _report(solution: Solution, covariance: FloatArray, loose: BoolArray) -> ParameterErrors:
    """Lay the free parameters' covariance out for all, with NaN wherever it means nothing."""
    parameters, free = solution.parameters, ~solution.at_bound
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    no_counts = not any(bins.counts.any() or bins.background.any() for bins in solution.parts)
    unconstrained = np.zeros(free.size, dtype=bool)
    span = (parameters.upper - parameters.lower)[free]
    unconstrained[free] = loose | no_counts | ~(errors > 0) | (errors > span)

    full = np.full((free.size, free.size), np.nan)
    full[np.ix_(free, free)] = (covariance + covariance.T) / 2
    full[unconstrained, :] = full[:, unconstrained] = np.nan

    def named(flags: BoolArray) -> tuple[str, ...]:
        return tuple(name for name, flag in zip(parameters.names, flags, strict=True) if flag)

    return ParameterErrors(
        parnames=parameters.names,
        parvals=tuple(parameters.values.tolist()),
        errors=tuple(np.sqrt(np.diag(full)).tolist()),
        covariance=full,
        at_bound=named(solution.at_bound),
        unconstrained=named(unconstrained),
    )
