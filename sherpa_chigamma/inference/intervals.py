"""Profile intervals of χ²_λ, for the parameters and for any function of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from ..core.statistics import STATISTICS
from ..core.types import FloatArray
from ..core.warning import warn
from ..numerics.minimise import minimise
from ..numerics.optimisers import powell, trust_region
from ..numerics.problem import Function, Parameters
from ..numerics.profile import LowerMinimum, Profiler, sigmas
from .terms import Terms

_RESTARTS = 5
_FEW_COUNTS = 10


@dataclass(frozen=True)
class Quantity:
    """A function of the free parameters. `parameter` is its number, if it is one of them."""

    name: str
    function: Callable[[FloatArray], float]
    unit: str = ""
    note: str = ""
    parameter: int | None = None

    @classmethod
    def of_parameter(cls, name: str, k: int, unit: str = "") -> Self:
        """The parameter number `k`."""
        return cls(name, lambda values: float(values[k]), unit, parameter=k)


@dataclass(frozen=True)
class Interval:
    """The ends of an interval, NaN where it is open; and sentences on them."""

    lower: float = math.nan
    upper: float = math.nan
    notes: tuple[str, ...] = ()


def profile_intervals(
    terms: Terms, predict: Function, at: Parameters, quantities: Sequence[Quantity], percent: float
) -> tuple[Parameters, list[Interval]]:
    """The lowest minimum that was met from `at`, and each quantity's interval about it."""
    _warn_of_few_counts(terms, percent)
    objective = terms.objective(predict)
    for _ in range(_RESTARTS):
        profiler = Profiler(objective.function, at)
        try:
            return at, [_interval(profiler, each, sigmas(percent)) for each in quantities]
        except LowerMinimum as lower:
            at = minimise(objective, at.at(*lower.args), [trust_region, powell()]).parameters
    raise ValueError("lower minima keep turning up, so there are no intervals. Freeze a parameter.")


def _interval(profiler: Profiler, quantity: Quantity, level: float) -> Interval:
    def function(values: FloatArray) -> FloatArray:
        return np.array([quantity.function(values)])

    return Interval(profiler.end(function, level, -1.0), profiler.end(function, level, 1.0))


def _warn_of_few_counts(terms: Terms, percent: float) -> None:
    """Below a few counts in all, a profile's upper end is too low. Say by how much."""
    counts = sum(bins.counts.sum() for bins in terms.parts)
    if counts < _FEW_COUNTS:
        exact = special.gammaincinv(counts + 1, 0.5 + percent / 200)
        rise = sigmas(percent) ** 2
        profile = optimize.brentq(
            lambda m: STATISTICS["lambda"].terms(np.array(counts), np.array(m)) - rise,
            counts + 1e-9,
            2 * exact,
        )
        warn(
            f"With only {counts:.0f} counts, upper limits from a profile are too tight. The exact "
            f"Poisson limit is {exact:.2f} counts, background included. With no background, "
            f"multiply the upper ends of the flux and the amplitude by {exact / profile:.2f}."
        )
