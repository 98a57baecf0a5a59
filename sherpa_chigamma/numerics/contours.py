"""The profile of two parameters: the least Δ at each pair of their values, with all else refitted.

A region can be a thin curved valley, or have several parts, so a plain grid would spend nearly all
its refits outside. Here a lattice is *flooded* from the points that a survey has found inside: the
neighbours of each node inside are refitted from it, a wave at a time. While Δ changes too much from
node to node across the contours, the lattice is halved. The new nodes are interpolated, and the
flood then refits only those that lie along a contour.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .ends import search
from .profile import Profile
from .refit import Point, Refits, Restraint, Trial
from .region import Region, together

_FIRST_STEPS = 10  # across the range of the points inside
_FARTHEST = 4.0  # of that range: the lattice goes no farther beyond it
_COARSE = 0.9  # σ from node to node: test_the_contours_of_a_faint_source_agree_with_a_grid
_MOST_REFITS = 700  # after so many, the lattice is not halved again
_MOST_HALVINGS = 4
_TOLERANCE = 0.01  # of Δ, for each refit
_GAIN = 0.05  # σ: a refit that is lower by less has found no other valley
_LOWER = 0.5  # σ: a point so far below all the nodes around it lies in another valley
_WIDE = 30.0  # a range that spans this factor gets a logarithmic axis
_MOST_DECADES = 1e7  # from the usual value, to each side


@dataclass(frozen=True)
class Scale:
    """An axis: "linear", "log", or "asinh", which is linear within a `unit` of 0."""

    kind: str
    unit: float = 1.0

    def place(self, value: float) -> float:
        """Where a value lies on it."""
        if self.kind == "log":
            return math.log(value) if value > 0 else -math.inf
        return math.asinh(value / self.unit) if self.kind == "asinh" else value

    def value(self, place: float) -> float:
        """The value at a place."""
        if self.kind == "log":
            return math.exp(place)
        return self.unit * math.sinh(place) if self.kind == "asinh" else place


class Map(NamedTuple):
    """The root of Δ, with a row for each of `y`. It is infinite at nodes that lie far outside."""

    x: FloatArray
    y: FloatArray
    sigmas: FloatArray
    scales: tuple[Scale, Scale]
    best: tuple[float, float]


class _Ticks:
    """The values of one parameter on the lattice. Number 0 is its best value."""

    def __init__(self, region: Region, k: int, inside: list[Point]) -> None:
        best = float(region.best.values[k])
        values = np.array([each.values[k] for each in inside])
        near = [abs(each.values[k]) for each in inside if region.delta(each) < 1]
        usual = abs(best) or float(np.median([each for each in near if each] or [0.0]))
        usual = usual or float(np.abs(values).max()) or 1.0
        values = values.clip(-usual * _MOST_DECADES, usual * _MOST_DECADES)
        self.scale = _scale_of(values, usual)
        self._best, self._origin = best, self.scale.place(best)
        low, high = self.scale.place(values.min()), self.scale.place(values.max())
        extent = high - low or 1e-3 * usual
        self.step = extent / _FIRST_STEPS
        least = max(region.parameters.lower[k], -usual * _MOST_DECADES)
        most = min(region.parameters.upper[k], usual * _MOST_DECADES)
        if self.scale.kind == "log":
            least = max(least, usual / _MOST_DECADES)
        self._ends = (
            max(low - _FARTHEST * extent, self.scale.place(least)),
            min(high + _FARTHEST * extent, self.scale.place(most)),
        )

    def number(self, value: float) -> int:
        """That of the nearest tick."""
        place = min(max(self.scale.place(value), self._ends[0]), self._ends[1])
        return round((place - self._origin) / self.step)

    def has(self, number: int) -> bool:
        """Whether there is such a tick. The first beyond each end lies on that end."""
        return (
            self._ends[0] - self.step
            < self._origin + number * self.step
            < self._ends[1] + self.step
        )

    def __getitem__(self, number: int) -> float:
        place = min(max(self._origin + number * self.step, self._ends[0]), self._ends[1])
        return self.scale.value(place) if number else self._best


def _scale_of(values: FloatArray, usual: float) -> Scale:
    least, most = values.min(), np.abs(values).max()
    if least > usual / _MOST_DECADES and most > _WIDE * least:
        return Scale("log")
    return Scale("asinh", usual) if most > _WIDE * usual else Scale("linear")


def profile_map(region: Region, x: int, y: int, levels: Sequence[float]) -> Map:
    """That of two parameters, for contours at rising levels. The last is the surveyed region's."""
    _reach_the_ends(region, (x, y))
    lattice = _Lattice(region, (x, y), levels)
    for _ in range(_MOST_HALVINGS):
        coarse = lattice.coarse_axes()
        if not coarse or lattice.refits > _MOST_REFITS:
            break
        for axis in coarse:
            lattice.halve(axis)
        lattice.flood()
    for axis in (0, 1):  # with no refits, only to round the contours
        lattice.halve(axis)
    return lattice.as_a_map()


def _reach_the_ends(region: Region, numbers: tuple[int, int]) -> None:
    """The lattice spans the points inside, and a survey may have left few but the best fit."""
    searches = []
    for k, side in product(numbers, (-1, 1)):
        profile = Profile(region, itemgetter(k), parameter=k)
        farthest = profile.farthest(side)
        if not profile.is_unbounded_at(farthest, side):
            searches.append(search(profile, side, region.best, farthest))
    region.run(together(searches))


Node = tuple[int, int]


