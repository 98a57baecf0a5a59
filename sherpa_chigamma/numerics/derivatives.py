"""Finite differences whose steps are set by the function, and not by a parameter's value.

The textbook step is a small share of the parameter's value. That fails for a time in mission
seconds, or an amplitude that starts at 1e-14, since a value depends on an origin and a unit. So we
search for the steps, in the spirit of Gill, Murray, Saunders & Wright (1983, SIAM J. Sci. Stat.
Comput. 4, 310). For each parameter in turn:

1. Find the *1σ step*, which changes the function by a vector of length 1. It grows from below,
   since a step that is far too long looks like any other: a line that has moved off its data
   changes no more. If no step changes anything, the parameter is *insensitive*.
2. Shorten that step until the function is nearly straight over it, and take the derivative there.
   How much it had to be shortened gives the *linear range*. If short steps change nothing though
   long ones do, as for the edge of a box, the parameter is *stepwise* and has no derivative.

Every difference uses two points and the centre, so that it measures a curvature as well as a slope.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.types import FloatArray
from .problem import Function, Parameters, from_first_to_last, norm

# Changes of the function, in σ unless they are said to be relative.
_ROUNDING = 1e-13  # relative to the function: a smaller change is rounding error
_CLEAR = 1e-7  # a change of this much, relative or in σ, has six good digits
_NO_EFFECT = 1e-4  # a parameter that can change no more is insensitive

# Curvatures: the second-order change over a step, as a share of the first-order change.
_LINEAR = 1e-8  # none, to within rounding
_MAYBE_LINEAR = 1e-4  # so little over 1σ that a much longer step is worth a try
_STRAIGHT = 1e-3  # the error of the slope, which goes as its square, is about 1e-6
_PARABOLIC = 0.3  # up to here, the curvature grows in proportion to the step
_LEVELLING = 0.5  # the function is beginning to level off

# Steps, relative to the parameter's value. They only begin or end a search.
_TEXTBOOK_STEP = 1e-5
_SHORTEST_STEP = 1e-14  # about the least that changes a number
_LONGEST_STEP = 1e8  # if this changes nothing, nothing will
_STEP_FROM_ZERO = 1e-30  # below any unit that is in use

_MOST_GROWTH = 1e6  # of a step at once, so that it cannot leap far past the 1σ step
_MOST_TRIALS = 60  # enough to cross the range of floating-point numbers
_MOST_LEVELLING_TRIALS = 4  # after so many, the function will not reach 1σ
_JUMP = 1.02  # a bracket this narrow that holds no 1σ step holds a jump
_SHORTENING = 10.0
_MOST_SHORTENING = 1e-5  # of the 1σ change: a function that is still curved has a kink
_AGREEMENT = 1e-3  # relative: two slopes that are closer are the same
_LEAST_SLOPE = 1e-3  # of the mean slope over 1σ: a smaller derivative is the tread of a stair
NEAR_BOUND = 1e-3  # σ
_KINK = 1.5  # times the curvature that a smooth function would have

# Of more parameters than this, most are one spectrum's, so only the bins that change are kept.
_MANY = 16

# Limits on the relative error of a derivative. Some models keep only single precision.
_LINEAR_ACCURACY = 1e-12
_ACCURACY = 1e-5


class Difference:
    """How a function changes over a step in the parameter number `k`.

    The two points lie a step to each side. Near a bound they both lie on the side that has room.

    Attributes
    ----------
    points : list of ndarray
        The parameters at the two points.
    asked, step : float
        The step that was asked for, and the one that was taken. Bounds can shorten it, and rounding
        can lengthen it.
    size : float
        The length of the larger change.
    """

    def __init__(
        self, function: Function, at: Parameters, centre: FloatArray, k: int, step: float
    ) -> None:
        self.asked = step
        value = float(at.values[k])
        ends = _two_points(value, step, float(at.lower[k]), float(at.upper[k]))
        self.points = [at.values.copy(), at.values.copy()]
        for point, end in zip(self.points, ends, strict=True):
            point[k] = end
        self._changes = [function(point) - centre for point in self.points]
        self._length, self._reach = centre.size, slice(None)
        if at.values.size > _MANY:
            is_changed = (self._changes[0] != 0) | (self._changes[1] != 0)
            self._reach = from_first_to_last(is_changed)
            self._changes = [each[self._reach].copy() for each in self._changes]
        self._offsets = np.subtract(ends, value)
        self.step = abs(ends[1] - value)
        self.size = max(map(norm, self._changes))

    @property
    def changes(self) -> list[FloatArray]:
        """The function at the two points, less its value at the centre."""
        return list(map(self._whole, self._changes))

    @property
    def slope(self) -> FloatArray:
        """The derivative, at the centre, of the parabola through the three points."""
        return self._whole(self._slope)

    def _whole(self, kept: FloatArray) -> FloatArray:
        if kept.size == self._length:
            return kept
        whole = np.zeros(self._length)
        whole[self._reach] = kept
        return whole

    @cached_property
    def _slope(self) -> FloatArray:
        a, b = self._offsets
        change_a, change_b = self._changes
        slope: FloatArray = change_a * (b / a / (b - a)) - change_b * (a / b / (b - a))
        return slope

    @cached_property
    def curvature(self) -> float:
        """The parabola's second-order change over the step, as a share of its first-order one."""
        a, b = self._offsets
        change_a, change_b = self._changes
        first_order = norm(self._slope)
        if not 0 < first_order < math.inf:
            return math.inf
        second_order = norm(change_b / b - change_a / a) * abs(b / (b - a))
        return float(second_order / first_order)


