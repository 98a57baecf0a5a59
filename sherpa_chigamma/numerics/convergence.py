"""The one rule for "converged": a point is a minimum if a search around it finds nothing lower.

An optimiser's own report is never believed, since each stops on a test of its own progress, which
is also slow in a narrow valley or on flat ground. `check_convergence` looks for a lower point:

1. It moves each parameter alone, by about 1σ to each side.
2. It moves them together, along the Gauss-Newton step, and backtracks if that overshoots.
3. If that step predicts a decrease and delivers none, one parameter may sit on a kink and spoil it.
   So the step is tried again without each parameter in turn.

The point fails if the lowest of those trials is lower by more than `TOLERANCE`. A predicted
decrease alone does not fail it, but tells `minimise` to go on; and that fails a fit which it had to
leave unfinished. This is MINUIT's criterion (James & Roos 1975, Comput. Phys. Commun. 10, 343),
with each prediction put to the test.

Flat ground has nothing lower nearby either. So a fit with an insensitive parameter has not
converged, unless a bound may explain that. The minimum is a local one.

If any trial takes a Poisson model below 0, the check starts again with steps that keep it at 0 or
more (`nonnegative`). They rest on the model's derivatives, since the residuals have none at 0.
"""

import math
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from ..core.types import BoolArray, FloatArray
from .derivatives import Sensitivity, bounds_reached, jacobian_of, sensitivities
from .gauss_newton import Step, gauss_newton_step
from .nonnegative import Linearised, is_forbidden, prices_paid
from .problem import Function, Objective, OfModel, Parameters

#: A point is a minimum if the statistic cannot fall by this much: it is within a tenth of σ.
TOLERANCE = 1e-2
#: A fit goes on until the statistic cannot fall by this much: a hundredth of σ.
TARGET = 1e-4

_LARGE = 1e4  # optimisers stop on a relative change, so above this statistic both limits grow
_TOO_LARGE = 1e15  # rounding of such a statistic hides a change of 1σ

_BACKTRACKING = (1.0, 0.5, 0.1, 0.01, 0.001)  # the shares of a step that are tried
_RIDGE = 10.0  # times the error of a derivative
_SLIGHT_RIDGE = 1e-7  # the same, for a second try that only keeps the step finite
_OVERSHOOT = 10.0  # a step that rises this many times what it was to fall has left a curved valley
_LEADING = 0.1  # a parameter leads a step if it moves this share of what any other does, in σ
_WELL_DETERMINED = 0.1  # the least singular value of unit columns: correlations below 0.99

_INSENSITIVE = (
    "The fit does not vary with {}, so any value is as good. Freeze what has no effect, or start "
    "from other values."
)
_STEPWISE = "Small changes of {} have no effect, so a better fit may be missed. Try other starts."
_DIVERGING = (
    "The fit may have no minimum in {}, which the data hardly constrain. Freeze one, or use a "
    "simpler model."
)


def differs(first: float, second: float) -> bool:
    """Whether two values of a statistic differ by more than the tolerance."""
    return abs(first - second) > _grown(TOLERANCE, min(first, second))


def _grown(limit: float, statistic: float) -> float:
    return limit * max(1.0, abs(statistic) / _LARGE)


