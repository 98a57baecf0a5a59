"""Limits on a function of several parameters, such as a + b ≤ 2, turned into plain bounds.

No optimiser slides along such a limit, and no derivative can be taken on it. So the function takes
the place of one of its parameters, the *pivot*, which is then solved for (Nocedal & Wright 2006,
Numerical Optimization, section 15.3). The pivot is one in which the function is linear, and whose
own bounds lie well beyond the limit. A limit that has none stays a wall, beyond which the model is
NaN. An interval's end on such a wall cannot be confirmed, and is reported as failed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..core.types import FloatArray
from .derivatives import jacobian_over
from .problem import Parameters

T = TypeVar("T")

_BEYOND = 2.0  # times as far as the limit, for the pivot's own bounds
_ROUNDING = 1e-12  # relative: the bounds lie so far inside the limits
_LINEAR = 1e-9  # relative


@dataclass(frozen=True)
class Limit:
    """A `function` of the parameters with these `numbers` must lie from `least` to `most`."""

    name: str
    function: Callable[[FloatArray], float]
    numbers: list[int]
    least: float
    most: float


class Exchange:
    """The parameters `given`, with limited functions in the place of their pivots.

    Attributes
    ----------
    variables : Parameters
        The same point after the exchange.
    pivots : dict
        The limit that has taken each pivot's place, by its number.
    """

    def __init__(self, given: Parameters, limits: Sequence[Limit] = ()) -> None:
        self.given = given
        self.pivots: dict[int, Limit] = {}
        names = list(given.names)
        values, lower, upper = (each.copy() for each in (given.values, given.lower, given.upper))
        for limit in limits:
            taken = {k for each in self.pivots.values() for k in each.numbers}
            rooms = {k: self._room(limit, k) for k in limit.numbers if k not in taken}
            k = max(rooms, key=rooms.__getitem__, default=None)
            if k is None or rooms[k] < _BEYOND:
                continue
            self.pivots[k] = limit
            names[k] = limit.name
            values[k] = limit.function(given.values)
            size = abs(values[k]) + abs(self._line(limit, k, given.values)[0])
            lower[k] = limit.least + _ROUNDING * size
            upper[k] = limit.most - _ROUNDING * size
        self.variables = Parameters(tuple(names), values, lower, upper).at(values)

    def values_of(self, variables: FloatArray) -> FloatArray:
        """The parameters at these variables."""
        values = variables.copy()
        for k, limit in self.pivots.items():
            offset, slope = self._line(limit, k, values)
            values[k] = (variables[k] - offset) / slope if slope else self.given.values[k]
            values[k] = min(max(values[k], self.given.lower[k]), self.given.upper[k])
        return values

    def of(self, function: Callable[[FloatArray], T]) -> Callable[[FloatArray], T]:
        """A function of the parameters, as one of the variables."""
        if not self.pivots:
            return function
        return lambda variables: function(self.values_of(variables))

    def covariance(self, of_variables: FloatArray, steps: FloatArray) -> FloatArray:
        """That of the parameters at the given point. A variable whose step is 0 is held."""
        if not self.pivots:
            return of_variables
        slopes = jacobian_over(self.values_of, self.variables, steps)
        return np.asarray(slopes @ of_variables @ slopes.T)

    def _line(self, limit: Limit, k: int, values: FloatArray) -> tuple[float, float]:
        """The function's offset and slope in parameter number `k`."""
        unit = abs(float(self.given.values[k])) or 1.0
        offset = _with(limit, values, k, 0.0)
        return offset, (_with(limit, values, k, unit) - offset) / unit

    @np.errstate(all="ignore")
    def _room(self, limit: Limit, k: int) -> float:
        """How many times as far as the limit a parameter's own bounds lie; 0 if it is no pivot."""
        at = self.given
        offset, slope = self._line(limit, k, at.values)
        trial = -1.5 * (at.values[k] or 1.0)
        miss = _with(limit, at.values, k, trial) - offset - slope * trial
        if not abs(miss) < _LINEAR * abs(slope * trial):
            return 0.0
        value = limit.function(at.values)
        to_limit = min(value - limit.least, limit.most - value) / abs(slope)
        to_bound = min(at.values[k] - at.lower[k], at.upper[k] - at.values[k])
        return float(np.nan_to_num(np.divide(to_bound, to_limit), nan=0.0))


def _with(limit: Limit, values: FloatArray, k: int, value: float) -> float:
    values = values.copy()
    values[k] = value
    return limit.function(values)
