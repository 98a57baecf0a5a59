"""The ends of an interval. Each has a *witness*, a point inside the region that shows its kind.

The search for an end starts at the farthest point that is known to be inside. It steps outward by
the secant of √Δ, which is linear in the quantity if the fit is. Once a step leaves the region,
the Illinois method closes in on the edge (Dowell & Jarratt 1971, BIT 11, 168). A refit from afar
can end in the wrong valley, so if that is slow, the point outside is tried again from the nearest
one inside.

The point that it finds is on the edge of its own valley, and another valley may reach farther. So
it is then challenged: see `rivals.py`. If a challenger is inside, the search goes on from there.

The search only has to bring a witness. Whatever happens on the way, an end without one has failed.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np

from .profile import Profile
from .refit import Point
from .region import Work
from .rivals import lowest_rival
from .survey import Survey

_MOST_CHALLENGES = 4
_SAME_END = 0.01  # of the way to an end: a point that lies less far beyond it is the same end

_GROWTH = 3.0  # the most that a step multiplies the distance from the best fit
_MOST_STEPS = 24
_MOST_BRACKETS = 5
_TRIALS_IN_A_BRACKET = 7
_MOST_EXCESS = 10.0  # of √Δ: more says nothing of where the edge is

# A stiff penalty makes a narrow valley that is hard to follow, so it starts soft. It is stiffened
# while the quantity does not follow: test_a_function_of_a_parameter_that_presses_on_a_bound.
_SOFTNESS = 0.03  # of the step, or of 1σ if that is more
_STIFFENINGS = (1.0, 30.0, 1e3, 3e4)
_FOLLOWED = 0.1  # of a step

# If it still does not, each parameter is nudged. Gains are shares of the way to that point.
_NUDGE = 0.01  # of the way to the other points
_AT_BOUND = 0.01  # of a nudge
_NO_GAIN = 1e-4
_SMOOTH = 0.1  # a peak falls off by less: test_a_search_that_cannot_reach_the_edge_says_so


class Kind(Enum):
    """What an end's witness shows."""

    EDGE = auto()  # Δ is at the level there, and no refit lowers it
    OPEN = (
        auto()
    )  # the quantity is at its bound or decades out, or a bound or a model of 0 stops it
    EXTREME = auto()  # the quantity has its own extreme there, as a cosine has
    FAILED = auto()  # nothing: it is only the farthest point that was found


@dataclass(frozen=True)
class End:
    """One end of an interval. `reach` is the quantity at the witness."""

    kind: Kind
    witness: Point
    reach: float

    @property
    def value(self) -> float:
        """The end as it is reported: NaN if it is open."""
        return math.nan if self.kind is Kind.OPEN else self.reach


class Side:
    """The lower or the upper end of a profile, for a `side` of −1 or 1, as the region grows."""

    def __init__(self, profile: Profile, side: int, survey: Survey) -> None:
        self._profile = profile
        self._survey = survey
        self._region = profile.region
        self._side = side
        self._found: End | None = None
        self._best: Point | None = None  # the minimum when that was found

    def seek(self) -> Work[None]:
        """Search for the end, unless the last search still holds."""
        if self._known_end() is None:
            self._found = yield from self._search_from_each_start()
            self._best = self._region.best

    def end(self) -> End:
        """The end that the points so far bear witness to."""
        return self._known_end() or self._end_at(self._profile.farthest(self._side), Kind.FAILED)

    def _known_end(self) -> End | None:
        profile, side = self._profile, self._side
        farthest = profile.farthest(side)
        if profile.is_unbounded_at(farthest, side):
            return self._end_at(farthest, Kind.OPEN)
        if self._found is None or self._best is not self._region.best:
            return None
        if self._is_beyond(farthest, self._found):
            return None
        if self._found.kind is Kind.EDGE and not self._region.is_on_edge(farthest):
            return None
        return self._end_at(farthest, self._found.kind)

    def _end_at(self, point: Point, kind: Kind) -> End:
        return End(kind, point, self._profile.value(point))

    def _search_from_each_start(self) -> Work[End]:
        """Search from the farthest point, and then from each rival that beats the end."""
        profile, side, best = self._profile, self._side, self._region.best
        end = yield from search(profile, side, best, profile.farthest(side))
        for _ in range(_MOST_CHALLENGES):
            if end.kind is Kind.OPEN:
                return end
            rival = yield from lowest_rival(profile, side, end.witness, self._survey)
            if rival is None:
                return end
            beaten = end
            end = yield from search(profile, side, best, rival)
            if not self._is_beyond(end.witness, beaten):
                return end
        return self._end_at(end.witness, Kind.FAILED)

    def _is_beyond(self, point: Point, end: End) -> bool:
        """Whether a point lies so far past an end that it is another."""
        axis = self._profile.axis(self._region.best, end.witness, self._side)
        return axis.place(self._profile.value(point)) > (1 + _SAME_END) * axis.place(end.reach)


def search(
    profile: Profile, side: int, bottom: Point, start: Point, before: Point | None = None
) -> Work[End]:
    """The end beyond `start` of the valley that has this `bottom`, and `before` another point."""
    return _Search(profile, side, bottom, start, before).run()


