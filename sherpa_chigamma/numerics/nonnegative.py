"""A Poisson mean cannot be negative, so such a statistic keeps its model at 0 or more in every bin.

Below 0 the statistic has a steep `price`, which keeps any optimiser out. None can slide along so
steep a wall, so our own steps take it as a constraint, as in sequential quadratic programming
(Nocedal & Wright 2006, Numerical Optimization, sections 18.1 and 15.6):

1. The Gauss-Newton step keeps the linear model at 0 or more.
2. The true model is curved, and may still end below 0. The least change that lifts it is added.

Each costs time, so neither is used until a trial has gone below 0.
"""

from dataclasses import dataclass

import numpy as np

from ..core.types import BoolArray, FloatArray
from .gauss_newton import Step, gauss_newton_step
from .problem import Function, Misfit, Parameters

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
    return model.min() < -NEGLIGIBLE and bool(are_forbidden(misfit, model[None])[0])


def are_forbidden(misfit: Misfit, models: FloatArray) -> BoolArray:
    """The same for rows of models."""
    if misfit.counted is None:
        return np.zeros(len(models), dtype=bool)
    return np.asarray(((models < -NEGLIGIBLE) & misfit.counted).any(axis=1))


def prices_paid(misfit: Misfit, models: FloatArray) -> FloatArray:
    """How much of the statistic is the price, for rows of models."""
    if misfit.counted is None or not models.min() < 0:
        return np.zeros(len(models))
    return misfit.statistics(models) - misfit.statistics(np.maximum(models, 0))


def room_above_zero(columns: FloatArray, factors: FloatArray, heights: FloatArray) -> FloatArray:
    """How far each working residual may fall. Any last one, of a penalty, is left out.

    There is no limit in a bin where 1σ of no parameter changes the model, as in a peak's far wing.
    """
    lengths = np.linalg.norm(columns, axis=-1, keepdims=True)
    per_sigma = np.abs(columns[..., : heights.shape[-1]]) / np.where(lengths > 0, lengths, np.inf)
    is_movable = per_sigma.max(axis=-2, initial=0) > NEGLIGIBLE * factors
    return np.where(is_movable, factors * heights, np.inf)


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
            room = self._room(heights)
            if not np.isfinite(heights).all() or (room >= -_ROUNDING * self.factors).all():
                break
            lift = gauss_newton_step(point, nothing, self.jacobian, ridge, room)
            point = point.at(point.values + lift.change)
        return point

    def _room(self, heights: FloatArray) -> FloatArray:
        return room_above_zero(self.jacobian.T, self.factors, heights)