@dataclass(frozen=True)
class Minimum:
    """The lowest point that a check found, and whether the point that it checked is a minimum.

    Attributes
    ----------
    parameters, statistic
        The lowest point, and the statistic there. All the rest is of the point that was checked,
        which is within a tenth of σ of it unless there is a `failure`.
    failure : str or None
        Why the point is no minimum.
    decrease : float
        How much lower `statistic` is than that of the point that was checked.
    predicted_decrease : float
        What the Gauss-Newton step predicted. Infinite for a statistic that has no residuals.
    insensitive, stepwise : tuple of str
        The parameters that have no effect; and those that have none over small steps.
    unidentifiable_at_bound : bool
        Whether the insensitive ones are so at a true minimum, as a line's position is when its
        amplitude is at its bound of 0.
    leading : tuple of str
        The parameters that the Gauss-Newton step moves most.
    is_diverging : bool
        Whether those may be running off along a curved valley that has no bottom.
    is_near_zero : bool
        Whether a trial took the model below 0, where it may not go.
    jacobian : ndarray or None
        Of the residuals, at the point that was checked.
    effects : tuple of Sensitivity
        What each parameter does to them there.
    evaluations : int
        Those that optimisers made on the way here.
    """

    parameters: Parameters
    statistic: float
    failure: str | None = None
    decrease: float = 0.0
    predicted_decrease: float = 0.0
    insensitive: tuple[str, ...] = ()
    stepwise: tuple[str, ...] = ()
    unidentifiable_at_bound: bool = False
    leading: tuple[str, ...] = ()
    is_diverging: bool = False
    is_near_zero: bool = False
    jacobian: FloatArray | None = None
    effects: tuple[Sensitivity, ...] = ()
    evaluations: int = 0

    @property
    def converged(self) -> bool:
        """Whether this is a minimum in all the parameters."""
        if self.failure:
            return False
        return self.unidentifiable_at_bound or not self.insensitive

    @property
    def target(self) -> float:
        """The least decrease that is worth another run of an optimiser."""
        return _grown(TARGET, self.statistic)

    @property
    def is_on_target(self) -> bool:
        """Whether neither the trials nor the prediction leave anything to go on for."""
        return not self.failure and max(self.decrease, self.predicted_decrease) <= self.target

    @property
    def is_clear(self) -> bool:
        """Whether it is on target, with no bound and no kink nearby."""
        if self.is_near_zero or not (self.is_on_target and self.converged and self.decrease == 0):
            return False
        is_smooth = all(each.is_smooth for each in self.effects)
        return is_smooth and bool(np.isnan(bounds_reached(self.parameters, self.effects)).all())

    @property
    def predicts_lower(self) -> bool:
        """Whether the predicted decrease is more than the tolerance."""
        return self.predicted_decrease > _grown(TOLERANCE, self.statistic)

    @property
    def diverging(self) -> tuple[str, ...]:
        """The parameters that may have no minimum."""
        return self.leading if self.is_diverging else ()

    @property
    def doubts(self) -> list[str]:
        """Sentences that name the parameters whose values may mean nothing."""
        sentences = (
            (self.insensitive, _INSENSITIVE),
            (self.stepwise, _STEPWISE),
            (self.diverging, _DIVERGING),
        )
        return [sentence.format(", ".join(names)) for names, sentence in sentences if names]

    @property
    def message(self) -> str:
        """The outcome in words."""
        return " ".join(filter(None, [self.failure, *self.doubts])) or "converged"


def better(first: Minimum, second: Minimum) -> Minimum:
    """The lower of two fits. Of two equally low, the first, unless only the second converged."""
    if differs(first.statistic, second.statistic):
        return min(first, second, key=attrgetter("statistic"))
    if second.converged and not first.converged:
        return second
    return first


@np.errstate(all="ignore")  # a trial may lie where the model is not finite
def check_convergence(objective: Objective, at: Parameters) -> Minimum:
    """Judge whether the parameters are at a minimum. No optimiser is run."""
    centre = objective.function(at.values)
    statistic = objective.statistic_of(centre)
    if statistic == math.inf:
        return Minimum(at, statistic, "The statistic is not finite.")
    if abs(statistic) >= _TOO_LARGE:
        return Minimum(at, statistic, "The statistic is too large to show a minimum.")

    if objective.made_of is None or objective.made_of.misfit.counted is None:
        return _judged(_Neighbours(objective, at, centre))
    try:
        return _judged(_Neighbours(_stopping_below_zero(objective.made_of), at, centre))
    except _BelowZero:
        trials = _NeighboursAtZero(objective, objective.made_of, at, centre)
        minimum = _judged(trials)
        return replace(minimum, is_near_zero=True, jacobian=trials.jacobian_of_residuals())


class _BelowZero(Exception):
    """A trial has gone there."""


def _stopping_below_zero(parts: OfModel) -> Objective:
    def model(values: FloatArray) -> FloatArray:
        heights = parts.model(values)
        if is_forbidden(parts.misfit, heights):
            raise _BelowZero
        return heights

    return Objective.of_model(model, parts.misfit, parts.penalty)