class _Search:
    """The search for one end from one start. Places are on an axis that rises outward."""

    def __init__(
        self, profile: Profile, side: int, bottom: Point, start: Point, before: Point | None
    ) -> None:
        self._profile = profile
        self._region = profile.region
        self._side = side
        self._bottom = bottom
        self._axis = profile.axis(bottom, start, side)
        self._ceiling = math.inf if before is None else self._place(before)
        self._inside = start  # the farthest so far
        self._outside: tuple[float, float] | None = None  # the nearest aim, and its excess
        self._softness = _SOFTNESS
        self._kind: Kind | None = None  # of the end, once `_inside` is its witness

    def run(self) -> Work[End]:
        """Make trials until one is a witness."""
        aim = self._next_aim(self._bottom)
        for _ in range(_MOST_BRACKETS):
            yield from self._step_outward(aim)
            if self._kind or self._outside is None:
                break
            yield from self._close_in(self._outside)
            if self._kind:
                break
            aim = self._outside[0]
        return End(self._kind or Kind.FAILED, self._inside, self._profile.value(self._inside))

    def _step_outward(self, aim: float) -> Work[None]:
        """Go on until a trial is outside, or is a witness."""
        self._outside = None
        earlier = self._bottom
        for _ in range(_MOST_STEPS):
            last = self._inside
            step = aim - self._place(last)
            one_sigma = self._place(last) / math.sqrt(self._region.level)
            for stiffening in _STIFFENINGS:
                self._softness = _SOFTNESS * max(step, one_sigma) / stiffening
                yield from self._try(aim)
                if self._kind or self._outside:
                    return
                if self._place(self._inside) - self._place(last) > _FOLLOWED * step:
                    break
            else:
                self._kind = self._why_it_goes_no_farther()
                return
            aim = self._next_aim(earlier)
            earlier = self._inside

    def _next_aim(self, earlier: Point) -> float:
        """Where the secant through an earlier point and the farthest one meets the edge."""
        place = self._place(self._inside)
        excess = self._excess(self._inside)
        if not (self._excess(earlier) < excess and self._place(earlier) < place):
            earlier = self._bottom
        aim = _GROWTH * place or 1.0
        if (rise := excess - self._excess(earlier)) > 0 and place > 0:
            aim = min(aim, place - excess * (place - self._place(earlier)) / rise)
        if earlier is self._bottom:  # a start may lie on the edge only for want of a refit
            aim = max(aim, (1 + _SAME_END) * place)
        return min(aim, (place + self._ceiling) / 2)

    def _close_in(self, outside: tuple[float, float]) -> Work[None]:
        """Make a few trials between the farthest point inside and an aim that was outside."""
        ends = {False: (self._place(self._inside), self._excess(self._inside)), True: outside}
        was_outside = None
        for _ in range(_TRIALS_IN_A_BRACKET):
            (inner, below), (outer, above) = ends[False], ends[True]
            if self._kind or not inner < outer:
                return
            aim = inner + (outer - inner) * abs(below) / (abs(below) + above)
            excess = yield from self._try(aim)
            is_outside = excess > 0
            if is_outside == was_outside:  # or the other end would never move
                other, its_excess = ends[not is_outside]
                ends[not is_outside] = other, its_excess / 2
            ends[is_outside], was_outside = (aim, excess), is_outside

    def _try(self, aim: float) -> Work[float]:
        """Refit toward an aim, and take the result as the new point inside or outside.

        Returns by how much √Δ exceeds the edge's. At a witness it sets the kind, and returns 0.
        """
        region = self._region
        point = yield from self._profile.toward(self._axis, aim, self._inside, self._softness)
        point = region.in_order(point)
        if not region.is_inside(point) or math.isnan(self._place(point)):
            self._outside = aim, abs(self._excess(point))
            return self._outside[1]

        if self._place(point) >= (1 - _SAME_END) * self._place(self._inside):
            if self._profile.is_unbounded_at(point, self._side) or (
                region.is_on_edge(point) and region.is_stopped_by_zero(point)
            ):
                self._kind = Kind.OPEN
            elif region.is_on_edge(point):
                self._kind = Kind.EDGE if point.has_arrived else Kind.FAILED
        if self._kind or self._place(point) >= self._place(self._inside):
            self._inside = point
        return 0.0 if self._kind else -abs(self._excess(point))

    def _why_it_goes_no_farther(self) -> Kind:
        """Nudge each parameter alone to each side, and see what the quantity does."""
        values = self._inside.values
        at = self._region.parameters
        reach = self._profile.value(self._inside)
        length = abs(reach - self._axis.origin)
        met = np.array([each.values for each in self._region.points])
        gains = []
        is_stopped_by_a_bound = False
        for k, way in product(range(values.size), (-1, 1)):
            others = met[way * met[:, k] > way * values[k], k]
            if not others.size:
                continue
            nudge = _NUDGE * (np.median(others) - values[k])
            nudged = values.copy()
            nudged[k] += nudge
            gains.append(self._side * (self._profile.function(nudged) - reach))
            # The quantity falls back this way, and there is no room to go the other.
            has_room = at.lower[k] <= values[k] - _AT_BOUND * nudge <= at.upper[k]
            if gains[-1] < 0 and not has_room:
                is_stopped_by_a_bound = True
        if any(gain > _NO_GAIN * length for gain in gains):
            return Kind.FAILED  # it could go on, but the refits did not take it there
        if is_stopped_by_a_bound:
            return Kind.OPEN
        is_a_peak = bool(gains) and all(-gain <= _SMOOTH * length for gain in gains)
        return Kind.EXTREME if is_a_peak else Kind.FAILED

    def _place(self, point: Point) -> float:
        return self._axis.place(self._profile.value(point))

    def _excess(self, point: Point) -> float:
        excess = math.sqrt(self._region.delta(point)) - math.sqrt(self._region.level)
        return min(excess, _MOST_EXCESS)