def _two_points(value: float, step: float, lower: float, upper: float) -> tuple[float, float]:
    # Four units in the last place keep the points apart, and 1e-150 can still be squared.
    step = max(step, 4 * math.ulp(value), 1e-150)
    if lower <= value - step and value + step <= upper:
        return value - step, value + step
    if upper - value >= value - lower:
        end = min(value + step, upper)
    else:
        end = max(value - step, lower)
    return (value + end) / 2, end


@dataclass(frozen=True)
class Sensitivity:
    """What one parameter does to a function.

    Attributes
    ----------
    one_sigma : Difference or None
        Over the 1σ step, or as far as the parameter can move the function. None if the parameter
        is insensitive or held.
    local : Difference or None
        Over the step that gives the derivative. None if there is no derivative.
    linear_range : float
        The step over which the curvature would be 1: infinite for a linear parameter, and 0 if
        there is no derivative.
    """

    one_sigma: Difference | None = None
    local: Difference | None = None
    linear_range: float = 0.0

    @property
    def is_linear(self) -> bool:
        """Whether the function is linear in the parameter."""
        return self.linear_range == math.inf

    @property
    def accuracy(self) -> float:
        """A limit on the relative error of the derivative."""
        return _LINEAR_ACCURACY if self.is_linear else _ACCURACY

    @property
    def is_smooth(self) -> bool:
        """Whether the curvature over 1σ is what that at the centre foretells: there is no kink."""
        if self.one_sigma is None or self.local is None:
            return False
        foretold = self.local.curvature * self.one_sigma.step / self.local.step
        return self.one_sigma.curvature <= _KINK * foretold + _STRAIGHT

    def of(self, function: Function, at: Parameters, centre: FloatArray, k: int) -> "Sensitivity":
        """What the parameter does to a function that is much like this one, over the same steps."""
        one_sigma, local = (
            each and Difference(function, at, centre, k, each.asked)
            for each in (self.one_sigma, self.local)
        )
        return Sensitivity(one_sigma, local, self.linear_range)


