"""The confidence region of a fit: where Δ, the statistic less its minimum, is within a level.

The region can be a long curved valley, or have several parts, so no formula gives it. We know it
only by the points that searches have met, and keep every one. A point inside is evidence for all
quantities: no interval may end short of it. If a point turns out lower than the best fit, the best
fit moves there, and the other points stay as evidence. Each is kept with its twins in their order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from ..core.types import FloatArray
from .convergence import check_convergence, differs
from .minimise import minimise
from .nonnegative import price_paid
from .optimisers import powell, trust_region
from .problem import Function, Misfit, Objective, Parameters, norm
from .refit import FREE, TOLERANCE, Refits, Restraint
from .separable import Separable, Sized
from .twins import Alike, Twins, find_twins

#: A point whose Δ is this near the level lies on the edge, and counts as inside.
EDGE = 0.005
#: A value that is this many times another, or this small a share of it, is as good as unbounded.
MANY_DECADES = 1e12

_CANCELLING = 30.0  # times as much as at the best fit: test_overlapping_peaks_have_open_ends
_PRICE = 0.1  # of Δ
_RESIDUALS_KEPT = 128  # of points whose distances are asked for


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the parameters, with the statistic there."""

    values: FloatArray
    statistic: float


class Region:
    """The region around the minimum `at`, of the `misfit` of a `model`.

    `scale` turns the model into units of σ. Components that are `alike` may be twins.

    Attributes
    ----------
    best : Point
        The lowest minimum so far.
    points : list of Point
        All that were met, inside or not.
    bottoms : list of Point
        Of the valleys that the survey has followed.
    far_starts : list of Point
        Those that the survey has drawn from the whole range of the shapes, before any refit.
    """

    def __init__(
        self,
        model: Function,
        misfit: Misfit,
        scale: FloatArray,
        at: Parameters,
        level: float,
        alike: Alike = (),
    ) -> None:
        self._objective = Objective.of_model(model, misfit)
        self._misfit = misfit
        self.parameters = at
        self.level = level
        self.points: list[Point] = []
        self.bottoms: list[Point] = []
        self.far_starts: list[Point] = []
        self._twins: list[Twins] = []
        self._residuals_at = lru_cache(_RESIDUALS_KEPT)(lambda point: self.residuals(point.values))
        self.best = self._note(at.values, self._objective(at.values))
        if not check_convergence(self._objective, at).converged:
            self._move_to_minimum(at.values)
        self.separable = Separable(model, scale, at.at(self.best.values))
        self._refits = Refits(self.separable, misfit)
        self._refits_holding = cache(self._refits_with_a_plain_amplitude)
        self._twins = find_twins(self.separable, alike)

    def delta(self, point: Point) -> float:
        """Δ at a point."""
        return max(point.statistic - self.best.statistic, 0.0)

    def is_inside(self, point: Point) -> bool:
        """Whether a point is in the region, or on its edge."""
        return self.delta(point) <= self.level + EDGE

    def is_on_edge(self, point: Point) -> bool:
        """Whether Δ is at the level."""
        return abs(self.delta(point) - self.level) <= EDGE

    def is_stopped_by_zero(self, point: Point) -> bool:
        """Whether Δ has risen as the price of a negative model, which acts as a bound."""
        paid = price_paid(self._misfit, self.separable.model_at(point.values))
        return paid > max(_PRICE * self.delta(point), EDGE)

    def is_cancelling(self, point: Point) -> bool:
        """Whether components have grown by cancelling each other.

        Their sum then hardly changes as they grow on, and no refit can follow them for long.
        """
        cancellation = self.separable.cancellation
        return cancellation(point.values) > _CANCELLING * cancellation(self.best.values)

    def inside(self) -> list[Point]:
        """The points that are inside."""
        return list(filter(self.is_inside, self.points))

    def residuals(self, values: FloatArray) -> FloatArray:
        """The residuals at these parameters."""
        return self._refits.residuals(values)

    def distance(self, first: Point, second: Point) -> float:
        """How much the model differs at two points, in σ."""
        return norm(self._residuals_at(first) - self._residuals_at(second))

    def visit(self, sized: Sized) -> Point:
        """The point at sized coordinates."""
        return self._met(self.separable.values_of(sized))

    def fit_amplitudes(self, start: Point, restraint: Restraint) -> Point:
        """The point after the amplitudes alone are fitted."""
        return self._met(self._refits_for(restraint).of_amplitudes(start.values, restraint))

    def refit(self, start: Point, restraint: Restraint = FREE) -> Point:
        """The point after a refit. Its twins may have changed places."""
        return self._met(self._refits_for(restraint).of_all(start.values, restraint))

    def confirm(self, point: Point, restraint: Restraint) -> tuple[Point, bool]:
        """The point itself unless its refit stopped short; and whether the result is a minimum."""
        values, is_minimum = self._refits_for(restraint).confirmed(point.values, restraint)
        return (point if values is point.values else self._met(values)), is_minimum

    def holding(self, k: int, value: float) -> Restraint:
        """The restraint that holds parameter number `k`, and lets no twin get past it."""
        bounds = [(k, value, value)]
        for each in self._twins:
            bounds += each.bounds_beside(k, value, self.parameters)
        return Restraint(tuple(bounds))

    def refits_that_can_hold(self, numbers: Sequence[int], tolerance: float = TOLERANCE) -> Refits:
        """Refits in which these parameters can be held, though they may be amplitudes."""
        separable = self.separable
        for k in set(numbers) & set(separable.linear.amplitudes):
            separable = separable.with_a_plain_amplitude(k)
        return Refits(separable, self._misfit, tolerance)

    def in_order(self, point: Point) -> Point:
        """The same model, with each twin in its place."""
        values = point.values
        for each in self._twins:
            values = each.in_order(values, self.parameters)
        return point if values is point.values else Point(values, point.statistic)

    def take_lowest_as_best(self) -> bool:
        """Move the best fit, if a point is lower by more than the tolerance. Says if it moved."""
        before = self.best
        lowest = min(self.points, key=lambda point: point.statistic)
        if differs(lowest.statistic, before.statistic):
            self._move_to_minimum(self.refit(lowest).values)
        return self.best is not before

    def _refits_for(self, restraint: Restraint) -> Refits:
        for k, _, _ in restraint.bounds:
            if k in self.separable.linear.amplitudes:
                return self._refits_holding(k)
        return self._refits

    def _refits_with_a_plain_amplitude(self, k: int) -> Refits:
        return self.refits_that_can_hold([k])

    def _move_to_minimum(self, values: FloatArray) -> None:
        minimum = minimise(self._objective, self.parameters.at(values), [trust_region, powell()])
        is_lower = minimum.statistic < self.best.statistic
        if is_lower and differs(minimum.statistic, self.best.statistic):
            self._note(minimum.parameters.values, minimum.statistic)
            self.best = self.points[-1]

    def _met(self, values: FloatArray) -> Point:
        return self._note(values, self._refits.statistic(values))

    def _note(self, values: FloatArray, statistic: float) -> Point:
        point = Point(values, statistic)
        self.points.append(self.in_order(point))
        return point
