"""Find the parts of a confidence region, by points that are spread through all of them.

A faint absorbed source has a long valley, or two: a soft source behind a thick column looks like a
harder one behind none. A search that only climbs from the best fit misses the far ends. So:

1. *Follow* each shape away from the best fit, with all else refitted at each step. This is the
   profile trace of Bates & Watts (1988, Nonlinear Regression Analysis, chapter 6). It goes on well
   past the level, to cross any low barrier into another valley.
2. *Scan* each shape over its whole range, with only the amplitudes refitted. That is cheap, and
   finds valleys behind high barriers, such as a line at another energy. A weak component can take
   very different shapes, and may fit a single photon, and two components can trade places. Then
   the shapes are scanned in pairs too, at the values that their own scans took.
3. Refit from each dip that those met. A model of several components can have valleys that differ
   in many shapes at once, so it is refitted from the starts of `search` too. Follow any new valley
   in the same way. If the best fit moves to one of them, scan through that too.
4. At each point inside, move each amplitude to the edge of the region, and try it at its bound.

One bright continuum has a region that is plainly one ellipsoid, and needs neither 2 nor 3.

Steps are sized by how much they change the model. So they are short across a line, and grow by
decades where a parameter has ceased to matter.
"""

import math
from dataclasses import replace
from itertools import combinations
from operator import attrgetter

import numpy as np

from ..core import progress
from ..core.types import FloatArray
from .amplitudes import Amplitudes
from .convergence import TOLERANCE
from .derivatives import sensitivities
from .problem import Surface
from .refit import FREE
from .region import MANY_DECADES, Point, Region
from .search import Plan, Starts

_BARRIER = 10.0  # of Δ above the level: a trace gives up on a barrier that is higher
_PLATEAU = 1e-3  # σ of change over a step, as when the source has been absorbed away
_DEEP_DIP = 25.0  # of Δ above the level: refitting the other shapes may lower a scan's dip by this
_WEAK = 10.0  # σ: the size below which a component's shapes are scanned in pairs
_BRIGHT = 25.0  # σ, or about 1,000 counts
_POOR = 1.5  # of the statistic for each bin: so poor a fit may be in the wrong valley
_POINTS_IN_AN_ELLIPSOID = 4  # of a trace: a shape that is well measured has two
_PAIR_POINTS = 1200  # about the most that those scans take together
_ROUNDS = 4  # of solving for the amplitudes there: with fewer, the misses pass for dips
_MOST_DIPS = 16  # the lowest that differ are refitted
_FAR_STARTS = 12  # in all the shapes, and again in those of each feature
_MOST_VALLEYS = 4  # the lowest are followed; the others still count as points inside
_SAME_VALLEY = 0.7  # σ from a point of a trace

_TRACE_STEP = 1.3  # σ of change in the model: one step lands inside a 90% region, and two outside
_SCAN_STEP = 3.0  # σ: an edge can move far and hardly turn the spectrum
_TURN = 0.5  # the change in a template of length 1 over a step: about half a line's width
# A step that changes this many times what was wanted is taken again, shorter. That includes any
# over which a template vanishes, or becomes quite another.
_OVERSTEP = 1.8
_MOST_RETAKES = 5
_MOST_GROWTH = 4.0  # of a step over the last, unless nothing is changing
_FLAT = 0.03  # of the change that was wanted
_FLAT_GROWTH = 30.0
_BLIND_STEP = 0.03  # of its value, as the first step of a shape that the data do not feel
_MOST_STEPS = 200  # to each side: a line crosses a CCD's band in about 100
_ONTO_BOUND = 5.0  # a step that is this many times the room left ends on the bound

_BACKTRACKING = (1.0, 0.7, 0.4)  # the shares of an amplitude's way to the edge that are tried
_SIZE_STEP = 0.1  # σ
_STAGE = "Surveying the confidence region"


#: For each shape's number, the points at which it was held and all else was refitted.
Traces = dict[int, list[Point]]


