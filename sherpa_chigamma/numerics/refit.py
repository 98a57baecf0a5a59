"""Refits: minimisations of a separable model that start near their end.

A profile or a simulation makes thousands, so each first tries what costs least: plain Gauss-Newton
steps in sized coordinates, as in iteratively reweighted least squares (Green 1984, J. R. Stat. Soc.
B 46, 149). If a step does not deliver what it predicted, or a few do not arrive, the start was not
so near, and SciPy's trust region takes over from the lowest point.

A refit may have a *restraint*: narrower bounds on some shapes, which hold one if they are equal, or
a *penalty* that draws a quantity toward a value.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .convergence import check_convergence
from .gauss_newton import gauss_newton_step
from .minimise import minimise
from .nonnegative import Linearised, is_forbidden, price_paid
from .optimisers import trust_region
from .problem import Function, Misfit, Objective, Parameters, Penalty, norm
from .separable import Separable, Sized

#: A refit ends when a step lowers the statistic by less.
TOLERANCE = 3e-4
_SHORT = 0.003  # a refit that can go lower by this much has stopped short
_MOST_STEPS = 10
_SHARES = (1.0, 0.4)  # of a step: the place of a weak line is often overshot
_DELIVERED = 0.3  # of the predicted decrease: a step that gains less has left the linear range
_RIDGE = 1e-4  # columns that differ by less are one, as far as one-sided derivatives can tell
_OPTIMISER_STEPS = 60  # a refit that needs more is better started again, with new scales
_SIZE_STEPS = 3  # for amplitudes alone: the sizes of a neighbouring point are nearly right already


@dataclass(frozen=True)
class Restraint:
    """What a refit keeps to. Each of the `bounds` is a shape's number, its least and its most."""

    bounds: tuple[tuple[int, float, float], ...] = ()
    penalty: Penalty | None = None

    def holding(self, k: int, value: float) -> "Restraint":
        """The same, with shape number `k` held too."""
        return replace(self, bounds=(*self.bounds, (k, value, value)))

    def applied_to(self, at: Parameters) -> Parameters:
        """Parameters or sized coordinates, inside the narrower bounds."""
        if not self.bounds:
            return at
        lower = at.lower.copy()
        upper = at.upper.copy()
        for k, least, most in self.bounds:
            lower[k], upper[k] = np.clip([least, most], lower[k], upper[k])
        return replace(at, lower=lower, upper=upper).at(at.values)


FREE = Restraint()


class _State(NamedTuple):
    """The model at a point, the penalty's residual there, and the statistic with that in it."""

    model: FloatArray
    pull: float
    statistic: float