def sensitivities(
    function: Function, at: Parameters, centre: FloatArray, slack: float = 2.0
) -> list[Sensitivity]:
    """What each parameter does to `function`, whose value at the parameters is `centre`.

    The change over a 1σ step is within a factor `slack` of 1.
    """
    held = at.held
    results = [Sensitivity()] * held.size
    with np.errstate(all="ignore"):
        for k in np.flatnonzero(~held).tolist():
            results[k] = _StepSearch(function, at, centre, k, slack).sensitivity()
    if all(each.one_sigma for each, is_held in zip(results, held, strict=True) if not is_held):
        return results
    # A line far from its data has an insensitive amplitude. Its position then seems stepwise, as a
    # blind leap can land it on the data. That is luck, so the position is insensitive too.
    return [each if each.local else Sensitivity() for each in results]


class _StepSearch:
    """The search for the steps of one parameter."""

    def __init__(
        self, function: Function, at: Parameters, centre: FloatArray, k: int, slack: float
    ) -> None:
        self._arguments = function, at, centre, k
        self._magnitude = abs(float(at.values[k]))
        self._length = norm(centre)
        self._slack = slack

    def sensitivity(self) -> Sensitivity:
        """Find both steps."""
        textbook = self._textbook_difference()
        if textbook:
            first_step = textbook.step / textbook.size
        else:
            first_step = _SHORTEST_STEP * self._magnitude or _STEP_FROM_ZERO
        one_sigma = self._one_sigma_difference(first_step)
        if one_sigma is None or one_sigma.size <= _NO_EFFECT:
            return Sensitivity()
        if long := self._long_difference_if_linear(one_sigma):
            return Sensitivity(one_sigma, long, math.inf)
        return self._with_derivative(one_sigma, textbook)

    def _over(self, step: float) -> Difference:
        return Difference(*self._arguments, step)

    def _textbook_difference(self) -> Difference | None:
        """The textbook step saves most of the search, if its result shows that it suits."""
        trial = self._over(_TEXTBOOK_STEP * (self._magnitude or 1.0))
        is_clear = trial.size > _CLEAR * max(self._length, 1.0)
        if is_clear and trial.size < 1 and trial.curvature < _STRAIGHT:
            return trial
        return None

    def _one_sigma_difference(self, step: float) -> Difference | None:
        """Lengthen a step until it changes the function by 1σ, or never will."""
        shorter: Difference | None = None
        levelling: list[Difference] = []
        for _ in range(_MOST_TRIALS):
            trial = self._over(step)
            if trial.size >= 1 / self._slack:
                if bracketed := self._bisect(shorter, trial):
                    return bracketed
                break
            shorter = trial
            has_effect = trial.size > _ROUNDING * self._length
            if has_effect and trial.size > _CLEAR and trial.curvature > _LEVELLING:
                levelling.append(trial)
            stopped_by_bounds = trial.step < step / 2
            stays_flat = not has_effect and step > _LONGEST_STEP * max(self._magnitude, 1.0)
            if stopped_by_bounds or stays_flat or len(levelling) == _MOST_LEVELLING_TRIALS:
                break
            step = _proportional_step(trial)
        # It cannot reach 1σ. The step at which it began to level off is the one that has meaning.
        # The rounding of a model in single precision looks like levelling too, so pass over that.
        return next((each for each in levelling if each.size > _NO_EFFECT), shorter)

    def _bisect(self, shorter: Difference | None, trial: Difference) -> Difference | None:
        """Close in on the 1σ step from a `trial` that reached it. None if it is never finite.

        At a jump, the result is the shortest step that crosses the jump.
        """
        too_short = shorter.step if shorter else 0.0
        too_long = math.inf
        across_jump = None
        for _ in range(_MOST_TRIALS):
            if 1 / self._slack <= trial.size <= self._slack:
                return trial
            if trial.size < 1:
                too_short = trial.step
            elif trial.step >= too_long:  # rounding allows no shorter step
                break
            else:
                too_long = trial.step
                if trial.size < math.inf:
                    across_jump = trial
            if too_long < _JUMP * too_short:
                break
            trial = self._over(_well_inside(_proportional_step(trial), too_short, too_long))
        return across_jump

    def _long_difference_if_linear(self, one_sigma: Difference) -> Difference | None:
        """If the function is linear, a long step gives its derivative with the most digits."""
        if one_sigma.curvature >= _MAYBE_LINEAR:
            return None
        long = self._over(_MOST_GROWTH * one_sigma.step)
        same_slope = norm(long.slope - one_sigma.slope) < _AGREEMENT * norm(one_sigma.slope)
        if not (same_slope and long.curvature < _LINEAR):
            return None
        if long.step < long.asked / 2 and not self._is_straight_to_both_bounds(long):
            return None
        return long

    def _is_straight_to_both_bounds(self, long: Difference) -> bool:
        """A step that a bound cuts short lies to one side. A table may have a kink on the other."""
        function, at, centre, k = self._arguments
        point = at.values.copy()
        point[k] = at.lower[k] if long.points[1][k] > at.values[k] else at.upper[k]
        foretold = long.slope * (point[k] - at.values[k])
        return norm(function(point) - centre - foretold) <= _NO_EFFECT

    def _with_derivative(self, one_sigma: Difference, textbook: Difference | None) -> Sensitivity:
        """Shorten the 1σ step until it gives a derivative."""
        stepwise = Sensitivity(one_sigma)
        local = one_sigma
        while local.curvature > _PARABOLIC and local.size > _MOST_SHORTENING * one_sigma.size:
            shorter = self._over(local.step / _SHORTENING)
            if shorter.step > local.step / 2:  # rounding allows no shorter step: a jump is here
                return stepwise
            local = shorter
        # A function that is odd about the centre shows no curvature, but its range is finite.
        linear_range = local.step / max(local.curvature, _LINEAR_ACCURACY)
        if _STRAIGHT < local.curvature <= _PARABOLIC:
            local = textbook or self._over(_STRAIGHT * linear_range)
        change_by_slope = norm(local.slope) * one_sigma.step
        if not _LEAST_SLOPE * one_sigma.size < change_by_slope < math.inf:
            return stepwise
        return Sensitivity(one_sigma, local, linear_range)