def survey(region: Region, surface: Surface, plan: Plan | None = None) -> Traces:
    """Spread points through the region of a `surface`, with the starts of a search by this plan."""
    surveyor = _Surveyor(region, surface, plan)
    surveyor.run()
    return surveyor.traces


class _Surveyor:
    """One survey, with its traces so far."""

    def __init__(self, region: Region, surface: Surface, plan: Plan | None) -> None:
        self._surface = surface
        self._plan = plan
        self._amplitudes = Amplitudes(surface, region.separable, _ROUNDS)
        self._region = region
        self._separable = region.separable
        self.traces: Traces = {k: [] for k in self._separable.shapes}

    def run(self) -> None:
        """Take the four steps."""
        region = self._region
        dips = self._follow(region.best)
        if dips or not self._is_one_ellipsoid():
            self._enter_valleys(dips + self._scan_shapes())
        scanned = region.best
        if region.take_lowest_as_best():
            dips = self._follow(region.best)
            if region.distance(scanned, region.best) > _SAME_VALLEY:
                self._enter_valleys(dips + self._scan_shapes())
        self._try_amplitudes_at_their_bounds()
        for point in region.inside():
            self._widen(point)

    def _follow(self, bottom: Point) -> list[Point]:
        """Trace each shape both ways from the bottom of a valley. Returns the dips on the way."""
        region = self._region
        self._region.bottoms.append(bottom)
        dips = []
        for k, first_step in progress.counted(list(self._first_steps(bottom).items()), _STAGE):
            for side in (-1, 1):
                trace = self._walk(bottom, k, side * first_step, tracing=True)
                self.traces[k] += trace
                dips += dips_of([bottom, *trace])
        return [each for each in dips if region.delta(each) < region.level + _BARRIER]

    def _is_one_ellipsoid(self) -> bool:
        """Whether a bright model with one valley fits, and has traces that rise steeply."""
        region = self._region
        if self._plan is None or not self._plan.is_brief:
            return False
        if region.best.statistic > _POOR * self._separable.scale.size:
            return False
        best = self._separable.sized(region.best.values)
        if math.hypot(*(best[k] for k in self._separable.linear.amplitudes)) < _BRIGHT:
            return False
        inside = (sum(map(region.is_inside, trace)) for trace in self.traces.values())
        return all(each <= _POINTS_IN_AN_ELLIPSOID for each in inside)

    def _scan_shapes(self) -> list[Point]:
        """Scan each shape through the best fit and, if need be, each pair. Returns the dips."""
        region = self._region
        steps = self._first_steps(region.best)
        for k in self._separable.linear.scales:  # which change no spectrum's shape
            del steps[k]
        scans = {k: self._scan(region.best, k, step) for k, step in steps.items()}
        rows = list(scans.values())
        if not self._may_have_far_valleys():
            dips = [dip for row in rows for dip in dips_of(row)]
            return [each for each in dips if region.delta(each) < region.level + _DEEP_DIP]
        nodes = {k: [float(each.values[k]) for each in row] for k, row in scans.items()}
        pairs = list(combinations(sorted(nodes, key=lambda k: len(nodes[k])), 2))
        for across, along in pairs:
            affordable = _PAIR_POINTS / len(pairs) / len(nodes[along])
            for value in nodes[across][:: math.ceil(len(nodes[across]) / affordable)]:
                rows.append([self._solved({across: value, along: each}) for each in nodes[along]])
        return [dip for row in rows for dip in dips_of(row)]

    def _solved(self, shapes: dict[int, float]) -> Point:
        """The best fit with other shapes, and amplitudes that suit them. It is kept if inside."""
        region = self._region
        values = region.best.values.copy()
        values[list(shapes)] = list(shapes.values())
        point = Point(*self._amplitudes.solved(values))
        return (
            region.visit(self._separable.sized(point.values)) if region.is_inside(point) else point
        )

    def _may_have_far_valleys(self) -> bool:
        """Whether a component is weak, or two could trade places."""
        best = self._separable.sized(self._region.best.values)
        sizes = np.array([best[k] for k in self._separable.linear.amplitudes])
        return sizes.size > 1 or bool((np.abs(sizes) < _WEAK).any())

    def _scan(self, start: Point, k: int, step: float) -> list[Point]:
        """The points over the whole range of a shape, in order."""
        below = self._walk(start, k, -step, tracing=False)
        above = self._walk(start, k, step, tracing=False)
        return [*reversed(below), start, *above]

    def _enter_valleys(self, dips: list[Point]) -> None:
        """Refit from the lowest dips that are new, and follow the new valleys that are inside."""
        region = self._region
        region.far_starts = self._far_starts()
        bottoms = [region.refit(each) for each in self._distinct(dips) + region.far_starts]
        for bottom in sorted(filter(region.is_inside, bottoms), key=attrgetter("statistic")):
            is_new = all(region.distance(bottom, each) > _SAME_VALLEY for each in self._traced())
            if is_new and len(self._region.bottoms) < _MOST_VALLEYS:
                self._follow(bottom)

    def _far_starts(self) -> list[Point]:
        """Those of the search for the lowest minimum, about the best fit."""
        region, linear = self._region, self._separable.linear
        components = len(linear.amplitudes) + len(linear.factors) - len(linear.scales)
        if self._plan is None or (components < 2 and not self._plan.features):
            return []
        plan = replace(self._plan, start=region.parameters.at(region.best.values), is_brief=False)
        starts = Starts(self._surface, self._separable, plan)
        points = starts.everywhere(_FAR_STARTS)
        for feature in plan.features:
            points += starts.of_a_feature(region.best.values, feature, _FAR_STARTS)
        return [Point(each, math.inf) for each in points]

    def _distinct(self, dips: list[Point]) -> list[Point]:
        """The lowest dips that look like no lower dip, nor a known valley."""
        chosen: list[Point] = []
        traced = self._traced() or [self._region.best]
        known = [self._separable.parts(each.values) for each in self._region.bottoms]
        for dip in sorted(dips, key=attrgetter("statistic")):
            distance = min(self._region.distance(dip, each) for each in traced + chosen)
            if distance < _SAME_VALLEY:
                continue
            parts = self._separable.parts(dip.values)
            has_turned = all(self._separable.turn(each, parts) > _TURN for each in known)
            if has_turned or distance > _SCAN_STEP:
                chosen.append(dip)
                known.append(parts)
            if len(chosen) == _MOST_DIPS:
                break
        return chosen

    def _traced(self) -> list[Point]:
        """The points inside that following the valleys has met."""
        points = self._region.bottoms + [each for trace in self.traces.values() for each in trace]
        return list(filter(self._region.is_inside, points))

    def _first_steps(self, point: Point) -> dict[int, float]:
        """For each shape, about 1σ; or a share of its value, where the data do not feel it."""
        sized = self._separable.sized(point.values)
        at = sized.variables.holding_numbers(self._separable.linear.amplitudes)

        def residuals(coordinates: FloatArray) -> FloatArray:
            return self._region.residuals(self._separable.values_of(sized.at(coordinates)))

        effects = sensitivities(residuals, at, residuals(at.values))
        steps = {}
        for k in self._separable.shapes:
            one_sigma = effects[k].one_sigma
            steps[k] = one_sigma.step if one_sigma else _BLIND_STEP * (abs(at.values[k]) or 1.0)
        return steps

    def _walk(self, start: Point, k: int, step: float, tracing: bool) -> list[Point]:
        """The points from `start` on in one direction of a shape, for a trace or for a scan."""
        region = self._region
        bound = region.parameters.upper[k] if step > 0 else region.parameters.lower[k]
        farthest = 10 * MANY_DECADES * max(abs(start.values[k]), abs(step))
        points = [start]
        while len(points) <= _MOST_STEPS:
            last = points[-1]
            if last.values[k] == bound or abs(last.values[k]) > farthest:
                break
            point, change = self._step(last, k, step, bound, tracing)
            points.append(point)
            if point.statistic == math.inf or point.values[k] == last.values[k]:
                break
            if tracing and self._has_left_for_good(last, point):
                break
            growth = _FLAT_GROWTH if change < _FLAT else min(1 / change, _MOST_GROWTH)
            step = growth * (point.values[k] - last.values[k])
        return points[1:]

    def _has_left_for_good(self, last: Point, point: Point) -> bool:
        """Whether a trace has met a high barrier, or a plateau outside on which nothing changes."""
        region = self._region
        if region.is_inside(point):
            return False
        is_high = region.delta(point) > region.level + _BARRIER
        return is_high or region.distance(last, point) < _PLATEAU

    def _step(
        self, last: Point, k: int, step: float, bound: float, tracing: bool
    ) -> tuple[Point, float]:
        """The next point of a walk, and its change from the last as a share of what is wanted."""
        region = self._region
        last_parts = self._separable.parts(last.values)
        for _ in range(_MOST_RETAKES + 1):
            value = _toward(last.values[k], step, bound)
            fit = region.refit if tracing else region.fit_amplitudes
            point = fit(last, FREE.holding(k, value))
            change = self._separable.turn(last_parts, self._separable.parts(point.values)) / _TURN
            # Outside the region only a barrier's height matters, so the steps may grow.
            wanted = max(_TRACE_STEP if tracing else _SCAN_STEP, math.sqrt(region.delta(last)))
            change = max(change, region.distance(last, point) / wanted)
            if change <= _OVERSTEP:
                break
            step = (value - last.values[k]) / min(change, _MOST_GROWTH)
        return point, change

    def _try_amplitudes_at_their_bounds(self) -> None:
        """Refit without each component that has a bound at its base, and try without them all."""
        region = self._region
        without_all = self._separable.sized(region.best.values)
        for k in self._separable.linear.amplitudes:
            if 0 in (without_all.variables.lower[k], without_all.variables.upper[k]):
                without_all = without_all.moved(k, 0.0)
                base = self._separable.values_of(without_all)[k]
                region.refit(region.best, region.holding(k, base))
        region.visit(without_all)

    def _widen(self, point: Point) -> None:
        """Move each amplitude alone from a point inside, to about the edge on each side."""
        region = self._region
        sized = self._separable.sized(point.values)
        room = math.sqrt(max(region.level - region.delta(point), 0.0))  # in σ
        for k in self._separable.linear.amplitudes:
            nearby = region.visit(sized.moved(k, sized[k] + _SIZE_STEP))
            slope = region.distance(point, nearby) / _SIZE_STEP
            if not 0 < slope < math.inf:
                continue
            for side in (-1, 1):
                for share in _BACKTRACKING:
                    size = sized[k] + side * share * room / slope
                    if region.is_inside(region.visit(sized.moved(k, size))):
                        break


def _toward(value: float, step: float, bound: float) -> float:
    """A step that closes in on a bound by decades, as a temperature must, and never passes it.

    The room that is left shrinks by exp(−step/room). A short step is taken as it is, one as long as
    the room leaves 37% of it, and one that would leave under 1% ends on the bound.
    """
    room = bound - value
    if math.isinf(room):
        return value + step
    if step / room > _ONTO_BOUND:
        return bound
    return value - room * math.expm1(-step / room)


def dips_of(walk: list[Point]) -> list[Point]:
    """The points after the first that are clearly below the one before, and not above the next."""
    statistics = [point.statistic for point in walk] + [math.inf]
    return [
        walk[i]
        for i in range(1, len(walk))
        if statistics[i] < statistics[i - 1] - TOLERANCE and statistics[i] <= statistics[i + 1]
    ]