def _judged(trials: "_Neighbours") -> Minimum:
    at, centre, statistic = trials.at, trials.centre, trials.start
    effects = trials.move_each_alone()
    insensitive = np.array([each.one_sigma is None for each in effects]) & ~at.held
    if trials.objective.is_scalar:
        step = None
        jacobian = None
        stepwise = [False] * len(effects)  # a scalar has no slope at any minimum
    else:
        jacobian = jacobian_of(effects, centre.size)
        step = trials.move_together(jacobian, np.array([each.accuracy for each in effects]))
        stepwise = [bool(each.one_sigma and not each.local) for each in effects]

    decrease = statistic - trials.least
    is_held_at_zero = step is not None and step.limited_by_room
    failure = None
    if trials.found_lower:
        failure = f"The statistic can still fall by {decrease:.2g} or more."
    return Minimum(
        at.at(trials.lowest),
        trials.least,
        failure,
        decrease,
        predicted_decrease=step.predicted_decrease if step else math.inf,
        insensitive=at.named(insensitive),
        stepwise=at.named(stepwise),
        unidentifiable_at_bound=bool(insensitive.any())
        and (is_held_at_zero or _has_vanished(at, effects, statistic)),
        leading=at.named(step.in_sigma > _LEADING * step.in_sigma.max()) if step else (),
        is_diverging=trials.overshot and not trials.found_lower,
        jacobian=jacobian,
        effects=tuple(effects),
    )


def _has_vanished(at: Parameters, effects: list[Sensitivity], statistic: float) -> bool:
    """Whether a component may have no effect by right.

    That is so if nothing is left to fit, or if any free parameter is at a bound, since that may be
    its amplitude.
    """
    fit_is_perfect = 0 <= statistic < TOLERANCE
    at_bound = ~np.isnan(bounds_reached(at, effects)) & ~at.held
    return fit_is_perfect or bool(at_bound.any())


class _Neighbours:
    """The search for a lower point around `at`, which keeps the lowest that it sees."""

    def __init__(self, objective: Objective, at: Parameters, centre: FloatArray) -> None:
        self.objective = objective
        self.at = at
        self.centre = centre
        self.start = objective.statistic_of(centre)
        self.lowest = at.values
        self.least = self.start
        self.overshot = False

    @property
    def found_lower(self) -> bool:
        """Whether any trial was lower by more than the tolerance."""
        return differs(self.start, self.least)

    def move_each_alone(self) -> list[Sensitivity]:
        """Find what each parameter does, and take the points of its 1σ step as trials."""
        effects = sensitivities(self.objective.function, self.at, self.centre)
        for each in effects:
            if each.one_sigma:
                for point, change in zip(
                    each.one_sigma.points, each.one_sigma.changes, strict=True
                ):
                    self._keep(point, self.objective.statistic_of(self.centre + change))
        return effects

    def move_together(self, jacobian: FloatArray, accuracy: FloatArray) -> Step:
        """Try the Gauss-Newton step, and others like it where that one may mislead. Returns it."""
        step = self._step(jacobian, _RIDGE * accuracy)
        whole_step_rise = 0.0
        if self._is_worth_a_try(step):
            whole_step_rise = self._backtrack(step)
        if step.limited_by_ridge:
            # The valley may be real, and only too narrow for the derivatives to prove it.
            self._backtrack(self._step(jacobian, _SLIGHT_RIDGE * accuracy))
        if differs(self.start, self.start - step.predicted_decrease) and not self.found_lower:
            self.overshot = whole_step_rise > _OVERSHOOT * max(step.predicted_decrease, 1.0)
            for k in np.flatnonzero(jacobian.any(axis=0)):
                without_one = jacobian.copy()
                without_one[:, k] = 0.0
                self._backtrack(self._step(without_one, _RIDGE * accuracy))
        return step

    def _step(self, jacobian: FloatArray, ridge: FloatArray) -> Step:
        return gauss_newton_step(self.at, self.centre, jacobian, ridge)

    def _is_worth_a_try(self, step: Step) -> bool:
        """However little it gains, a step onto a bound is: a column of 0 should read 0."""
        end = self.at.values + step.change
        on_a_bound = (end <= self.at.lower) | (end >= self.at.upper)
        return step.predicted_decrease > TARGET or bool((on_a_bound & (step.change != 0)).any())

    def _end_of(self, change: FloatArray) -> FloatArray:
        return self.at.clip(self.at.values + change)

    def _backtrack(self, step: Step) -> float:
        """Try less and less of a step until it goes down. Returns the whole step's rise."""
        rises = []
        for share in _BACKTRACKING:
            point = self._end_of(share * step.change)
            statistic = self.objective(point)
            self._keep(point, statistic)
            rises.append(statistic - self.start)
            if statistic < self.start:
                break
        return rises[0]

    def _keep(self, point: FloatArray, statistic: float) -> None:
        if statistic < self.least:
            self.lowest = point
            self.least = statistic


