"""The profile of any quantity: the least Δ at each of its values. Its ends are those of the region.

A quantity need not be a parameter, so it cannot be held. It is drawn to a target by a penalty, one
more residual that grows with the miss (Nocedal & Wright 2006, Numerical Optimization, section
17.1). Wherever such a refit comes to rest, no parameters nearby give that value with a lower Δ: it
is a point of the profile, even if it misses the target.

The search for an end starts at the farthest point that is known to be inside. It steps outward
until it leaves the region, and then closes in by false position on √Δ, which is linear in the
quantity if the fit is. It ends in one of four ways:

- *On the edge.* A trial has Δ at the level, and a check confirms that it did not stop short.
- *Open.* A point inside the region lies at the quantity's bound or many decades out, or the
  quantity can go no farther because a parameter that it depends on is at a bound.
- *At the quantity's own extreme,* if it has one inside the region, as a cosine does.
- *Failed,* in any other case. The farthest point inside then stands in for the end.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .refit import Penalty
from .region import EDGE, MANY_DECADES, Point, Region

_MOST_TRIALS = 40  # for one end: three or four are usual
_MOST_STARTS = 3  # a curved region can reach farthest in more than one place
_RIVAL = 0.6  # a point that lies this share of the way to an end may lead to a farther one,
_ELSEWHERE = 1.2  # if it is this many of the region's radii from that end
_SAME_END = 0.01  # of the way to an end: a point that lies less far beyond it needs no new search

_FELT = 0.25  # of Δ: a point that has risen by less says little of the profile's slope
_NEARLY_ZERO = 0.01  # of the farthest value: a best value below this is no origin for a logarithm
_DECADES_FROM_ZERO = MANY_DECADES**3  # for a best value that may be 0, and so gives no scale

_LEAST_STEP = 0.2  # σ
_MOST_GROWTH = 4.0  # of a step over the last
_INTO_BRACKET = 0.05  # the least share of a bracket that a trial keeps from its ends
_CREEPING = 3  # trials in a row on one side of the edge
_COLLAPSED = 2e-3  # σ: the outer end of so narrow a bracket was a refit that stopped short
_MOST_COLLAPSES = 3  # after which the profile seems to jump over its level
_BLOCKED = 0.1  # of a step: a refit that stays inside and gets less far can get no farther

# A penalty's softness is the miss that costs as much as 1σ. A stiff one makes a narrow valley that
# is hard to follow, so each is as soft as its purpose allows.
_SOFTNESS_OF_STEP = 0.05
_SOFTNESS_OF_LOGARITHM = 0.01
_SHORTFALL = 0.4 * EDGE  # of Δ, by which a refit near the edge may fall short of its target
_TINY = 1e-300  # stands in for 0 in a logarithm

#: A quantity's place on a scale that rises outward, and is 0 at the best fit.
Axis = Callable[[float], float]


@dataclass(frozen=True)
class End:
    """One end of an interval: the farthest value inside the region, or NaN if it is open."""

    value: float
    failed: bool = False


class _Trial(NamedTuple):
    """A point, with its `place` on the axis of a search and its √Δ."""

    point: Point
    place: float
    root: float


class Profile:
    """The profile of `function` over a region that has been surveyed.

    `least` and `most` are the quantity's own bounds, where it is known to have any.
    """

    def __init__(
        self,
        region: Region,
        function: Callable[[FloatArray], float],
        least: float = -math.inf,
        most: float = math.inf,
    ) -> None:
        self._region = region
        self._function = function
        self.least = least
        self.most = most
        self._values: dict[Point, float] = {}
        self._searched: dict[int, tuple[Point, float, End]] = {}

    def value(self, point: Point) -> float:
        """The quantity at a point."""
        if point not in self._values:
            self._values[point] = self._function(point.values)
        return self._values[point]

    def farthest(self, side: int) -> Point:
        """The point inside that lies farthest to the `side` of −1 or 1."""
        return self._by_reach(side)[0]

    def end(self, side: int) -> End:
        """The end on the `side` of −1 or 1. It is sought again only if new points call for that."""
        if self._is_open(self.farthest(side), side):
            return End(math.nan)
        if not self._is_up_to_date(side):
            end = self._search_from_each_start(side)
            self._searched[side] = self._region.best, self.value(self.farthest(side)), end
        end = self._searched[side][2]
        if math.isnan(end.value) or self._is_open(self.farthest(side), side):
            return End(math.nan)
        return End(self.value(self.farthest(side)), end.failed)

    def point_at(self, target: float, start: Point) -> Point:
        """The point of the profile near a positive value, from a start that is positive too."""

        def penalty(values: FloatArray) -> float:
            return _logarithm(self._function(values) / target) / _SOFTNESS_OF_LOGARITHM

        return self._region.refit(self._region.separable.sized(start.values), penalty=penalty)

    def _by_reach(self, side: int) -> list[Point]:
        inside = [each for each in self._region.inside() if not math.isnan(self.value(each))]
        return sorted(inside, key=lambda each: (-side * self.value(each), each.statistic))

    def _is_open(self, point: Point, side: int) -> bool:
        """Whether a point inside is evidence that nothing limits the quantity on this side."""
        value = self.value(point)
        best = self.value(self._region.best)
        if side * value >= side * (self.most if side > 0 else self.least):
            return True
        if side < 0 and self.least == 0:
            return value < best / MANY_DECADES
        may_be_zero = self.least == 0 and self._is_open(self.farthest(-1), -1)
        decades = _DECADES_FROM_ZERO if may_be_zero else MANY_DECADES
        return side * value > decades * max(abs(best), self._nearest_felt_change())

    def _nearest_felt_change(self) -> float:
        """The least change in the quantity at which Δ has clearly risen, if there is one."""
        region = self._region
        best = self.value(region.best)
        changes = [
            abs(self.value(each) - best) for each in region.inside() if region.delta(each) > _FELT
        ]
        return min((change for change in changes if change > 0), default=abs(best) or 1.0)

    def _is_up_to_date(self, side: int) -> bool:
        if side not in self._searched:
            return False
        best, reached, _ = self._searched[side]
        length = abs(reached - self.value(best))
        if self.least >= 0:
            length = min(length, reached)  # a lower end may lie decades down
        beyond = abs(self.value(self.farthest(side)) - reached)
        return best is self._region.best and beyond <= _SAME_END * length

    def _search_from_each_start(self, side: int) -> End:
        """Search from the farthest point, and then from its rivals."""
        known = self._by_reach(side)
        axis = self._axis(known[0], side)
        start: Point | None = known[0]
        tried: list[Point] = []
        ends: list[End] = []
        while start is not None and len(ends) < _MOST_STARTS:
            search = _EndSearch(self._region, self, axis, side, start)
            ends.append(search.run())
            if math.isnan(ends[-1].value):
                return ends[-1]
            tried += start, search.inside.point
            line = _RIVAL * axis(self.value(self.farthest(side)))
            rivals = [each for each in known if axis(self.value(each)) > line]
            start = next((each for each in rivals if self._is_elsewhere(each, tried)), None)
        return max(ends, key=lambda end: side * end.value)

    def _is_elsewhere(self, point: Point, tried: list[Point]) -> bool:
        """Whether a point is in another part of the region than the searches so far."""
        far = _ELSEWHERE * math.sqrt(self._region.level)
        return all(self._region.distance(point, each) > far for each in tried)

    def _axis(self, start: Point, side: int) -> Axis:
        """A scale that crosses decades in even steps: a logarithm, if the quantity allows one."""
        best = self.value(self._region.best)
        first = self.value(start)
        if self.least >= 0 and first > 0 and best > _NEARLY_ZERO * first:
            return lambda value: side * _logarithm(value / best)
        unit = abs(first - best) or self._nearest_felt_change()
        return lambda value: side * math.asinh((value - best) / unit)

    def is_held_by_a_bound(self, point: Point) -> bool:
        """Whether the quantity depends on a parameter that is at one of its bounds."""
        at = self._region.parameters
        for k in np.flatnonzero((point.values == at.lower) | (point.values == at.upper)):
            others = [each.values[k] for each in self._region.points]
            moved = point.values.copy()
            moved[k] = np.median([each for each in others if each != moved[k]] or moved[k])
            if self._function(moved) != self.value(point):
                return True
        return False

    def penalty(self, axis: Axis, target: float, softness: float) -> Penalty:
        """The residual that draws the quantity to a `target` on an axis."""
        return lambda values: (axis(self._function(values)) - target) / softness

    def is_open_at(self, point: Point, side: int) -> bool:
        """Whether a point is inside the region, and shows that this side is open."""
        return self._region.is_inside(point) and self._is_open(point, side)


class _EndSearch:
    """The search for one end from one start. Places are on an `axis` that rises outward."""

    def __init__(
        self,
        region: Region,
        profile: Profile,
        axis: Axis,
        side: int,
        start: Point,
    ) -> None:
        self._region = region
        self._profile = profile
        self._axis = axis
        self._side = side
        self._edge = math.sqrt(region.level)  # the √Δ that is sought
        self.inside = self._trial(start)
        self._outside: _Trial | None = None
        self._collapses = 0
        self._outcomes: list[bool] = []  # whether each trial was inside
        # The length of 1σ on the axis: at first as the start shows it, and then as trials do.
        self._sigma = self.inside.place / max(self.inside.root, math.sqrt(_FELT)) or 1.0
        self._step = self._sigma * max(self._edge - self.inside.root, _LEAST_STEP)

    def run(self) -> End:
        """Make trials until one lies on the edge, or shows that there is none."""
        for _ in range(_MOST_TRIALS):
            target = self._next_target()
            trial = self._try(target)
            if trial is None:
                break
            if self._profile.is_open_at(trial.point, self._side):
                return End(math.nan)
            if self._is_on_edge(trial):
                self.inside = trial
                return self._end()
            if self._is_blocked(trial, target):
                is_open = self._profile.is_held_by_a_bound(trial.point)
                return End(math.nan) if is_open else self._end()
            self._narrow(trial, target)
            if self._collapses and self._is_on_edge(self.inside):  # the start was the end already
                return self._end()
            if self._collapses == _MOST_COLLAPSES:
                break
        return self._end(failed=True)

    def _next_target(self) -> float:
        inside = self.inside
        outside = self._outside
        if outside is None:
            return inside.place + self._step
        share = (self._edge - inside.root) / (outside.root - inside.root)
        if math.isinf(outside.root) or self._is_creeping():
            share = 0.5
        share = min(max(share, _INTO_BRACKET), 1 - _INTO_BRACKET)
        return inside.place + share * (outside.place - inside.place)

    def _try(self, target: float) -> _Trial | None:
        """Refit toward a target, and check any result that much depends on; None on failure."""
        # With a softness of s σ, a refit near the edge falls short by 2 s² × level in Δ.
        at_edge = min(self._sigma, 1.0) * math.sqrt(_SHORTFALL / (2 * self._region.level))
        softness = max(at_edge, _SOFTNESS_OF_STEP * (target - self.inside.place))
        penalty = self._profile.penalty(self._axis, target, softness)
        start = self._region.separable.sized(self.inside.point.values)
        trial = self._trial(self._region.refit(start, penalty=penalty))
        if not (self._is_on_edge(trial) or self._is_blocked(trial, target) or self._is_creeping()):
            return trial
        confirmed = self._region.confirm(trial.point, penalty)
        return None if confirmed is None else self._trial(confirmed)

    def _narrow(self, trial: _Trial, target: float) -> None:
        """Take a trial as the new inner or outer end of the bracket."""
        is_inside = self._region.is_inside(trial.point)
        self._outcomes.append(is_inside)
        if not is_inside:
            # A refit that went astray says only that the target was not reached inside.
            is_sound = self.inside.place < trial.place < target
            self._outside = trial if is_sound else trial._replace(place=target)
        elif trial.place > self.inside.place:
            self._advance(trial)
        if self._outside is None:
            return
        width = self._outside.place - self.inside.place
        if width < _COLLAPSED * self._sigma:
            self._step = _LEAST_STEP * self._sigma
            self._outside = None
            self._collapses += 1
            return
        # A smaller rise is mostly noise, and a larger one is not local. If trials creep toward the
        # outer end, that may lie in another valley, and its rise says nothing of this one.
        rise = self._outside.root - self.inside.root
        if _LEAST_STEP < rise < 2 * self._edge and not self._is_creeping():
            self._sigma = width / rise

    def _advance(self, trial: _Trial) -> None:
        """Move the inner end out to a trial, and extrapolate from the two for the next step."""
        last_step = trial.place - self.inside.place
        slope = (trial.root - self.inside.root) / last_step
        self.inside = trial
        self._step = _MOST_GROWTH * max(last_step, _LEAST_STEP * self._sigma)
        if slope > 0:
            self._step = min((self._edge - trial.root) / slope, self._step)
        if slope * last_step > _LEAST_STEP:
            self._sigma = min(self._sigma, 1 / slope)

    def _is_creeping(self) -> bool:
        """Whether trials keep to one side: the profile is bent, or the refits stop short."""
        latest = self._outcomes[-_CREEPING:]
        return self._outside is not None and len(latest) == _CREEPING and len(set(latest)) == 1

    def _trial(self, point: Point) -> _Trial:
        return _Trial(
            point, self._axis(self._profile.value(point)), self._region.delta(point) ** 0.5
        )

    def _is_on_edge(self, trial: _Trial) -> bool:
        """Whether a trial has Δ at the level, and has not fallen back to some other part of it."""
        is_at_level = abs(self._region.delta(trial.point) - self._region.level) <= EDGE
        return (
            is_at_level and trial.place > self.inside.place - _BLOCKED * _LEAST_STEP * self._sigma
        )

    def _is_blocked(self, trial: _Trial, target: float) -> bool:
        """Whether the quantity would not follow a long step, though the statistic allowed it."""
        step = target - self.inside.place
        is_long = self._outside is None and step >= _LEAST_STEP * self._sigma
        has_room = self._region.delta(trial.point) < self._region.level - EDGE
        return is_long and has_room and trial.place - self.inside.place < _BLOCKED * step

    def _end(self, failed: bool = False) -> End:
        return End(self._profile.value(self.inside.point), failed)


def _logarithm(ratio: float) -> float:
    return float(np.log(np.maximum(ratio, _TINY)))  # NaN stays NaN