class Refits:
    """Refits of one model to one set of data. Each starts at parameters, and returns those.

    If a restraint moves a shape from its start, the components keep their sizes.
    """

    def __init__(self, separable: Separable, misfit: Misfit, tolerance: float = TOLERANCE) -> None:
        self._tolerance = tolerance
        self._separable = separable
        self._misfit = misfit

    def residuals(self, values: FloatArray) -> FloatArray:
        """At these parameters, without evaluating the model if their shapes were met lately."""
        return self._misfit.residuals(self._separable.model_at(values))

    def statistic(self, values: FloatArray) -> float:
        """The sum of their squares."""
        return norm(self.residuals(values)) ** 2

    def of_amplitudes(self, start: FloatArray, restraint: Restraint) -> FloatArray:
        """The end of a few steps in the sizes and their ratios alone, which may fall short."""
        linear = self._separable.linear
        ratios = set(linear.factors) - set(linear.scales)
        variables = restraint.applied_to(self._separable.sized(start).variables)
        sized = Sized(
            variables.holding_numbers([k for k in self._separable.shapes if k not in ratios])
        )
        end, _ = self._steps(sized, restraint.penalty, _SIZE_STEPS, _SHORT)
        return self._separable.values_of(end)

    def of_all(self, start: FloatArray, restraint: Restraint = FREE) -> FloatArray:
        """The end of a refit."""
        values, has_arrived = self._by_steps(start, restraint)
        return values if has_arrived else self._by_optimiser(values, restraint)

    def to_minimum(self, start: FloatArray) -> tuple[FloatArray, bool]:
        """The end of a plain refit, and whether it is a minimum. An optimiser's end is checked."""
        values, has_arrived = self._by_steps(start, FREE)
        if has_arrived:
            return values, True
        return self.confirmed(self._by_optimiser(values, FREE), FREE)

    def confirmed(self, values: FloatArray, restraint: Restraint) -> tuple[FloatArray, bool]:
        """Check that a refit did not stop short.

        Returns the same array if it did not, or else where it leads; and whether that is a minimum.
        """
        objective, at, values_of = self._in_best_coordinates(values, restraint)
        checked = check_convergence(objective, at)
        if not checked.failure and max(checked.decrease, checked.predicted_decrease) < _SHORT:
            return values, True
        minimum = minimise(objective, checked.parameters, [trust_region])
        return values_of(minimum.parameters.values), not minimum.failure

    def _by_optimiser(self, values: FloatArray, restraint: Restraint) -> FloatArray:
        for _ in range(2):  # again if an amplitude has met its far bound, or has left it
            was_cut_off = self._separable.is_cut_off(values)
            objective, at, values_of = self._in_best_coordinates(values, restraint)
            tolerance = self._tolerance / max(self.statistic(values), 1.0)
            end, _ = trust_region(objective, at, _OPTIMISER_STEPS, tolerance)
            values = values_of(end)
            if self._separable.is_cut_off(values) == was_cut_off:
                break
        is_at_zero = self._misfit.counted is not None and self._separable.model_at(values).min() < 0
        return self._by_steps(values, restraint)[0] if is_at_zero else values  # which can slide

    def _by_steps(self, start: FloatArray, restraint: Restraint) -> tuple[FloatArray, bool]:
        """The parameters that plain steps lead to, and whether the minimum is there."""
        sized = Sized(restraint.applied_to(self._separable.sized(start).variables))
        values = self._separable.values_of(sized)
        if self._separable.is_cut_off(values):
            return values, False
        end, has_arrived = self._steps(sized, restraint.penalty, _MOST_STEPS, self._tolerance)
        values = self._separable.values_of(end)
        return values, has_arrived and not self._separable.is_cut_off(values)

    def _steps(
        self, at: Sized, penalty: Penalty | None, most: int, tolerance: float
    ) -> tuple[Sized, bool]:
        """The lowest point that steps reach, and whether no step from there gains more."""
        ridge = np.full(at.variables.values.size, _RIDGE)
        here = self._state(at, penalty)
        is_near_zero = is_forbidden(self._misfit, here.model)
        for _ in range(most):
            linear = self._linearised(at, here, penalty)
            if linear is None:
                break
            if not is_near_zero:
                step = gauss_newton_step(at.variables, linear.residuals, linear.jacobian, ridge)
                if step.predicted_decrease < tolerance:
                    return at, not step.limited_by_ridge
                whole = self._separable.model_of_sizes(at.at(at.variables.values + step.change))
                is_near_zero = is_forbidden(self._misfit, whole)
            if is_near_zero:
                step = linear.step(ridge)
            decrease = step.predicted_decrease + price_paid(self._misfit, here.model)
            if abs(decrease) < tolerance:
                return at, not step.limited_by_ridge
            for share in _SHARES:
                moved = at.at(at.variables.values + share * step.change)
                if is_near_zero:
                    moved = self._lifted(moved, linear, ridge)
                there = self._state(moved, penalty)
                predicted = share * (2 - share) * max(decrease, 0.0)
                if here.statistic - there.statistic > _DELIVERED * predicted:
                    break
            else:
                break
            at = moved
            here = there
        return at, False

    def _lifted(self, at: Sized, linear: Linearised, ridge: FloatArray) -> Sized:
        def model(coordinates: FloatArray) -> FloatArray:
            return self._separable.model_of_sizes(at.at(coordinates))

        return Sized(linear.lifted(at.variables, model, ridge))

    def _state(self, at: Sized, penalty: Penalty | None) -> _State:
        model = self._separable.model_of_sizes(at)
        pull = penalty(self._separable.values_of(at)) if penalty else 0.0
        return _State(model, pull, norm(self._misfit.residuals(model)) ** 2 + pull * pull)

    def _linearised(self, at: Sized, here: _State, penalty: Penalty | None) -> Linearised | None:
        """The working residuals have the penalty last. None if a derivative cannot be taken."""
        separable = self._separable
        residuals, factors = self._misfit.working(here.model)
        residuals = np.append(residuals, here.pull)
        jacobian = np.zeros((residuals.size, at.variables.values.size), order="F")
        slopes = separable.slopes_of_scales(at)
        values = separable.values_of(at) if slopes else at.variables.values
        for k, slope in slopes.items():
            jacobian[:-1, k] = factors * slope.of_model
            if penalty is not None:
                moved = values + slope.step * slope.of_values
                jacobian[-1, k] = (penalty(moved) - here.pull) / slope.step
        for k in sorted(set(np.flatnonzero(~at.variables.held).tolist()) - set(slopes)):
            nearby = separable.nearby(at, k)
            if nearby is None:
                return None
            step = nearby[k] - at[k]
            jacobian[:-1, k] = factors * (separable.model_of_sizes(nearby) - here.model) / step
            if penalty is not None:
                jacobian[-1, k] = (penalty(separable.values_of(nearby)) - here.pull) / step
        if not norm(residuals) + norm(jacobian.ravel("K")) < np.inf:
            return None
        return Linearised(at.variables, here.model, factors, residuals, jacobian)

    def _in_best_coordinates(
        self, values: FloatArray, restraint: Restraint
    ) -> tuple[Objective, Parameters, Function]:
        """The objective and the start for an optimiser, and the way back to the parameters.

        Sized coordinates have a kink where an amplitude's far bound cuts in, so there the
        parameters themselves serve better.
        """
        separable = self._separable
        sized = separable.sized(values)
        is_plain = separable.is_cut_off(values)

        def values_of(variables: FloatArray) -> FloatArray:
            if is_plain:
                return separable.parameters.clip(variables)
            return separable.values_of(sized.at(variables))

        objective = Objective.of_model(separable.model_at, self._misfit, restraint.penalty)
        start = separable.parameters.at(values) if is_plain else sized.variables
        return objective.of_variables(values_of), restraint.applied_to(start), values_of
