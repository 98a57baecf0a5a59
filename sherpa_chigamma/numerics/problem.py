"""What is minimised: an objective, over parameters with bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.types import BoolArray, FloatArray

#: A vector as a function of the free parameters.
Function = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Parameters:
    """The free parameters of a fit, with their bounds. Equal bounds hold a parameter."""

    names: tuple[str, ...]
    values: FloatArray
    lower: FloatArray
    upper: FloatArray

    @property
    def held(self) -> BoolArray:
        """Which parameters cannot move."""
        return np.asarray(self.lower == self.upper)

    def clip(self, values: FloatArray) -> FloatArray:
        """The nearest values that are inside the bounds."""
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def at(self, values: FloatArray) -> Self:
        """The same parameters at other values, kept inside their bounds."""
        return replace(self, values=self.clip(values))

    def holding(self, flags: BoolArray) -> Self:
        """The same parameters, with those that are flagged held at their values."""
        lower = np.where(flags, self.values, self.lower)
        upper = np.where(flags, self.values, self.upper)
        return replace(self, lower=lower, upper=upper)

    def named(self, flags: BoolArray | list[bool]) -> tuple[str, ...]:
        """The names of those that are flagged."""
        return tuple(name for name, flag in zip(self.names, flags, strict=True) if flag)


@dataclass(frozen=True)
class Objective:
    """A statistic as a function of the free parameters.

    `function` gives the residuals whose squares the statistic sums. Some statistics, such as
    Cash's, have none. Then `is_scalar` is true, and `function` gives the statistic itself, as a
    vector of one.
    """

    function: Function
    is_scalar: bool = False

    def statistic_of(self, vector: FloatArray) -> float:
        """The statistic, given what `function` returned. It is infinite if it is not finite."""
        statistic = float(vector[0] if self.is_scalar else vector.dot(vector))
        return statistic if math.isfinite(statistic) else math.inf

    def __call__(self, values: FloatArray) -> float:
        """The statistic at these values of the parameters."""
        return self.statistic_of(self.function(values))


def norm(vector: FloatArray) -> float:
    """The length of a vector, or infinity if it is not finite."""
    square = float(vector.dot(vector))
    return math.sqrt(square) if square < math.inf else math.inf
