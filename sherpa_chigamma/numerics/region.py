"""The confidence region of a fit: where Δ, the statistic less its minimum, is within a level.

The region can be a long curved valley, or have several parts, so no formula gives it. We know it
only by the points that searches have met, and keep every one. A point inside is evidence for all
quantities: no interval may end short of it. If a point turns out lower than the best fit, the best
fit moves there, and the other points stay as evidence.

Each search is made of *refits*: minimisations in sized coordinates, with a parameter held, or with
a *penalty* that draws some quantity toward a value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..core.types import FloatArray
from .convergence import check_convergence, differs
from .derivatives import jacobian_over
from .gauss_newton import gauss_newton_step
from .minimise import minimise
from .optimisers import powell, trust_region
from .problem import Function, Objective, Parameters, norm
from .separable import Separable

#: A point whose Δ is this near the level lies on the edge, and counts as inside.
EDGE = 0.005
#: A value that is this many times another, or this small a share of it, is as good as unbounded.
MANY_DECADES = 1e12

#: One more residual, as a function of the parameters.
Penalty = Callable[[FloatArray], float]

_REFIT_TOLERANCE = 3e-4  # a refit ends at a step that lowers the statistic by less
_REFIT_STEPS = 60  # a refit that needs more is better started again, with new scales
_SHORT = 0.003  # a refit that can go lower by this much has stopped short
_RESIDUALS_KEPT = 128  # of points whose distances are asked for
_SIZE_STEP = 0.01  # σ, for derivatives by a size
_SIZE_RIDGE = 1e-4  # templates that differ by less are one component
_SIZE_STEPS = 3  # Gauss-Newton steps: the sizes of a neighbouring point are nearly right already


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the parameters, with the statistic there."""

    values: FloatArray
    statistic: float


class Region:
    """The region around the minimum `at`, of the sum of squares of `residuals_of(model(values))`.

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
        residuals_of: Function,
        scale: FloatArray,
        at: Parameters,
        level: float,
    ) -> None:
        self._objective = Objective(lambda values: residuals_of(model(values)))
        self._residuals_of = residuals_of
        self.parameters = at
        self.level = level
        self.points: list[Point] = []
        self._residuals_at = lru_cache(_RESIDUALS_KEPT)(lambda point: self.residuals(point.values))
        self.best = self._note(at.values, self._objective(at.values))
        if not check_convergence(self._objective, at).converged:
            self._move_to_minimum(at.values)
        self.separable = Separable(model, scale, at.at(self.best.values))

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
        """The residuals, without evaluating the model if these shapes were met lately."""
        return self._residuals_of(self.separable.model_at(values))

    def distance(self, first: Point, second: Point) -> float:
        """How much the model differs at two points, in σ."""
        return norm(self._residuals_at(first) - self._residuals_at(second))

    def visit(self, coordinates: FloatArray) -> Point:
        """The point at sized coordinates."""
        values = self.separable.values_of(coordinates)
        return self._note(values, Objective(self.residuals)(values))

    def fit_amplitudes(self, start: Parameters) -> Point:
        """Fit the amplitudes alone, from sized coordinates, by a few Gauss-Newton steps."""
        objective = self._sized_objective(None)
        steps = np.zeros(start.values.size)
        steps[self.separable.amplitudes] = _SIZE_STEP
        ridge = np.full(steps.size, _SIZE_RIDGE)
        for _ in range(_SIZE_STEPS):
            residuals = objective.function(start.values)
            jacobian = jacobian_over(objective.function, start, steps)
            if not np.isfinite(jacobian).all():
                break
            step = gauss_newton_step(start, residuals, jacobian, ridge)
            moved = start.at(start.values + step.change)
            gain = objective.statistic_of(residuals) - objective(moved.values)
            if gain > 0:
                start = moved
            if not gain > _SHORT:
                break
        return self.visit(start.values)

    def refit(
        self, start: Parameters, held: Sequence[int] = (), penalty: Penalty | None = None
    ) -> Point:
        """One run of the optimiser from sized coordinates, with some `held` or with a penalty."""
        flags = np.isin(np.arange(start.values.size), held)
        tolerance = _REFIT_TOLERANCE / max(self.best.statistic, self.level)
        values = self.separable.values_of(start.values)
        for _ in range(2):  # again if an amplitude has met its far bound, or has left it
            was_cut_off = self.separable.is_cut_off(values)
            objective, at, values_of = self._in_best_coordinates(values, penalty)
            values = values_of(
                trust_region(objective, at.holding(flags), _REFIT_STEPS, tolerance)[0]
            )
            if self.separable.is_cut_off(values) == was_cut_off:
                break
        return self._note(values, self._objective(values))

    def confirm(self, point: Point, penalty: Penalty) -> Point | None:
        """Check that a refit with a penalty did not stop short.

        Returns the point itself if it did not, or else where it leads; None if that is no minimum.
        """
        objective, at, values_of = self._in_best_coordinates(point.values, penalty)
        checked = check_convergence(objective, at)
        if not checked.failure and max(checked.decrease, checked.predicted_decrease) < _SHORT:
            return point
        minimum = minimise(objective, checked.parameters, [trust_region])
        values = values_of(minimum.parameters.values)
        lower = self._note(values, self._objective(values))
        return None if minimum.failure else lower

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

    def _in_best_coordinates(
        self, values: FloatArray, penalty: Penalty | None
    ) -> tuple[Objective, Parameters, Function]:
        """The objective and the start for a refit, and the way back to the parameters.

        Sized coordinates have a kink where an amplitude's far bound cuts in, so there the
        parameters themselves serve better.
        """
        if self.separable.is_cut_off(values):
            plain = Objective(partial(self._with_penalty, penalty))
            return plain, self.parameters.at(values), self.parameters.clip
        return (
            self._sized_objective(penalty),
            self.separable.sized(values),
            self.separable.values_of,
        )

    def _sized_objective(self, penalty: Penalty | None) -> Objective:
        return Objective(lambda sized: self._with_penalty(penalty, self.separable.values_of(sized)))

    def _with_penalty(self, penalty: Penalty | None, values: FloatArray) -> FloatArray:
        residuals = self.residuals(values)
        return residuals if penalty is None else np.append(residuals, penalty(values))

    def _note(self, values: FloatArray, statistic: float) -> Point:
        self.points.append(Point(values, statistic))
        return self.points[-1]
