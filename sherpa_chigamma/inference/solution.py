"""A fit made linear about its parameters, and the directions in them that the data determine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from ..core import progress
from ..core.types import BoolArray, FloatArray
from ..numerics.derivatives import (
    NEAR_BOUND,
    Sensitivity,
    bounds_reached,
    jacobian_over,
    sensitivities,
)
from ..numerics.exchange import Exchange, Limit
from ..numerics.nonnegative import NEGLIGIBLE
from ..numerics.problem import Function, Parameters, norm
from .moments import Expectation, Moments, moments
from .terms import Terms

_SLACK = 1.02  # of the 1σ step: errors should not depend on where its search happened to end
_WEAK = 0.5  # σ: a parameter that changes the model no more has no mean slope over 1σ
_AGREEMENT = 0.2  # between the derivative and the change over 1σ
_HELD = 0.1  # of its error: a parameter that keeps less, with the model at 0, is held there


@dataclass(frozen=True)
class Solution:
    """A fitted model, in the bins that have weight.

    Attributes
    ----------
    predict : callable
        The model as a function of the parameters. `model` is its value at the fit.
    jacobian, steps : ndarray
        Its derivatives J, and the step in each parameter that they were taken over.
    directions : ndarray
        Columns of changes in the parameters, each of about 1σ, that the data determine apart from
        each other. Sums over these keep their digits however strongly the parameters correlate.
    at_bound, loose : ndarray
        The parameters that a bound holds, and those that the data do not determine. A model that
        touches 0 may hold one too, and no direction then takes it off 0.
    exchange : Exchange or None
        If the fit has limits that are no bounds. All the rest is then of its variables.
    at_zero : tuple of int
        For each direction that is lost where the model touches 0, the parameter that loses most.
    """

    terms: Terms
    parameters: Parameters
    predict: Function
    model: FloatArray
    jacobian: FloatArray
    steps: FloatArray
    directions: FloatArray
    at_bound: BoolArray
    loose: BoolArray
    exchange: Exchange | None = None
    at_zero: tuple[int, ...] = ()

    @property
    def basis(self) -> FloatArray:
        """The change of the model along each of `directions`."""
        return self.jacobian @ self.directions

    @cached_property
    def expected(self) -> tuple[Expectation, Moments]:
        """What the bins would hold if the model were true, and the moments that follow."""
        expected = Expectation.of_fit(self.terms, self.model)
        return expected, moments(expected)

    def detached(self) -> Self:
        """A copy that no longer holds the model, so that it can always be pickled."""
        return replace(self, predict=_gone)


def _gone(_: FloatArray) -> FloatArray:
    raise RuntimeError("This solution is detached from its model.")


def linearise_within(
    limits: Sequence[Limit], terms: Terms, predict: Function, parameters: Parameters
) -> Solution:
    """`linearise`, for a fit that may lie on one of these limits."""
    exchange = Exchange(parameters, limits)
    solution = linearise(terms, exchange.of(predict), exchange.variables)
    return replace(solution, exchange=exchange if exchange.pivots else None)


def linearise(
    terms: Terms, predict: Function, parameters: Parameters, known: Sequence[Sensitivity] = ()
) -> Solution:
    """Find how the model changes over about 1σ of each parameter.

    The check of a clear minimum has `known` the steps already, and they are not sought again. Its
    model is nowhere near 0.
    """
    progress.tick("Finding the errors")
    given = terms
    terms, keep = given.kept()

    def kept(x: FloatArray) -> FloatArray:
        return predict(x) if terms is given else predict(x)[keep]

    model = kept(parameters.values)
    if not np.isfinite(model).all():
        raise ValueError("The model is not finite at these parameters.")
    factor = np.sqrt(terms.information(_off_zero(terms, model)) / terms.unit)
    in_sigma = (lambda x: factor * kept(x)), parameters, factor * model
    effects = [each.of(*in_sigma, k) for k, each in enumerate(known)]
    effects = effects or sensitivities(*in_sigma, _SLACK)
    slopes, steps = zip(*(_slope(each, model.size) for each in effects), strict=True)
    columns = np.array(slopes).T

    reached = bounds_reached(parameters, effects)
    at_bound = ~np.isnan(reached)
    moving = ~at_bound & columns.any(axis=0)
    if (parameters.values[at_bound] != reached[at_bound]).any():
        # An amplitude of 1e-12 is an amplitude of 0, and leaves the shape undetermined.
        snapped = parameters.at(np.where(at_bound, reached, parameters.values))
        with np.errstate(all="ignore"):
            moving &= jacobian_over(kept, snapped, moving * np.array(steps)).any(axis=0)

    sizes = np.linalg.norm(columns[:, moving], axis=0)
    square = np.linalg.qr(columns[:, moving] / sizes, mode="r")
    _, singular, vectors = np.linalg.svd(square, full_matrices=False)
    accuracy = np.array([each.accuracy for each in effects])[moving]
    firm = singular > np.linalg.norm(vectors * accuracy, axis=1)
    directions, loose = np.zeros((moving.size, firm.sum())), ~at_bound
    directions[moving] = vectors[firm].T / singular[firm] / sizes[:, None]
    loose[moving] = np.square(vectors[firm]).sum(axis=0) < 1 - 1e-6
    jacobian = columns / factor[:, None]
    jacobian[terms.may_dip & (model <= 0)] = 0.0  # the model counts as 0 there
    found = Solution(
        terms, parameters, kept, model, jacobian, np.array(steps), directions, at_bound, loose
    )
    return _held_at_zero(found) if terms.estimator.is_a_likelihood and not known else found


def _held_at_zero(free: Solution) -> Solution:
    """The same without the directions that would take the model below 0."""
    along = _along_zero(free)
    if along.shape == free.directions.shape:
        return free
    left, before = (np.linalg.norm(each, axis=1) for each in (along, free.directions))
    shares = np.divide(left, before, out=np.ones(left.size), where=before > 0)
    lost = free.directions.shape[1] - along.shape[1]
    return replace(
        free,
        jacobian=free.jacobian * (free.model >= NEGLIGIBLE)[:, None],  # the rest is rounding
        directions=along,
        at_bound=free.at_bound | (~free.loose & (shares < _HELD)),
        at_zero=tuple(np.argsort(shares, kind="stable")[:lost].tolist()),
    )


def _off_zero(terms: Terms, model: FloatArray) -> FloatArray:
    """A model whose bins have finite information: none has less than one count for them all."""
    return model if terms.estimator.least_squares else np.maximum(model, 1 / model.size)


@np.errstate(all="ignore")
def _along_zero(free: Solution) -> FloatArray:
    """The directions that are left, if each bin in which the model is 0 stays so.

    Such a bin holds the fit as a bound does. The bins beside it are nearly 0 too, so they are taken
    one at a time, and judged again along what is left.
    """
    at, model, directions = free.parameters, free.model, free.directions
    values = at.values
    while directions.size:
        changes = free.jacobian @ directions
        sigmas = np.linalg.norm(changes, axis=1)
        heights = np.where((sigmas > NEGLIGIBLE) & ~free.terms.may_dip, model / sigmas, np.inf)
        lowest = int(heights.argmin())
        if not heights[lowest] < NEAR_BOUND:
            break
        normal = changes[lowest] / sigmas[lowest]
        # A loose shape can make a wing seem as near, but the true model then stays above 0.
        if not free.predict(at.clip(values - 2 * NEAR_BOUND * directions @ normal))[lowest] < 0:
            break
        model = model - heights[lowest] * changes @ normal
        values = values - heights[lowest] * directions @ normal
        directions = directions @ linalg.null_space(normal[None])
    return directions


def _slope(effect: Sensitivity, size: int) -> tuple[FloatArray, float]:
    """The derivative where it holds over 1σ, and else the mean slope there; and its step."""
    one_sigma = effect.one_sigma
    local = effect.local
    if one_sigma is None or not norm(one_sigma.slope) < np.inf:
        return np.zeros(size), 0.0
    if local is None:
        return one_sigma.slope, one_sigma.step
    is_weak = one_sigma.size < _WEAK
    if is_weak or norm(one_sigma.slope - local.slope) <= _AGREEMENT * norm(local.slope):
        return local.slope, min(local.step, one_sigma.step)
    return one_sigma.slope, one_sigma.step


def weighted_product(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Σ w J Jᵀ over the bins."""
    return (columns.T * weights) @ columns


def weighted_inverse(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """(Σ w J Jᵀ)⁻¹. That sum is not formed: a bin whose model is 0 would take all its digits."""
    root = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * columns, mode="r"))
    return np.asarray(root @ root.T)
