"""The trace of a shape: the lowest point that is known at each of some of its values.

This is the profile trace of Bates & Watts (1988, Nonlinear Regression Analysis, chapter 6). It
starts from any points that are given, and spreads in rounds. In each, every point that is low
does one of two things for each neighbour:

- If that is a node of the bank with no point yet, or is higher and outside, it is refitted from
  this point. So a trace goes on well past the level, and crosses a low barrier into another valley.
- If the model differs much between the two, a point is put between them. So points lie close where
  the region ends, and a gap between two that are inside is looked for.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

import numpy as np

from ..core.types import FloatArray
from .convergence import TOLERANCE
from .refit import Point, Trial
from .region import Region, Work

#: Of Δ above the level: a trace gives up on a barrier that is higher.
BARRIER = 10.0

# By how much the model may differ between two neighbours, in σ.
_ACROSS_THE_EDGE = 1.2
_FINEST = 0.5  # if both are inside, and near the level
_SAFE = 0.7  # of that, for a new point
_LEAST_SHARE = 0.02  # of the way to a neighbour
# How often a point may be put between others. Neighbours that still differ lie in two valleys.
_DEEPEST, _DEEPEST_INSIDE = 5, 3
_LOWER = 0.05  # of Δ: a refit that gains less has found no other valley


class Trace:
    """That of shape number `k`. `points` has one for each value that has been refitted."""

    def __init__(self, region: Region, k: int) -> None:
        self._region = region
        self._k = k
        self.points: dict[float, Point] = {}
        self._depths: dict[float, int] = {}  # of every value, refitted or not
        self.nodes: FloatArray = np.empty(0)
        self._unit = math.inf  # the least step between nodes
        self._tried: set[tuple[Point, float]] = set()
        self._compared: set[tuple[Point, Point]] = set()

    def add(self, nodes: FloatArray) -> None:
        """Values to which it should spread."""
        self.nodes = nodes
        self._depths = dict.fromkeys(nodes.tolist(), 0) | self._depths
        self._unit = float(np.diff(np.unique(nodes)).min(initial=self._unit))

    def in_order(self) -> list[Point]:
        """The points, by the shape's value."""
        return [self.points[each] for each in sorted(self.points)]

    def spread(self, starts: Iterable[FloatArray] = ()) -> Work[None]:
        """From these starts, and from any point inside that it has missed."""
        region = self._region
        wanted = [(each, float(each[self._k])) for each in (*starts, *self._missed())]
        while wanted := wanted or self._next():
            ends = yield [Trial(x, region.roughly(region.holding(self._k, v))) for x, v in wanted]
            for (_, value), end in zip(wanted, ends, strict=True):
                self._depths.setdefault(value, 0)
                known = self.points.get(value)
                if known is None or end.statistic < known.statistic - _LOWER:
                    self.points[value] = end
            wanted = []

    def _missed(self) -> list[FloatArray]:
        """The lowest point inside, in each stretch that has no end inside."""
        region, values = self._region, sorted(self.points)
        is_inside = [False, *(region.is_inside(self.points[each]) for each in values), False]
        points = sorted(region.inside(), key=attrgetter("statistic"), reverse=True)
        stretches = np.searchsorted(values, [each.values[self._k] for each in points]).tolist()
        lowest = dict(zip(stretches, points, strict=True))
        return [each.values for i, each in lowest.items() if not any(is_inside[i : i + 2])]

    def _next(self) -> list[tuple[FloatArray, float]]:
        """The starts of a round, each with its value."""
        region, wanted, pairs = self._region, [], []
        for low, value in self._neighbours():
            high = self.points.get(value)
            if (high is None or not region.is_inside(high)) and (low, value) not in self._tried:
                self._tried.add((low, value))
                wanted.append((low.values, value))
            elif high is not None and (low, high) not in self._compared:
                self._compared.add((low, high))
                pairs.append((low, high))
        distances = region.distances([low for low, _ in pairs], [high for _, high in pairs])
        for (low, high), distance in zip(pairs, distances, strict=True):
            ends = float(low.values[self._k]), float(high.values[self._k])
            depth = 1 + max(self._depths[each] for each in ends)
            farthest = self._farthest(low, high)
            if distance > farthest and depth <= (
                _DEEPEST_INSIDE if region.is_inside(high) else _DEEPEST
            ):
                value = self._between(
                    *ends, min(max(_SAFE * farthest / distance, _LEAST_SHARE), 0.5)
                )
                self._depths.setdefault(value, depth)
                self._tried.add((low, value))
                wanted.append((low.values, value))
        return wanted

    def _neighbours(self) -> Iterator[tuple[Point, float]]:
        """Each point that is low, with the value of each neighbour that is not lower."""

        def height(value: float) -> float:
            return self.points[value].statistic if value in self.points else math.inf

        for pair in pairwise(sorted(self._depths)):
            low, high = sorted(pair, key=height)
            if height(low) < self._region.ceiling + BARRIER:
                yield self.points[low], high

    def _farthest(self, low: Point, high: Point) -> float:
        """By how much the model may differ between two points, in σ."""
        region = self._region
        if region.is_inside(high):
            return max(math.sqrt(region.level) - math.sqrt(region.delta(high)), _FINEST)
        if region.is_inside(low):
            return _ACROSS_THE_EDGE
        return 2 * math.sqrt(region.delta(low))  # outside, only a barrier's height matters

    def _between(self, first: float, second: float, share: float) -> float:
        """A share of the way: by decades, if one of the two is decades larger."""
        unit = max(min(abs(first), abs(second)), min(self._unit, abs(second - first)))
        if abs(second - first) <= unit:
            return first + share * (second - first)
        low, high = math.asinh(first / unit), math.asinh(second / unit)
        return unit * math.sinh(low + share * (high - low))


def dips_of(statistics: Sequence[float] | FloatArray) -> list[int]:
    """The numbers of those in a row that are clearly below one neighbour, and not above either."""
    before, after = np.append(np.inf, statistics[:-1]), np.append(statistics[1:], np.inf)
    is_a_dip = (statistics < before) & (statistics <= after)
    is_a_dip &= statistics < np.maximum(before, after) - TOLERANCE
    return list(np.flatnonzero(is_a_dip).tolist())
