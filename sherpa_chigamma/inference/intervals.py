"""Profile intervals of χ²_λ, for the parameters and for any function of them.

`numerics` finds the region and its ends. Here are the rules that belong to counts: what cannot be
negative, when an upper end comes from the area under the profile, and what the user should be told.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..core.types import FloatArray
from ..core.warning import warn
from ..numerics.problem import Function, Parameters
from ..numerics.profile import End, Profile
from ..numerics.region import Region
from ..numerics.survey import Survey
from . import limits
from .terms import Terms

_MOST_ROUNDS = 6  # of finding every end again, since another's search showed more of the region
_LOPSIDED = 2.0  # one side of an interval over the other: no one error describes both

_SEPARATE = "The region has separate parts, which the interval spans, so the 1σ error misleads."
_ASYMMETRIC = "The interval is far from symmetric, so the 1σ error misleads."
_BY_AREA = "The upper end is from the area under the profile, which is valid even on few counts."
_NO_AREA = "The area under the profile does not converge, so there is no upper end."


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


def level_of(percent: float) -> float:
    """The rise in the statistic at the ends of a central interval: 2.706 for 90%."""
    return float(special.ndtri(_one_sided(percent))) ** 2


def _one_sided(percent: float) -> float:
    return 0.5 + percent / 200


def region_of(terms: Terms, predict: Function, at: Parameters, percent: float) -> Region:
    """The confidence region of a fit, not yet surveyed."""
    at = limits.without_negative_sources(terms, predict, at)
    return Region(predict, terms.misfit, terms.per_sigma, at, level_of(percent))


def profile_intervals(
    terms: Terms, predict: Function, at: Parameters, quantities: Sequence[Quantity], percent: float
) -> tuple[Parameters, list[Interval]]:
    """The lowest minimum that was met from `at`, and each quantity's interval about it."""
    weights = terms.own_weights[terms.own_weights > 0]
    if not np.allclose(weights, weights.mean(), atol=0):
        warn(
            "With unequal weights χ²_λ is no likelihood, so an interval may be too tight or too "
            "wide. The 1σ errors allow for the weights."
        )
    with np.errstate(all="ignore"):  # the searches go where the model is not finite
        region = region_of(terms, predict, at, percent)
        survey = Survey(region)
        searches = [_Search(region, terms, predict, each) for each in quantities]
        ends = _settled_ends(region, [each.profile for each in searches])
        is_split = survey.has_separate_parts()
        intervals = []
        for search, (lower, upper) in zip(searches, ends, strict=True):
            intervals.append(search.interval(lower, upper, percent, is_split))
    return at.at(region.best.values), intervals


def _settled_ends(region: Region, profiles: list[Profile]) -> list[tuple[End, End]]:
    """Each profile's ends, once no search for another's shows any more of the region."""
    for _ in range(_MOST_ROUNDS):
        known_points = len(region.points)
        ends = [(each.end(-1), each.end(1)) for each in profiles]
        if not region.take_lowest_as_best() and len(region.points) == known_points:
            return ends
    return [(End(lower.value, failed=True), End(upper.value, failed=True)) for lower, upper in ends]


class _Search:
    """One quantity's profile, and what the counts say of its ends."""

    def __init__(self, region: Region, terms: Terms, predict: Function, quantity: Quantity) -> None:
        self._region = region
        self._name = quantity.name
        self.profile = Profile(region, quantity.function)
        highest = region.parameters.at(self.profile.farthest(1).values)
        scalings = limits.amplitudes_of(quantity.function, region.separable.linear, highest)
        self._is_amplitude = bool(scalings)  # or a flux
        self._has_few_counts = any(
            limits.counts_scaled_by(each, terms, predict, highest.values) < limits.FEW_COUNTS
            for each in scalings
        )
        if quantity.parameter is not None:
            self.profile.least = region.parameters.lower[quantity.parameter]
            self.profile.most = region.parameters.upper[quantity.parameter]
        elif self._is_amplitude:
            self.profile.least = 0.0

    def interval(self, lower: End, upper: End, percent: float, is_split: bool) -> Interval:
        """The interval that is reported, given the profile's own ends."""
        notes = []
        for word, end in (("lower", lower), ("upper", upper)):
            if end.failed:
                warn(
                    f"The search for the {word} end of {self._name} failed. It may lie farther out."
                )
                notes.append(f"The search for the {word} end failed, and it may lie farther out.")

        upper_value = upper.value
        reaches_zero = math.isnan(lower.value)
        if self._is_amplitude and (reaches_zero or self._has_few_counts) and upper.value > 0:
            limit = limits.area_limit(self._region, self.profile, _one_sided(percent))
            upper_value = float(np.maximum(limit, upper.value))  # NaN if the area has no end
            notes.append(_NO_AREA if math.isnan(limit) else _BY_AREA)

        best = self.profile.value(self._region.best)
        shorter, longer = np.sort([best - lower.value, upper_value - best])
        if is_split:
            notes.append(_SEPARATE)
        elif longer > _LOPSIDED * shorter:
            notes.append(_ASYMMETRIC)
        return Interval(float(lower.value), float(upper_value), tuple(notes))
