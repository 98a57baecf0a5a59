"""The confidence region of a fit: where Δ, the statistic less its minimum, is within a level.

The region can be a long curved valley, or have several parts, so no formula gives it. We know it
only by the points that searches have met, and keep every one. A point inside is evidence for all
quantities: no interval may end short of it. If a point turns out lower than the best fit, the best
fit moves there, and the other points stay as evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..core.types import FloatArray
from .convergence import check_convergence, differs
from .minimise import minimise
from .optimisers import powell, trust_region
from .problem import Function, Misfit, Objective, Parameters, norm
from .refit import Penalty, Refits
from .separable import Separable

#: A point whose Δ is this near the level lies on the edge, and counts as inside.
EDGE = 0.005
#: A value that is this many times another, or this small a share of it, is as good as unbounded.
MANY_DECADES = 1e12

_RESIDUALS_KEPT = 128  # of points whose distances are asked for


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the parameters, with the statistic there."""

    values: FloatArray
    statistic: float


class Region:
    """The region around the minimum `at`, of the `misfit` of a `model`.

    `scale` turns the model into units of σ.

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
    ) -> None:
        self._objective = Objective(lambda values: misfit.residuals(model(values)))
        self.parameters = at
        self.level = level
        self.points: list[Point] = []
        self._residuals_at = lru_cache(_RESIDUALS_KEPT)(lambda point: self.residuals(point.values))
        self.best = self._note(at.values, self._objective(at.values))
        if not check_convergence(self._objective, at).converged:
            self._move_to_minimum(at.values)
        self.separable = Separable(model, scale, at.at(self.best.values))
        self._refits = Refits(self.separable, misfit)

    def delta(self, point: Point) -> float:
        """Δ at a point."""
        return max(point.statistic - self.best.statistic, 0.0)

    def is_inside(self, point: Point) -> bool:
        """Whether a point is in the region, or on its edge."""
        return self.delta(point) <= self.level + EDGE

    def inside(self) -> list[Point]:
        """The points that are."""
        return list(filter(self.is_inside, self.points))

    def residuals(self, values: FloatArray) -> FloatArray:
        """The residuals at these parameters."""
        return self._refits.residuals(values)

    def distance(self, first: Point, second: Point) -> float:
        """How much the model differs at two points, in σ."""
        return norm(self._residuals_at(first) - self._residuals_at(second))

    def visit(self, coordinates: FloatArray) -> Point:
        """The point at sized coordinates."""
        return self._met(self.separable.values_of(coordinates))

    def fit_amplitudes(self, start: Parameters) -> Point:
        """The point after the amplitudes alone are fitted, from sized coordinates."""
        return self._met(self._refits.of_amplitudes(start))

    def refit(
        self, start: Parameters, held: Sequence[int] = (), penalty: Penalty | None = None
    ) -> Point:
        """The point after a refit from sized coordinates, with some `held` or with a penalty."""
        return self._met(self._refits.of_all(start, held, penalty))

    def confirm(self, point: Point, penalty: Penalty) -> Point | None:
        """The point itself if its refit did not stop short, or else the minimum; None if none."""
        values, is_minimum = self._refits.confirmed(point.values, penalty)
        lowest = point if values is point.values else self._met(values)
        return lowest if is_minimum else None

    def take_lowest_as_best(self) -> bool:
        """Move the best fit, if a point is lower by more than the tolerance. Says if it moved."""
        lowest = min(self.points, key=lambda point: point.statistic)
        if not differs(lowest.statistic, self.best.statistic):
            return False
        self._move_to_minimum(self.refit(self.separable.sized(lowest.values)).values)
        return True

    def _move_to_minimum(self, values: FloatArray) -> None:
        minimum = minimise(self._objective, self.parameters.at(values), [trust_region, powell()])
        is_lower = minimum.statistic < self.best.statistic
        if is_lower and differs(minimum.statistic, self.best.statistic):
            self.best = self._note(minimum.parameters.values, minimum.statistic)

    def _met(self, values: FloatArray) -> Point:
        return self._note(values, self._refits.statistic(values))

    def _note(self, values: FloatArray, statistic: float) -> Point:
        self.points.append(Point(values, statistic))
        return self.points[-1]
