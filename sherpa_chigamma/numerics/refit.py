"""Refits: minimisations of a separable model that start near their end.

A profile or a simulation makes thousands, so each first tries what costs least: plain Gauss-Newton
steps in sized coordinates, as in iteratively reweighted least squares (Green 1984, J. R. Stat. Soc.
B 46, 149). If a step does not deliver what it predicted, or a few do not arrive, the start was not
so near, and SciPy's trust region takes over from the lowest point.

A refit may hold some coordinates, or have a *penalty* that draws a quantity toward a value.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .convergence import check_convergence
from .gauss_newton import gauss_newton_step
from .minimise import minimise
from .optimisers import trust_region
from .problem import Function, Misfit, Objective, Parameters, norm
from .separable import Separable

#: One more residual, as a function of the parameters.
Penalty = Callable[[FloatArray], float]

_TOLERANCE = 3e-4  # a refit ends when a step lowers the statistic by less
_SHORT = 0.003  # a refit that can go lower by this much has stopped short
_MOST_STEPS = 10
_SHARES = (1.0, 0.4)  # of a step: the place of a weak line is often overshot
_DELIVERED = 0.3  # of the predicted decrease: a step that gains less has left the linear range
_RIDGE = 1e-4  # columns that differ by less are one, as far as one-sided derivatives can tell
_OPTIMISER_STEPS = 60  # a refit that needs more is better started again, with new scales
_SIZE_STEPS = 3  # for amplitudes alone: the sizes of a neighbouring point are nearly right already


class _State(NamedTuple):
    """The model at a point, the penalty's residual there, and the statistic with that in it."""

    model: FloatArray
    pull: float
    statistic: float