class _NeighboursAtZero(_Neighbours):
    """The same on the working residuals, with steps that keep the model at 0 or more."""

    def __init__(
        self, objective: Objective, parts: OfModel, at: Parameters, centre: FloatArray
    ) -> None:
        super().__init__(objective, at, centre)
        self._parts = parts
        heights = parts.model(at.values)
        residuals, factors = parts.misfit.working(heights)

        def in_sigma(values: FloatArray) -> FloatArray:
            scaled = factors * parts.model(values)
            return scaled if parts.penalty is None else np.append(scaled, parts.penalty(values))

        self._effects = sensitivities(in_sigma, at, in_sigma(at.values))
        self._ridge = _RIDGE * np.array([each.accuracy for each in self._effects])
        residuals = np.append(residuals, centre[heights.size :])
        jacobian = jacobian_of(self._effects, centre.size)
        self._linear = Linearised(at, heights, factors, residuals, jacobian)

    def move_each_alone(self) -> list[Sensitivity]:
        for each in self._effects:
            for point in each.one_sigma.points if each.one_sigma else ():
                self._keep(point, self.objective(point))
        return self._effects

    def move_together(self, jacobian: FloatArray, accuracy: FloatArray) -> Step:
        step = super().move_together(jacobian, accuracy)
        # The price leaves an optimiser just below 0. The point above it is as good, and is allowed.
        lifted = self._end_of(self.lowest - self.at.values)
        if not differs(statistic := self.objective(lifted), self.least):
            self.lowest, self.least = lifted, statistic
        return step

    def jacobian_of_residuals(self) -> FloatArray:
        """That of the true ones, as any other check gives it."""
        linear = self._linear
        ratios = np.nan_to_num(self._parts.misfit.slopes(linear.heights) / linear.factors)
        jacobian = linear.jacobian.copy()
        jacobian[: ratios.size] *= ratios[:, None]
        return jacobian

    def _step(self, jacobian: FloatArray, ridge: FloatArray) -> Step:
        step = replace(self._linear, jacobian=jacobian).step(ridge)
        saved = float(prices_paid(self._parts.misfit, self._linear.heights[None])[0])
        return replace(step, predicted_decrease=step.predicted_decrease + saved)

    def _is_worth_a_try(self, step: Step) -> bool:
        return True

    def _end_of(self, change: FloatArray) -> FloatArray:
        end = self.at.at(self.at.values + change)
        return self._linear.lifted(end, self._parts.model, self._ridge).values


@np.errstate(all="ignore")
def plainly_converged(residuals: Function, values: FloatArray, steps: FloatArray) -> BoolArray:
    """Which of many small fits are on target, judged all at once.

    This is a quick form of the check that passes only smooth and well-determined minima. Give the
    others to `minimise`. `values` has a row for each fit, far from any bound, and `residuals` gives
    a row for each. `steps`, in the same shape as `values`, are small beside σ.
    """
    centre = residuals(values)
    shifts = [steps * axis for axis in np.eye(values.shape[1])]  # one for each parameter
    changes = [(residuals(values + shift) - residuals(values - shift)) / 2 for shift in shifts]
    lengths = [np.linalg.norm(change, axis=1, keepdims=True) for change in changes]

    # The Gauss-Newton step would remove the part of the residuals that the columns of J span.
    jacobians = np.stack(changes, axis=-1) / np.stack(lengths, axis=-1)
    jacobians = np.nan_to_num(jacobians, posinf=0.0, neginf=0.0)
    bases, singular_values, _ = np.linalg.svd(jacobians, full_matrices=False)
    predicted_decrease = np.square(np.einsum("fb,fbp->fp", centre, bases)).sum(axis=1)
    passed = (predicted_decrease <= TARGET) & (singular_values[:, -1] > _WELL_DETERMINED)

    statistic = np.square(centre).sum(axis=1)
    for shift, length in zip(shifts, lengths, strict=True):
        one_sigma = shift / length
        for moved in (values - one_sigma, values + one_sigma):
            passed &= np.square(residuals(moved)).sum(axis=1) > statistic
    return np.asarray(passed)
