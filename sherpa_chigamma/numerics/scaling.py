"""Parameters as an optimiser should see them: of order one, and never out of bounds.

Optimisers size their steps and their tolerances for variables near 1 (Gill, Murray & Wright 1981,
Practical Optimization, section 7.5). So they get *scaled coordinates*, which are all 1 at the
start. One unit is the step that could take up all the residuals or, if that is less, a part of the
parameter's linear range. Insensitive parameters get no coordinate, and stay where they are.

For an optimiser that takes no bounds, a bound is a mirror. Clipping would leave flat ground
outside it to be stranded on.
"""

import math

import numpy as np

from ..core.types import FloatArray
from .derivatives import Sensitivity, sensitivities
from .problem import Objective, Parameters, norm

_SAFE_SHARE = 0.3  # of the linear range: a first step of this size is still nearly straight
_FAR = 1e4  # units: a bound that is farther is given to an optimiser as infinite


class Scaling:
    """Scaled coordinates about `start`. Call it on coordinates to get the parameters.

    Attributes
    ----------
    units : ndarray
        Of each parameter, or 0 if it has no coordinate.
    moving : ndarray
        The numbers of the parameters that have one.
    ones : ndarray
        The coordinates of the start.
    """

    def __init__(self, objective: Objective, start: Parameters) -> None:
        self.start = start
        self.units = np.zeros(start.values.size)
        centre = objective.function(start.values)
        statistic = objective.statistic_of(centre)
        if statistic < math.inf:
            misfit = math.sqrt(max(abs(statistic), 1.0))  # in σ
            for k, each in enumerate(sensitivities(objective.function, start, centre)):
                self.units[k] = _unit(each, misfit, objective.is_scalar)
        self.moving = np.flatnonzero(self.units)
        self.ones = np.ones(self.moving.size)
        self._matrix = np.diag(self.units)[:, self.moving]
        self._bounds = list(zip(start.lower.tolist(), start.upper.tolist(), strict=True))

    def __call__(self, coordinates: FloatArray) -> FloatArray:
        """The parameters at these coordinates."""
        values: FloatArray = self.start.values + self._matrix.dot(coordinates - 1.0)
        # On a few numbers, Python's own comparisons are several times as fast as NumPy's.
        for k, value in enumerate(values.tolist()):
            lower, upper = self._bounds[k]
            if not lower <= value <= upper:
                values[k] = reflect(value, lower, upper)
        return values

    def bounds(self) -> FloatArray:
        """A row of the least and the greatest value for each coordinate."""
        room = np.array([self.start.lower, self.start.upper]) - self.start.values
        return 1.0 + _within_reach(room[:, self.moving] / self.units[self.moving]).T


def _unit(sensitivity: Sensitivity, misfit: float, is_scalar: bool) -> float:
    if sensitivity.one_sigma is None:
        return 0.0
    if is_scalar:
        return sensitivity.one_sigma.step * misfit
    if sensitivity.local is None:
        return sensitivity.one_sigma.step
    return min(misfit / norm(sensitivity.local.slope), _SAFE_SHARE * sensitivity.linear_range)


def _within_reach(room: FloatArray) -> FloatArray:
    """Distances to bounds in scaled units, with the far ones made infinite.

    SciPy's TRF scales each step by the distance to its bound. Given one of 1e30, it moves that
    parameter alone.
    """
    return np.where(np.abs(room) > _FAR, np.copysign(np.inf, room), room)


def reflect(value: float, lower: float, upper: float) -> float:
    """Fold a value that is out of bounds back into them, as between two mirrors."""
    round_trip = 2 * (upper - lower)
    excess = max(lower - value, value - upper) % round_trip
    depth = min(excess, round_trip - excess)  # inside the bound that it crossed
    if value < lower:
        return min(lower + depth, upper)
    return max(upper - depth, lower)
