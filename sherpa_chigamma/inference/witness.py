"""Check a 1σ error against the statistic itself (our extension).

An error rests on a linear model, which says how far the statistic rises one error out: by 1, or by
another amount for a calibrated error. So go there and look.

1. Step along the straight line on which the other parameters follow the quantity. The error stands
   if the rise is about as foretold on the gentler of the sides that no bound closes.
2. Otherwise the valley may only be curved. So refit the others, and find on each side where the
   profile reaches that rise. Take the mean of those distances, or the longer if it is several times
   the other. The error stands if that is near it.
3. Otherwise that distance is the error. If the profile never rises so far, there is none.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..core.types import FloatArray
from ..numerics.nonnegative import is_forbidden
from ..numerics.problem import by_rows, norm
from ..numerics.profile import Axis, Profile
from ..numerics.region import Region, Work, together
from .solution import Solution, weighted_inverse

# Distances at which the statistic has the foretold rise, in units of the error.
_PLAINLY_RIGHT = 0.85, 1.15  # on one side: the other cannot then be far off
_STRAIGHT = 0.75, 1.25  # on the gentler side
_RIGHT = 0.7, 1.4  # on the profile
_LOPSIDED = 3.0  # one side over the other: the mean would make too little of the longer

_AT_THE_MINIMUM = 0.1  # of Δ: an error farther from it is warned of as a whole, and is not checked
_CLOSE = 0.07  # relative: from a point of the profile so near the rise, the rest is in proportion
_TOLERANCE = 0.01  # of Δ, for each refit
_GROWTH = 3.0  # of a step over the last
_MOST_STEPS = 9
_SOFTNESS = 0.05  # of the error, for the penalty that draws a function to its place
_FOLLOWED = 0.7  # of a step: a quantity that goes less far, for a small rise, has met a bound


class Claim(NamedTuple):
    """That a `function`, with these `slopes`, has this `error`. It may be a `parameter`."""

    function: Callable[[FloatArray], float]
    slopes: FloatArray
    error: float
    parameter: int | None = None

    @classmethod
    def of_parameter(cls, k: int, errors: FloatArray) -> Self:
        """That of parameter number `k`."""
        slopes = np.zeros(errors.size)
        slopes[k] = 1.0
        return cls(lambda values: float(values[k]), slopes, errors[k], k)


class Witness:
    """Checks the errors of one solution."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        terms, basis = solution.terms, solution.basis
        self._misfit = terms.misfit
        self._least = norm(self._misfit.residuals(solution.model)) ** 2
        inverse = weighted_inverse(basis, terms.information(solution.model) / terms.unit)
        #: The covariance that a rise of 1 gives, if the model is linear.
        self._spread = solution.directions @ inverse @ solution.directions.T

    @np.errstate(all="ignore")
    def checked(self, claims: Sequence[Claim]) -> list[float]:
        """Each error itself if it stands; or else another, or NaN."""
        errors, doubted = [each.error for each in claims], {}
        for number, (function, slopes, error, _) in enumerate(claims):
            following = self._spread @ slopes
            variance = float(slopes @ following)
            rise = error**2 / variance
            if not self._is_straight(function, following * error / variance, error, rise):
                doubted[number] = rise
        if doubted and (region := self._region()):
            works = (_by_its_profile(region, claims[i], rise) for i, rise in doubted.items())
            for number, error in zip(doubted, region.run(together(works)), strict=True):
                errors[number] = error
        return errors

    def _is_straight(
        self, function: Callable[[FloatArray], float], step: FloatArray, error: float, rise: float
    ) -> bool:
        """Whether an error passes the first check. At 0 the line cannot show a way off it."""
        if self._solution.at_zero:
            return False
        above = self._straight_distance(function, step, error, rise)
        if _is_between(above, _PLAINLY_RIGHT):
            return True
        below = self._straight_distance(function, -step, error, rise)
        return _is_between(np.fmax(above, below), _STRAIGHT)

    def _straight_distance(
        self, function: Callable[[FloatArray], float], step: FloatArray, error: float, rise: float
    ) -> float:
        """How many errors out the `rise` lies, as one step shows it. NaN if a bound closes it."""
        at = self._solution.parameters
        point = at.values + step
        if (point != at.clip(point)).any():
            return math.nan
        model = self._solution.predict(point)
        if is_forbidden(self._misfit, model):
            return math.nan
        delta = norm(self._misfit.residuals(model)) ** 2 - self._least
        moved = abs(function(point) - function(at.values)) / error
        return moved * math.sqrt(rise / delta) if delta > 0 else math.inf

    def _region(self) -> Region | None:
        """None if the solution is at no minimum."""
        solution = self._solution
        if self._is_on_a_slope():
            return None
        at, predict = solution.parameters, by_rows(solution.predict)
        region = Region(predict, self._misfit, solution.terms.per_sigma, at, 1.0, (), _TOLERANCE)
        return region if self._least - region.best.statistic < _AT_THE_MINIMUM else None

    def _is_on_a_slope(self) -> bool:
        """Whether a short step gains. At a kink, as on a table's grid, a slope only promises to."""
        solution = self._solution
        residuals, factors = self._misfit.working(solution.model)
        half_slopes = (residuals * factors) @ solution.jacobian
        step = -self._spread @ half_slopes
        promised = -float(half_slopes @ step)
        if promised < _AT_THE_MINIMUM:
            return False
        at = solution.parameters
        model = solution.predict(at.clip(at.values + step / max(promised, 1.0)))
        return not self._least - norm(self._misfit.residuals(model)) ** 2 < _AT_THE_MINIMUM


def _is_between(value: float, ends: tuple[float, float]) -> bool:
    return bool(ends[0] <= value <= ends[1])


def _by_its_profile(region: Region, claim: Claim, rise: float) -> Work[float]:
    profile = Profile(region, claim.function, parameter=claim.parameter)
    sides = (_profile_distance(profile, side, claim.error, rise) for side in (-1, 1))
    open_sides = [each for each in (yield from together(sides)) if not math.isnan(each)]
    if not open_sides:
        return math.nan
    distance = max(open_sides)
    if distance < _LOPSIDED * min(open_sides):
        distance = sum(open_sides) / len(open_sides)
    if _is_between(distance, _RIGHT):
        return claim.error
    return distance * claim.error if 0 < distance < math.inf else math.nan


def _profile_distance(profile: Profile, side: int, error: float, rise: float) -> Work[float]:
    """How many errors out the profile has this `rise`. NaN if a bound comes first, or infinity."""
    region = profile.region
    axis = Axis(profile.value(region.best), side, error)
    start, inside, outside, aim = region.best, 0.0, math.inf, 1.0
    last_aim = last_share = 0.0
    for _ in range(_MOST_STEPS):
        point = yield from profile.toward(axis, math.asinh(aim), start, _SOFTNESS * min(aim, 1.0))
        distance = side * (profile.value(point) - axis.origin) / error
        share = math.sqrt(region.delta(point) / rise)
        if region.is_stopped_by_zero(point):
            return math.nan
        if abs(share - 1) < _CLOSE:
            return distance / share
        if share > 1:
            outside = aim
        elif distance < _FOLLOWED * aim:
            return math.nan
        else:
            start, inside = point, aim
        slope = (share - last_share) / (aim - last_aim)  # of √Δ, which is linear if the fit is
        last_aim, last_share = aim, share
        aim = min(aim + (1 - share) / slope if slope > 0 else math.inf, _GROWTH * aim)
        if not inside < aim < outside:
            aim = (inside + outside) / 2
    return (inside + outside) / 2