class Refits:
    """Refits of one model to one set of data. Each starts at sized coordinates."""

    def __init__(self, separable: Separable, misfit: Misfit, tolerance: float = _TOLERANCE) -> None:
        self._tolerance = tolerance
        self._separable = separable
        self._misfit = misfit

    def residuals(self, values: FloatArray) -> FloatArray:
        """At these parameters, without evaluating the model if their shapes were met lately."""
        return self._misfit.residuals(self._separable.model_at(values))

    def statistic(self, values: FloatArray) -> float:
        """The sum of their squares."""
        return norm(self.residuals(values)) ** 2

    def of_amplitudes(self, start: Parameters) -> FloatArray:
        """The parameters after a few steps in the amplitudes alone, which may fall short."""
        start = start.holding_numbers(self._separable.shapes)
        end, _ = self._steps(start, None, _SIZE_STEPS, _SHORT)
        return self._separable.values_of(end)

    def of_all(
        self, start: Parameters, held: Sequence[int] = (), penalty: Penalty | None = None
    ) -> FloatArray:
        """The parameters at the end of a refit."""
        values, has_arrived = self._by_steps(start, held, penalty)
        return values if has_arrived else self._by_optimiser(values, held, penalty)

    def to_minimum(self, start: Parameters) -> tuple[FloatArray, bool]:
        """The end of a plain refit, and whether it is a minimum. An optimiser's end is checked."""
        values, has_arrived = self._by_steps(start, (), None)
        if has_arrived:
            return values, True
        return self.confirmed(self._by_optimiser(values, (), None), None)

    def confirmed(self, values: FloatArray, penalty: Penalty | None) -> tuple[FloatArray, bool]:
        """Check that a refit did not stop short.

        Returns the same array if it did not, or else where it leads; and whether that is a minimum.
        """
        objective, at, values_of = self._in_best_coordinates(values, penalty)
        checked = check_convergence(objective, at)
        if not checked.failure and max(checked.decrease, checked.predicted_decrease) < _SHORT:
            return values, True
        minimum = minimise(objective, checked.parameters, [trust_region])
        return values_of(minimum.parameters.values), not minimum.failure

    def _by_optimiser(
        self, values: FloatArray, held: Sequence[int], penalty: Penalty | None
    ) -> FloatArray:
        for _ in range(2):  # again if an amplitude has met its far bound, or has left it
            was_cut_off = self._separable.is_cut_off(values)
            objective, at, values_of = self._in_best_coordinates(values, penalty)
            tolerance = self._tolerance / max(self.statistic(values), 1.0)
            end, _ = trust_region(objective, at.holding_numbers(held), _OPTIMISER_STEPS, tolerance)
            values = values_of(end)
            if self._separable.is_cut_off(values) == was_cut_off:
                break
        return values

    def _by_steps(
        self, start: Parameters, held: Sequence[int], penalty: Penalty | None
    ) -> tuple[FloatArray, bool]:
        """The parameters that plain steps lead to, and whether the minimum is there."""
        values = self._separable.values_of(start.values)
        if self._separable.is_cut_off(values):
            return values, False
        start = start.holding_numbers(held)
        end, has_arrived = self._steps(start, penalty, _MOST_STEPS, self._tolerance)
        values = self._separable.values_of(end)
        return values, has_arrived and not self._separable.is_cut_off(values)

    def _steps(
        self, at: Parameters, penalty: Penalty | None, most: int, tolerance: float
    ) -> tuple[FloatArray, bool]:
        """The lowest coordinates that steps reach, and whether no step from there gains more."""
        ridge = np.full(at.values.size, _RIDGE)
        here = self._state(at.values, penalty)
        for _ in range(most):
            linear = self._linearised(at, here, penalty)
            if linear is None:
                break
            step = gauss_newton_step(at, *linear, ridge)
            if step.predicted_decrease < tolerance:
                return at.values, not step.limited_by_ridge
            for share in _SHARES:
                moved = at.at(at.values + share * step.change)
                there = self._state(moved.values, penalty)
                predicted = share * (2 - share) * step.predicted_decrease
                if here.statistic - there.statistic > _DELIVERED * predicted:
                    break
            else:
                break
            at = moved
            here = there
        return at.values, False

    def _state(self, coordinates: FloatArray, penalty: Penalty | None) -> _State:
        model = self._separable.model_of_sizes(coordinates)
        pull = penalty(self._separable.values_of(coordinates)) if penalty else 0.0
        return _State(model, pull, norm(self._misfit.residuals(model)) ** 2 + pull * pull)

    def _linearised(
        self, at: Parameters, here: _State, penalty: Penalty | None
    ) -> tuple[FloatArray, FloatArray] | None:
        """The working residuals, with the penalty last, and their Jacobian; or None."""
        separable = self._separable
        residuals, factors = self._misfit.working(here.model)
        residuals = np.append(residuals, here.pull)
        jacobian = np.zeros((residuals.size, at.values.size), order="F")
        for k in np.flatnonzero(~at.held).tolist():
            nearby = separable.nearby(at, k)
            if nearby is None:
                return None
            step = nearby[k] - at.values[k]
            jacobian[:-1, k] = factors * (separable.model_of_sizes(nearby) - here.model) / step
            if penalty is not None:
                jacobian[-1, k] = (penalty(separable.values_of(nearby)) - here.pull) / step
        is_finite = norm(residuals) + norm(jacobian.ravel()) < np.inf
        return (residuals, jacobian) if is_finite else None

    def _in_best_coordinates(
        self, values: FloatArray, penalty: Penalty | None
    ) -> tuple[Objective, Parameters, Function]:
        """The objective and the start for an optimiser, and the way back to the parameters.

        Sized coordinates have a kink where an amplitude's far bound cuts in, so there the
        parameters themselves serve better.
        """
        separable = self._separable
        if separable.is_cut_off(values):
            plain = Objective(partial(self._with_penalty, penalty))
            return plain, separable.parameters.at(values), separable.parameters.clip
        return self._sized_objective(penalty), separable.sized(values), separable.values_of

    def _sized_objective(self, penalty: Penalty | None) -> Objective:
        values_of = self._separable.values_of
        return Objective(lambda sized: self._with_penalty(penalty, values_of(sized)))

    def _with_penalty(self, penalty: Penalty | None, values: FloatArray) -> FloatArray:
        residuals = self.residuals(values)
        return residuals if penalty is None else np.append(residuals, penalty(values))
