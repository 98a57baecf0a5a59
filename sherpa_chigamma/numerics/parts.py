"""The separate parts of a region, and the gaps that they leave in a quantity's interval.

The region has separate parts if the profile of some shape leaves it and comes back. Another
quantity has a gap only where its ranges over those parts do not overlap. Both ends of a gap are
found as any end is, and need a witness too. Without one there is no gap, so the interval errs wide.
"""

from bisect import bisect_left
from collections import defaultdict
from itertools import pairwise
from operator import attrgetter

import numpy as np

from .ends import End, Kind, search
from .profile import Profile
from .refit import Point, Trial
from .region import Region, Work
from .survey import Survey

Gap = tuple[End, End]


def separate_parts(survey: Survey) -> list[list[Point]]:
    """The points inside, in a list for each part."""
    region, cuts = survey.region, []
    survey.spread()
    for k, trace in survey.traces.items():
        for below, above, value in _candidates(region, k, trace.in_order()):
            # A trace can leave one valley where another goes on, so try from both sides.
            trials = [Trial(each.values, region.holding(k, value)) for each in (below, above)]
            if not any(map(region.is_inside, region.refit(trials))):
                cuts.append((k, value))
    parts = defaultdict(list)
    for point in region.inside():
        parts[tuple(point.values[k] > value for k, value in cuts)].append(point)
    return list(parts.values())


def _candidates(region: Region, k: int, trace: list[Point]) -> list[tuple[Point, Point, float]]:
    """Neighbours inside between which a shape's trace is outside, and its highest value there."""
    inside = sorted(region.inside(), key=lambda point: point.values[k])
    values = [each.values[k] for each in inside]
    between = defaultdict(list)
    for point in map(region.in_order, trace):
        place = bisect_left(values, point.values[k])
        if 0 < place < len(inside) and not region.is_inside(point):
            between[place].append(point)
    found = []
    for place, points in between.items():
        highest = max(points, key=attrgetter("statistic"))
        found.append((inside[place - 1], inside[place], float(highest.values[k])))
    return found


def find_gaps(profile: Profile, parts: list[list[Point]]) -> Work[list[Gap]]:
    """The ends that face each other, wherever the quantity's ranges over the parts lie apart."""
    if len(parts) < 2:
        return []
    valued = ([each for each in part if not np.isnan(profile.value(each))] for part in parts)
    ranges = [sorted(part, key=profile.value) for part in valued if part]
    merged: list[list[Point]] = []
    for part in sorted(ranges, key=lambda part: profile.value(part[0])):
        if merged and profile.value(part[0]) <= profile.value(merged[-1][-1]):
            merged[-1] = sorted(merged[-1] + part, key=profile.value)
        else:
            merged.append(part)
    gaps = []
    for below, above in pairwise(merged):
        top = yield from search(profile, 1, _bottom(below), below[-1], before=above[0])
        if top.kind is Kind.EDGE:
            bottom = yield from search(profile, -1, _bottom(above), above[0], before=top.witness)
            gaps.append((top, bottom))
    return gaps


def is_real(gap: Gap, profile: Profile) -> bool:
    """Whether both ends have a witness, and no point that is clearly inside lies between them."""
    region = profile.region
    low, high = gap
    if not all(each.kind is Kind.EDGE and region.is_on_edge(each.witness) for each in gap):
        return False
    clear = (each for each in region.inside() if not region.is_on_edge(each))
    is_empty = not any(low.reach < profile.value(each) < high.reach for each in clear)
    return is_empty and low.reach < high.reach


def _bottom(part: list[Point]) -> Point:
    return min(part, key=attrgetter("statistic"))
