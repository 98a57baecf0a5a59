"""A Poisson mean cannot be negative, so such a statistic keeps its model at 0 or more in every bin.

Below 0 the statistic has a steep `price`, which keeps any optimiser out. None can slide along so
steep a wall, so our own steps take it as a constraint, as in sequential quadratic programming
(Nocedal & Wright 2006, Numerical Optimization, sections 18.1 and 15.6):

1. The Gauss-Newton step keeps the linear model at 0 or more.
2. The true model is curved, and may still end below 0. The least change that lifts it is added.

Each costs time, so neither is used until a trial has gone below 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.types import BoolArray, FloatArray
from .gauss_newton import Step, gauss_newton_step
from .problem import Function, Misfit, Parameters, norm

#: Counts in a bin that change no statistic. A model that is less far below 0 is taken as 0.
NEGLIGIBLE = 1e-7

_STEEPNESS = 1e4  # σ for each count below 0
_MOST_LIFTS = 6
_ROUNDING = 1e-12  # counts


def price(model: FloatArray) -> FloatArray:
    """What each bin adds to its term at 0, for a model that is below that."""
    depth = np.maximum(-model, 0.0)
    return 2.0 * depth + np.square(_STEEPNESS * depth)


def is_forbidden(misfit: Misfit, model: FloatArray) -> bool:
    """Whether the statistic needs a model of 0 or more, and this one is not."""
    if misfit.counted is None or not model.min() < -NEGLIGIBLE:
        return False
    return bool((model[misfit.counted] < -NEGLIGIBLE).any())


def price_paid(misfit: Misfit, model: FloatArray) -> float:
    """How much of the statistic is the price."""
    if misfit.counted is None or not model.min() < 0:
        return 0.0
    return norm(misfit.residuals(model)) ** 2 - norm(misfit.residuals(np.maximum(model, 0))) ** 2


@dataclass(frozen=True)
class Linearised:
    """A statistic that is made linear `at` a point, where its model has these `heights`.

    `residuals` and `factors` are the working ones, and `jacobian` is that of those residuals. Both
    may have one more row, for a penalty.
    """

    at: Parameters
    heights: FloatArray
    factors: FloatArray
    residuals: FloatArray
    jacobian: FloatArray

    def step(self, ridge: FloatArray) -> Step:
        """The Gauss-Newton step that keeps the linear model at 0 or more."""
        room = self._room(self.heights)
        return gauss_newton_step(self.at, self.residuals, self.jacobian, ridge, room)

    def lifted(self, point: Parameters, model: Function, ridge: FloatArray) -> Parameters:
        """The nearest point at which the true `model` is 0 or more, or the nearest to that."""
        nothing = np.zeros(self.residuals.size)
        for _ in range(_MOST_LIFTS):
            heights = model(point.values)
            if not np.isfinite(heights).all() or heights[self._movable].min(initial=0) > -_ROUNDING:
                break
            lift = gauss_newton_step(point, nothing, self.jacobian, ridge, self._room(heights))
            point = point.at(point.values + lift.change)
        return point

    def _room(self, heights: FloatArray) -> FloatArray:
        return np.where(self._movable, self.factors * heights, np.inf)

    @cached_property
    def _movable(self) -> BoolArray:
        """The bins in which 1σ of a parameter changes the model. A peak's far wing is none."""
        lengths = np.linalg.norm(self.jacobian, axis=0)
        per_sigma = self.jacobian[: self.heights.size, lengths > 0] / lengths[lengths > 0]
        return np.asarray(np.abs(per_sigma).max(axis=1, initial=0) > NEGLIGIBLE * self.factors)