class _Lattice:
    """The root of Δ at each node so far, in σ. Only those that were refitted have a point."""

    def __init__(self, region: Region, numbers: tuple[int, int], levels: Sequence[float]) -> None:
        self._region = region
        self._numbers = numbers
        self._levels = [math.sqrt(each) for each in levels]
        self._seeds = sorted(region.inside(), key=attrgetter("statistic"))
        self._ticks = [_Ticks(region, k, self._seeds) for k in numbers]
        self._refits = Refits(region.slopes, region.misfit, _TOLERANCE)
        self._sigmas: dict[Node, float] = {}
        self._points: dict[Node, Point] = {}
        self.refits = 0
        self.flood()

    def flood(self) -> None:
        """From the nodes that have been refitted, and then from each valley that they miss."""
        self._flood_from(list(self._points))
        across, along = self._ticks
        for seed in self._seeds:
            x, y = seed.values[list(self._numbers)]
            node = across.number(x), along.number(y)
            lowest = min(self._sigmas.get(each, math.inf) for each in self._around(node))
            if self._sigma(seed) < lowest - _LOWER and self._refit({node: seed}):
                self._flood_from([node])

    def _flood_from(self, wave: list[Node]) -> None:
        """Refit each neighbour that a contour may part from a node, and go on from those."""
        while wave:
            starts: dict[Node, Point] = {}
            for node in sorted(wave, key=self._sigmas.__getitem__):
                for each in self._around(node):
                    if each not in self._points and self._ring(each) != self._ring(node):
                        starts.setdefault(each, self._points[node])
            wave = self._refit(starts)

    def _ring(self, node: Node) -> int:
        """How many contours a node lies outside. One that is not known lies outside them all."""
        return bisect.bisect_left(self._levels, self._sigmas.get(node, math.inf))

    def _around(self, node: Node) -> list[Node]:
        across, along = self._ticks
        nearby = product(*([each, each - 1, each + 1] for each in node))
        return [(x, y) for x, y in nearby if across.has(x) and along.has(y)]

    def _sigma(self, point: Point) -> float:
        return math.sqrt(self._region.delta(point))

    def _refit(self, starts: dict[Node, Point]) -> list[Node]:
        """Returns the nodes that had no point, or now have a lower one."""
        self.refits += len(starts)
        trials, changed = [], []
        for node, start in starts.items():
            held = zip(self._numbers, self._ticks, node, strict=True)
            first, second = (self._region.holding(k, ticks[i]).bounds for k, ticks, i in held)
            trials.append(Trial(start.values, Restraint(first + second)))
        for node, point in zip(starts, self._refits(trials), strict=True):
            if node not in self._points or self._sigma(point) < self._sigmas[node] - _GAIN:
                self._points[node], self._sigmas[node] = point, self._sigma(point)
                changed.append(node)
        return changed

    def coarse_axes(self) -> list[int]:
        """Those along which a fifth of the steps across some contour are too large."""
        coarse = []
        for axis in (0, 1):
            pairs = [(node, _moved(node, axis, node[axis] + 1)) for node in self._sigmas]
            ends = [sorted(map(self._sigmas.__getitem__, p)) for p in pairs if p[1] in self._sigmas]
            for level in self._levels:
                steps = [high - low for low, high in ends if low <= level < high]
                if steps and np.mean(np.greater(steps, _COARSE)) > 0.2:
                    coarse.append(axis)
                    break
        return coarse

    def halve(self, axis: int) -> None:
        """Put a node between each two along an axis."""
        ticks = self._ticks[axis]
        ticks.step /= 2

        def renumbered(node: Node) -> Node:
            number = 2 * node[axis]
            if not ticks.has(number):  # it lies on an end, which the tick before it now reaches
                number += -1 if number > 0 else 1
            return _moved(node, axis, number)

        self._points = {renumbered(node): each for node, each in self._points.items()}
        self._sigmas = {renumbered(node): each for node, each in self._sigmas.items()}
        known = dict(self._sigmas)
        for node in known:
            row = [known.get(_moved(node, axis, node[axis] + step)) for step in (-2, 0, 2, 4)]
            if row[2] is not None:
                self._sigmas.setdefault(_moved(node, axis, node[axis] + 1), _midway(row))

    def as_a_map(self) -> Map:
        """The nodes so far, on a whole grid."""
        first, last = np.min(list(self._sigmas), axis=0), np.max(list(self._sigmas), axis=0)
        x, y = (
            np.array([ticks[i] for i in range(low, high + 1)])
            for ticks, low, high in zip(self._ticks, first, last, strict=True)
        )
        sigmas = np.full((y.size, x.size), np.inf)
        for node, sigma in self._sigmas.items():
            sigmas[node[1] - first[1], node[0] - first[0]] = sigma
        across, along = self._ticks
        return Map(x, y, sigmas, (across.scale, along.scale), (across[0], along[0]))


def _midway(row: list[float | None]) -> float:
    """The root of Δ between the middle two of four nodes. Where Δ is smooth, it is a parabola."""
    before, first, second, after = row
    assert first is not None
    assert second is not None
    bends = [
        near**2 - (outer**2 + far**2) / 2
        for outer, near, far in ((before, first, second), (after, second, first))
        if outer is not None and abs(outer - near) + abs(near - far) < 3 * _COARSE
    ]
    if not bends:
        return (first + second) / 2
    return math.sqrt(max((first**2 + second**2) / 2 + float(np.mean(bends)) / 4, 0.0))


def _moved(node: Node, axis: int, number: int) -> Node:
    return (number, node[1]) if axis == 0 else (node[0], number)
