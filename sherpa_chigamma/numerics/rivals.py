"""Challenge an end: refit at its value from other starts, which may lie in a lower valley.

- A curved region can reach far in several places. So the starts are the bottom of each valley, and
  points that reach most of the way to the end but lie elsewhere.
- A refit cannot find a weak component's best shape: with an amplitude of 0 the shape has no slope
  to follow. Yet at the end's value that component may be needed. So each *loose* shape, whose trace
  stayed inside for long, is scanned again there:
  test_an_end_that_needs_another_shape_of_a_weak_component.
- The survey's scans move two shapes at most. If more are loose, the end may lie where all of them
  differ, on ground that has no minimum of its own, so that no free refit stays there. Then the
  survey's far starts are refitted at the end's value too:
  test_an_end_where_a_broken_power_law_and_a_plain_one_have_traded_places.
"""

import math
from operator import attrgetter

from .profile import Profile
from .refit import Restraint
from .region import EDGE, Point, Region
from .survey import Traces, dips_of

_MOST_RIVALS = 2  # of the points elsewhere, and of the dips of each scan
_MOST_OF_THE_WAY = 0.6
_ELSEWHERE = 1.2  # of the region's radius
_LOOSE = 4  # points of a trace inside the region: a shape that is well measured has two
_SCANNED_TOGETHER = 2  # shapes, by the survey
_MOST_NODES = 100  # of a scan: a line crosses a CCD's band in about so many
_SOFTNESS = 0.01  # of the way to the end
_CLEARLY_LOWER = 4 * EDGE  # of Δ: two points on one edge can differ by half of this


def lowest_rival(profile: Profile, side: int, witness: Point, traces: Traces) -> Point | None:
    """A point that is as far out as a witness, and lower; or None."""
    region = profile.region
    axis = profile.axis(region.best, witness, side)
    aim = axis.place(profile.value(witness))
    if not aim > 0:
        return None
    softness = _SOFTNESS * aim
    reaching = [
        each
        for each in profile.by_reach(side)
        if axis.place(profile.value(each)) > _MOST_OF_THE_WAY * aim
    ]
    starts = [region.in_order(each) for each in dict.fromkeys([region.best, *region.bottoms])]
    starts += _elsewhere(region, reaching, witness)
    nodes = _nodes_of_loose_shapes(region, traces, profile.parameter)
    if nodes:  # valleys can then differ in a weak component alone, and so lie close together
        starts.append(min(reaching, key=attrgetter("statistic"), default=region.best))
    if len(nodes) > _SCANNED_TOGETHER:
        starts += region.far_starts
    for k, values in nodes.items():
        starts += _dips_along(region, witness, profile.restraint(axis, aim, softness), k, values)

    rivals = []
    for start in starts:
        point = region.in_order(profile.toward(axis, aim, start, softness))
        is_as_far = axis.place(profile.value(point)) > aim - softness
        if is_as_far and region.delta(point) < region.delta(witness) - _CLEARLY_LOWER:
            rivals.append(point)
    return min(rivals, key=attrgetter("statistic"), default=None)


def _elsewhere(region: Region, points: list[Point], witness: Point) -> list[Point]:
    """The first few points that lie far from the witness, and from each other."""
    far = _ELSEWHERE * math.sqrt(region.level)
    chosen = [witness]
    for point in points:
        if len(chosen) > _MOST_RIVALS:
            break
        if all(region.distance(point, each) > far for each in chosen):
            chosen.append(point)
    return chosen[1:]


def _nodes_of_loose_shapes(
    region: Region, traces: Traces, held: int | None
) -> dict[int, list[float]]:
    """For each loose shape, values in order over its range inside the region."""
    nodes = {}
    for k, trace in traces.items():
        values = sorted(float(each.values[k]) for each in trace if region.is_inside(each))
        if len(values) > _LOOSE and k != held and k not in region.separable.linear.scales:
            nodes[k] = values[:: math.ceil(len(values) / _MOST_NODES)]
    return nodes


def _dips_along(
    region: Region, witness: Point, restraint: Restraint, k: int, values: list[float]
) -> list[Point]:
    """The lowest dips of a scan of shape number `k` through the witness, to each side of it."""
    row = [region.fit_amplitudes(witness, restraint.holding(k, each)) for each in values]
    below = [each for each in row if each.values[k] < witness.values[k]]
    above = [each for each in row if each.values[k] > witness.values[k]]
    dips = dips_of([witness, *reversed(below)]) + dips_of([witness, *above])
    return sorted(dips, key=attrgetter("statistic"))[:_MOST_RIVALS]
