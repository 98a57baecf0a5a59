"""The profile of a quantity: the least Δ at each of its values, with all else refitted.

A parameter is held at the value. Any other function of the parameters cannot be, so it is drawn
there by a penalty, one more residual that grows with the miss (Nocedal & Wright 2006, Numerical
Optimization, section 17.1). Wherever such a refit comes to rest, no parameters nearby give that
value with a lower Δ: it is a point of the profile, even if it misses its aim.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.types import FloatArray
from .refit import Point, Restraint, Trial
from .region import MANY_DECADES, Region, Work

_FELT = 0.25  # of Δ: a point that has risen by less says little of the quantity's scale
_NEARLY_ZERO = 0.01  # of the farthest value: a best value below this is no origin for a logarithm
_AT_BOUND = 1e-4  # relative: an optimiser stops just inside a bound
_NEAR_ENOUGH = 0.03  # of the way to an aim
_TINY = 1e-300  # stands in for 0 in a logarithm
_LARGEST_PLACE = 700.0  # whose exponential is still finite

_DECADES_FROM_ZERO = MANY_DECADES**3  # for a best value that may be 0, and so gives no scale
_FAR_IF_CANCELLING = 30.0  # times the best value; see `Region.is_cancelling`


@dataclass(frozen=True)
class Axis:
    """A scale that is 0 at an `origin`, rises outward, and crosses decades in even steps.

    It is linear within a `unit` of the origin, or else the logarithm of the ratio to the origin.
    """

    origin: float
    side: int
    unit: float | None = None

    def place(self, value: float) -> float:
        """The place of a value."""
        if self.unit is not None:
            return self.side * math.asinh((value - self.origin) / self.unit)
        logarithm = float(np.log(np.maximum(value / self.origin, _TINY)))  # NaN stays NaN
        return self._outward * logarithm

    def value(self, place: float) -> float:
        """The value at a place."""
        place = min(place, _LARGEST_PLACE)
        if self.unit is not None:
            return self.origin + self.side * self.unit * math.sinh(place)
        return self.origin * math.exp(self._outward * place)

    @property
    def _outward(self) -> int:
        return self.side if self.origin > 0 else -self.side


class Profile:
    """The profile of `function` over a region that has been surveyed.

    `least` and `most` are the quantity's own bounds, where it is known to have any. `parameter` is
    its number if it is one, and its bounds are then the region's.
    """

    def __init__(
        self,
        region: Region,
        function: Callable[[FloatArray], float],
        least: float = -math.inf,
        most: float = math.inf,
        parameter: int | None = None,
    ) -> None:
        self.region = region
        self.function = function
        self.parameter = parameter
        if parameter is not None:
            least = float(region.parameters.lower[parameter])
            most = float(region.parameters.upper[parameter])
        self.bounds = {-1: least, 1: most}
        self._values: dict[Point, float] = {}
        self._farthest: dict[int, tuple[Point, int, Point]] = {}  # by the best fit and the points

    def value(self, point: Point) -> float:
        """The quantity at a point."""
        if point not in self._values:
            self._values[point] = self.function(point.values)
        return self._values[point]

    def farthest(self, side: int) -> Point:
        """The point inside that lies farthest to the `side` of −1 or 1; of several, the lowest."""
        region = self.region
        best, seen, farthest = self._farthest.get(side, (None, 0, region.best))
        if best is not region.best:  # which has put some points outside
            seen, farthest = 0, region.best
        for each in filter(region.is_inside, region.points[seen:]):
            lead = side * (self.value(each) - self.value(farthest))
            if lead > 0 or (lead == 0 and each.statistic < farthest.statistic):
                farthest = each
        self._farthest[side] = region.best, len(region.points), farthest
        return farthest

    def axis(self, origin: Point, start: Point, side: int) -> Axis:
        """The scale for a search from `start`: a logarithm, if the quantity allows one."""
        zero = self.value(origin)
        first = self.value(start)
        has_one_sign = self.bounds[-1] >= 0 or self.bounds[1] <= 0
        if has_one_sign and 0 < _NEARLY_ZERO * abs(first) < abs(zero) and first != zero:
            return Axis(zero, side)
        return Axis(zero, side, abs(first - zero) or self._nearest_felt_change())

    def restraint(
        self, axis: Axis, aim: float, softness: float, may_hold_amplitude: bool = True
    ) -> Restraint:
        """What keeps the quantity at a place. A miss of `softness` costs a function 1σ."""
        if self.parameter is None or (self._is_an_amplitude and not may_hold_amplitude):
            return Restraint(penalty=lambda x: (axis.place(self.function(x)) - aim) / softness)
        target = min(max(axis.value(aim), self.bounds[-1]), self.bounds[1])
        return self.region.holding(self.parameter, target)

    def toward(self, axis: Axis, aim: float, start: Point, softness: float) -> Work[Point]:
        """The point of the profile at a place, or as near it as a refit from `start` gets."""
        if self._is_an_amplitude:
            # Moved alone, an amplitude can leave the valley by decades. So the rest go ahead.
            way = abs(axis.place(self.value(start)) - aim)
            (start,) = yield [Trial(start.values, self.restraint(axis, aim, softness, False))]
            if abs(axis.place(self.value(start)) - aim) < _NEAR_ENOUGH * way:
                return start
        (end,) = yield [Trial(start.values, self.restraint(axis, aim, softness))]
        return end

    def is_unbounded_at(self, point: Point, side: int) -> bool:
        """Whether a point has the quantity at its own bound on this side, or many decades out."""
        value = self.value(point)
        best = self.value(self.region.best)
        ahead, behind = self.bounds[side], self.bounds[-side]
        if side * (ahead - value) <= _AT_BOUND * min(abs(ahead), abs(ahead - best), abs(value)):
            return True
        if ahead == 0:
            return abs(value) < abs(best) / MANY_DECADES
        distance = side * (value - best)
        if distance <= _FAR_IF_CANCELLING * abs(best):
            return False
        times = distance / max(abs(best), self._nearest_felt_change())
        if self.region.is_cancelling(point):
            return times > _FAR_IF_CANCELLING
        if behind == 0 and self.is_unbounded_at(self.farthest(-side), -side):
            return times > _DECADES_FROM_ZERO
        # A floor that a model of 0 holds is 0 but for rounding, which gives no scale either.
        return times > MANY_DECADES and distance > MANY_DECADES * self._change_over_one_sigma()

    @property
    def _is_an_amplitude(self) -> bool:
        return self.parameter in self.region.separable.linear.amplitudes

    def _change_over_one_sigma(self) -> float:
        """The most that the quantity changes as one amplitude moves by 1σ from the best fit."""
        region, best = self.region, self.region.best
        (lengths,) = region.separable.parts(best.values[None]).lengths
        changes = [0.0]
        for k, length in zip(region.separable.amplitudes, lengths, strict=False):
            if length > 0:
                moved = best.values.copy()
                moved[k] += 1 / length
                changes.append(abs(self.function(region.parameters.clip(moved)) - self.value(best)))
        return float(np.nanmax(changes))

    def _nearest_felt_change(self) -> float:
        """The least change in the quantity at which Δ has clearly risen, inside if it has there."""
        region = self.region
        best = self.value(region.best)
        for points in (region.inside(), region.points):
            felt = [each for each in points if _FELT < region.delta(each) < math.inf]
            changes = [abs(self.value(each) - best) for each in felt]
            if changes := [each for each in changes if 0 < each < math.inf]:
                return min(changes)
        return abs(best) or 1.0