def _proportional_step(trial: Difference) -> float:
    """The step that would give 1σ, if the change were in proportion to the step."""
    return trial.step / min(max(trial.size, 1 / _MOST_GROWTH), _MOST_GROWTH)


def _well_inside(step: float, too_short: float, too_long: float) -> float:
    """The step if it lies in the middle 80% of a bracket, in the logarithm; else the middle."""
    if too_short == 0:
        return step
    margin = (too_long / too_short) ** 0.1
    if too_short * margin < step < too_long / margin:
        return step
    return math.sqrt(too_short) * math.sqrt(too_long)


def jacobian_of(sensitivities: list[Sensitivity], size: int) -> FloatArray:
    """The derivatives of a function of `size` values, with 0 for a parameter that has none."""
    jacobian = np.zeros((size, len(sensitivities)), order="F")
    for k, each in enumerate(sensitivities):
        if each.local:
            jacobian[:, k] = each.local.slope
    return jacobian


def jacobian_over(function: Function, at: Parameters, steps: FloatArray) -> FloatArray:
    """The derivatives over given steps, with 0 for a parameter whose step is 0."""
    centre = function(at.values)
    jacobian = np.zeros((centre.size, steps.size))
    for k in np.flatnonzero(steps).tolist():
        jacobian[:, k] = Difference(function, at, centre, k, steps[k]).slope
    return jacobian


def bounds_reached(at: Parameters, sensitivities: Sequence[Sensitivity]) -> FloatArray:
    """The bound that each parameter is at, to a thousandth of σ; or NaN."""
    reached = np.full(at.values.size, np.nan)
    for k, each in enumerate(sensitivities):
        value = at.values[k]
        nearest = min(at.lower[k], at.upper[k], key=lambda bound: abs(value - bound))
        # A parameter that the data barely feel is within a fraction of σ of everything, so its
        # linear range and the room between its bounds limit what counts as near.
        sigma = each.one_sigma.step if each.one_sigma else 0.0
        scale = min(sigma, each.linear_range, at.upper[k] - at.lower[k])
        if abs(value - nearest) <= NEAR_BOUND * scale:
            reached[k] = nearest
    return reached
