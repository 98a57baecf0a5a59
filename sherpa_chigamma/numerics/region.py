"""The confidence region of a fit: where Δ, the statistic less its minimum, is within a level.

The region can be a long curved valley, or have several parts, so no formula gives it. We know it
only by the points that searches have met, and keep every one. A point inside is evidence for all
quantities: no interval may end short of it. If a point turns out lower than the best fit, the best
fit moves there, and the other points stay as evidence. Each is kept with its twins in their order.

Refits are quick only in numbers. So a search in the region is written as *work*: a generator that
yields the trials that it wants next, and is sent their ends. `together` joins many into one.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from ..core.types import FloatArray
from .convergence import check_convergence, differs
from .minimise import minimise
from .nonnegative import prices_paid
from .optimisers import powell, trust_region
from .problem import Function, Misfit, Objective, Parameters
from .refit import TOLERANCE, Point, Refits, Restraint, Trial
from .separable import Separable
from .slopes import Slopes
from .stacked import lengths_of
from .twins import Alike, find_twins

T = TypeVar("T")
Work = Generator[list[Trial], list[Point], T]

#: A point whose Δ is this near the level lies on the edge, and counts as inside.
EDGE = 0.005
#: A value that is this many times another, or this small a share of it, is as good as unbounded.
MANY_DECADES = 1e12

_CANCELLING = 30.0  # times as much as at the best fit: test_overlapping_peaks_have_open_ends
_PRICE = 0.1  # of Δ


def together(works: Iterable[Work[T]]) -> Work[list[T]]:
    """Several pieces of work side by side, whose trials are refitted at once."""
    pieces = list(works)
    results: list[Any] = [None] * len(pieces)
    answers: dict[int, Any] = dict.fromkeys(range(len(pieces)))  # None starts a generator
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = pieces[number].send(answer)
            except StopIteration as stop:
                results[number] = stop.value
        if not asked:
            return results
        ends = iter((yield [trial for trials in asked.values() for trial in trials]))
        answers = {number: list(islice(ends, len(trials))) for number, trials in asked.items()}


class Region:
    """The region around the minimum `at`, of the `misfit` of a `model` that takes rows of points.

    `scale` turns the model into units of σ. Components that are `alike` may be twins. The
    `tolerance` is that of its refits.

    Attributes
    ----------
    best : Point
        The lowest minimum so far.
    points : list of Point
        All that were met, inside or not.
    """

    def __init__(
        self,
        model: Function,
        misfit: Misfit,
        scale: FloatArray,
        at: Parameters,
        level: float,
        alike: Alike = (),
        tolerance: float = TOLERANCE,
    ) -> None:
        self._objective = Objective.of_model(model, misfit)
        self.misfit = misfit
        self.parameters = at
        self.level = level
        self.best = Point(at.values, self._objective(at.values))
        self.points = [self.best]
        if not check_convergence(self._objective, at).converged:
            self._move_to_minimum(at.values)
        self.separable = Separable(model, scale, at.at(self.best.values))
        self.slopes = Slopes(self.separable)
        self.refits = Refits(self.slopes, misfit, tolerance)
        self._twins = find_twins(self.separable, alike)

    @property
    def ceiling(self) -> float:
        """The most that the statistic is inside."""
        return self.best.statistic + self.level + EDGE

    def delta(self, point: Point) -> float:
        """Δ at a point."""
        return max(point.statistic - self.best.statistic, 0.0)

    def is_inside(self, point: Point) -> bool:
        """Whether a point is in the region, or on its edge."""
        return point.statistic <= self.ceiling

    def is_on_edge(self, point: Point) -> bool:
        """Whether Δ is at the level."""
        return abs(self.delta(point) - self.level) <= EDGE

    def is_stopped_by_zero(self, point: Point) -> bool:
        """Whether Δ has risen as the price of a negative model, which acts as a bound."""
        (paid,) = prices_paid(self.misfit, self.separable.model(point.values[None]))
        return bool(paid > max(_PRICE * self.delta(point), EDGE))

    def is_cancelling(self, point: Point) -> bool:
        """Whether components have grown by cancelling each other.

        Their sum then hardly changes as they grow on, and no refit can follow them for long.
        """
        cancellation = self.separable.cancellation
        return cancellation(point.values) > _CANCELLING * cancellation(self.best.values)

    def inside(self) -> list[Point]:
        """The points that are inside."""
        ceiling = self.ceiling
        return [each for each in self.points if each.statistic <= ceiling]

    def distances(self, firsts: Sequence[Point], seconds: Sequence[Point]) -> FloatArray:
        """How much the model differs between pairs of points, in σ."""

        def residuals(points: Sequence[Point]) -> FloatArray:
            rows = np.array([each.values for each in points])
            return self.misfit.residuals_of_rows(self.separable.model(rows))

        distances = np.empty(len(firsts))
        for each in self.separable.chunks(len(firsts)):
            distances[each] = lengths_of(residuals(firsts[each]) - residuals(seconds[each]))
        return np.fmin(distances, np.inf)

    def apart(self, points: Sequence[Point], distance: float, most: int) -> list[Point]:
        """The first few points that lie so far from each other."""
        chosen: list[Point] = []
        while points and len(chosen) < most:
            first, *points = points
            chosen.append(first)
            distances = self.distances([first] * len(points), points)
            points = [each for each, d in zip(points, distances, strict=True) if d > distance]
        return chosen

    def visit(self, rows: FloatArray) -> list[Point]:
        """The points at these parameters. Only those inside are kept."""
        points = self.refits.points(rows)
        self.points += map(self.in_order, filter(self.is_inside, points))
        return points

    def refit(self, trials: Sequence[Trial]) -> list[Point]:
        """The ends of these trials. Their twins may have changed places."""
        ends = self.refits(trials)
        self.points += map(self.in_order, ends)
        return ends

    def run(self, work: Work[T]) -> T:
        """Do a piece of work, and return its result."""
        try:
            trials = next(work)
            while True:
                trials = work.send(self.refit(trials))
        except StopIteration as stop:
            result: T = stop.value
            return result

    def holding(self, k: int, value: float) -> Restraint:
        """The restraint that holds parameter number `k`, and lets no twin get past it."""
        bounds = [(k, value, value)]
        for each in self._twins:
            bounds += each.bounds_beside(k, value, self.parameters)
        return Restraint(tuple(bounds))

    def roughly(self, restraint: Restraint) -> Restraint:
        """The same, for a refit that is of use only if it ends inside."""
        return replace(restraint, ceiling=self.ceiling)

    def in_order(self, point: Point) -> Point:
        """The same model, with each twin in its place."""
        values = point.values
        for each in self._twins:
            values = each.in_order(values, self.parameters)
        return point if values is point.values else replace(point, values=values)

    def take_lowest_as_best(self) -> bool:
        """Move the best fit, if a point is lower by more than the tolerance. Says if it moved."""
        before = self.best
        lowest = min(self.points, key=attrgetter("statistic"))
        if differs(lowest.statistic, before.statistic):
            self._move_to_minimum(self.refit([Trial(lowest.values)])[0].values)
            self.best = self.in_order(self.best)
            self.points.append(self.best)
        return self.best.statistic < before.statistic

    def _move_to_minimum(self, values: FloatArray) -> None:
        minimum = minimise(self._objective, self.parameters.at(values), [trust_region, powell()])
        is_lower = minimum.statistic < self.best.statistic
        if is_lower and differs(minimum.statistic, self.best.statistic):
            self.best = Point(minimum.parameters.values, minimum.statistic)
            self.points.append(self.best)
