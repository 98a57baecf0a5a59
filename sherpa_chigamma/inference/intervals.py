"""Profile intervals of χ²_λ, for the parameters and for any function of them.

`numerics` finds the region and its ends, on a quick form of the model. Here the framework's own
model confirms each end's witness. Here too are the rules that belong to counts: what cannot be
negative, when an end comes from the area under the profile, and what the user should be told. A
source that is not detected has only upper limits, and none of its other ends is sought.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..core import progress
from ..core.messages import Message
from ..core.types import FloatArray
from ..numerics.derivatives import sensitivities
from ..numerics.ends import End, Kind, Side
from ..numerics.exchange import Exchange
from ..numerics.parts import Gap, find_gaps, is_real, separate_parts
from ..numerics.plan import Plan
from ..numerics.problem import Function, by_rows, remembering
from ..numerics.profile import Profile
from ..numerics.refit import Point
from ..numerics.region import EDGE, Region, Work, together
from ..numerics.survey import Survey
from . import limits
from .detection import detection
from .plans import plan_of
from .problem import Prediction, Problem
from .terms import Terms

_MOST_ROUNDS = 6  # of finding every end again, since another's search showed more of the region
_MANY_DATA_SETS = 4
_LOPSIDED = 2.0  # one side of an interval over the other: no one error describes both
# Times a parameter's value, in place of no bound. A peak that narrows between two bins can grow
# until it overflows, which would pass for an end.
_FARTHEST = 1e30
_SAME = 1e-5  # relative: a quantity that changes less as the source fades is one of its shape
_DIGITS = 1e-5  # relative: a model in single precision cannot follow a parameter nearer its bound
_POINTS_KEPT = 256  # at which the framework's model was evaluated

_WORDS = {-1: "lower", 1: "upper"}
_NOTES = {
    "separate parts": "The interval has separate parts, so the 1σ error misleads.",
    "asymmetric": "The interval is far from symmetric, so the 1σ error misleads.",
    "failed end": "The search for the {end} end failed, and it may lie farther out.",
    "end by area": (
        "The {end} end is from the area under the profile, which is valid even on few counts."
    ),
    "open by zero": "There is no {end} end, as the model would first go below 0.",
    "not detected": "The source is not detected, so only upper limits on its strength stand.",
    "open by area": "The area under the profile does not converge, so there is no {end} end.",
}


@dataclass(frozen=True)
class Quantity:
    """A function of the free parameters. `parameter` is its number, if it is one of them."""

    name: str
    function: Callable[[FloatArray], float]
    unit: str = ""
    note: str = ""
    parameter: int | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)  # if it is none of them
    noise: float = 1e-14  # of its value: a smaller error is only rounding

    @classmethod
    def of_parameter(cls, name: str, k: int, unit: str = "") -> Self:
        """The parameter number `k`."""
        return cls(name, lambda values: float(values[k]), unit, parameter=k)


@dataclass(frozen=True)
class Interval:
    """The separate ranges of a quantity, with NaN for an open end; and sentences on them.

    `failed` names the ends that have no witness. `witnesses` are the parameters at both ends.
    """

    parts: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    witnesses: tuple[FloatArray, ...] = ()


def _note(kind: str, **fields: str) -> Message:
    return Message(_NOTES[kind].format(**fields), kind=kind, **fields)


def level_of(percent: float) -> float:
    """The rise in the statistic at the ends of a central interval: 2.706 for 90%."""
    return float(special.ndtri(_one_sided(percent))) ** 2


def chance_of(percent: float) -> float:
    """That of a miss at one end of a central interval: 0.05 for 90%."""
    return 1 - _one_sided(percent)


def _one_sided(percent: float) -> float:
    return 0.5 + percent / 200


class Profiled(NamedTuple):
    """The lowest minimum that was met, and each quantity's interval about that.

    `has_only_limits` says that ends were left open because the source is not detected.
    """

    best: FloatArray
    intervals: list[Interval]
    is_detected: bool
    has_only_limits: bool


@progress.watched()
def profile_intervals(problem: Problem, quantities: Sequence[Quantity], percent: float) -> Profiled:
    """Those of all the quantities, from one survey."""
    problem = problem.for_far_searches()
    plan = plan_of(problem, seeks_all=True)
    exchange = Exchange(problem.at, problem.limits)
    predict = problem.predict
    if exchange.pivots:
        predict = Prediction(by_rows(exchange.of(predict)), by_rows(exchange.of(predict.own)))
    exchanged = replace(problem, predict=predict, at=exchange.variables, limits=())
    quantities = [_exchanged(each, exchange) for each in quantities]

    found, agrees = _intervals(exchanged, plan, quantities, percent)
    if not agrees:
        problem.predict.give_up()
        found, _ = _intervals(exchanged, plan, quantities, percent)
    best = problem.at.values
    if not np.array_equal(found.best, exchange.variables.values):
        best = problem.at.clip(exchange.values_of(found.best))
    intervals = [
        replace(each, witnesses=tuple(map(exchange.values_of, each.witnesses)))
        for each in found.intervals
    ]
    return found._replace(best=best, intervals=intervals)


def _exchanged(quantity: Quantity, exchange: Exchange) -> Quantity:
    """A quantity as a function of the variables, among which a pivot is no parameter."""
    quantity = replace(quantity, function=exchange.of(quantity.function))
    k = quantity.parameter
    if k is None or k not in exchange.pivots:
        return quantity
    bounds = exchange.given.lower[k], exchange.given.upper[k]
    return replace(quantity, parameter=None, bounds=bounds)


@np.errstate(all="ignore")  # the searches go where the model is not finite
def surveyed(problem: Problem, level: float, plan: Plan, spared: Collection[int] = ()) -> Survey:
    """The survey of the region in which Δ is within a level."""
    terms = problem.terms
    at = problem.without_negative_sources().at
    farthest = _FARTHEST * np.maximum(np.abs(at.values), 1.0)
    for k, size in problem.hints.farthest.items():
        farthest[k] = max(size, abs(at.values[k]))
    at = replace(
        at,
        lower=np.where(np.isinf(at.lower), -farthest, at.lower),
        upper=np.where(np.isinf(at.upper), farthest, at.upper),
    )
    region = Region(problem.predict, terms.misfit, terms.per_sigma, at, level, plan.alike)
    return Survey(region, terms.surface(problem.predict), plan, spared)


@np.errstate(all="ignore")
def _intervals(
    problem: Problem, plan: Plan, quantities: Sequence[Quantity], percent: float
) -> tuple[Profiled, bool]:
    """And whether the quick model gives the framework's statistic at every witness."""
    terms = problem.terms
    survey = surveyed(problem, level_of(percent), plan, _spared(problem, quantities))
    region = survey.region
    at_best = problem.within(region.parameters.at(region.best.values))
    seen = detection(at_best, chance_of(percent), survey.bank)
    # A lone amplitude's own profile is that test, so it needs no rule.
    dimmed = None if seen.is_detected or problem.at.values.size == 1 else seen.dimmed
    found = [_Ends(survey, problem, each, dimmed) for each in quantities]
    _settle(region, found)
    for _ in range(_MOST_ROUNDS):
        best = region.best
        parts = [] if dimmed else separate_parts(survey)
        region.run(together(each.seek_gaps(parts) for each in found))
        region.run(together(each.seek_limits(_one_sided(percent)) for each in found))
        _settle(region, found)
        if region.best is best:
            break

    own = remembering(problem.predict.own, _POINTS_KEPT)
    points = {region.best, *(end.witness for each in found for end in each.ends())}
    agrees = all(_agree(terms, problem.predict(each.values), own(each.values)) for each in points)
    intervals = [each.interval(terms.objective(own)) for each in found]
    return Profiled(region.best.values, intervals, seen.is_detected, bool(dimmed)), agrees


def _spared(problem: Problem, quantities: Sequence[Quantity]) -> set[int]:
    """The parameters of one of many data sets, unless their intervals are wanted.

    The other data sets hold the rest of the model, so a refit adds little to a plain scan of these.
    """
    if len(problem.terms.parts) < _MANY_DATA_SETS:
        return set()
    at, in_sigma = problem.at, problem.terms.in_sigma(problem.predict)
    wanted = {each.parameter for each in quantities}
    others = at.holding_numbers(k for k in wanted if k is not None)
    spared = set()
    for k, each in enumerate(sensitivities(in_sigma, others, in_sigma(at.values))):
        if each.one_sigma and sum(map(np.any, problem.terms.shares(each.one_sigma.slope))) == 1:
            spared.add(k)
    return spared


def _agree(terms: Terms, quick: FloatArray, own: FloatArray) -> bool:
    """Whether two evaluations of a model give one statistic."""
    return math.isclose(terms.statval(quick), terms.statval(own), abs_tol=EDGE * terms.unit)


def _settle(region: Region, quantities: list["_Ends"]) -> None:
    """Seek every end, until no search for one shows any more of the region."""

    def counted(quantity: _Ends, numbers: Iterator[int]) -> Work[None]:
        yield from together(side.seek() for side in quantity.sides.values())
        progress.tick(f"Finding the intervals: {next(numbers)} of {len(quantities)}")

    for _ in range(_MOST_ROUNDS):
        progress.tick("Finding the intervals")
        region.take_lowest_as_best()
        known_points, numbers = len(region.points), count(1)
        region.run(together([counted(each, numbers) for each in quantities]))
        if len(region.points) == known_points:
            return


class _Ends:
    """One quantity's profile, and what the counts say of its ends.

    For a source that is not detected, `dimmed` gives the parameters of a fainter one.
    """

    def __init__(
        self,
        survey: Survey,
        problem: Problem,
        quantity: Quantity,
        dimmed: Function | None,
    ) -> None:
        self._region = region = survey.region
        self._problem = problem
        self.profile = Profile(region, quantity.function, *quantity.bounds, quantity.parameter)
        sought = [side for side in _WORDS if dimmed is None or self._grows(side, dimmed)]
        self.sides = {side: Side(self.profile, side, survey) for side in sought}
        self.gaps: list[Gap] = []
        self._limits: dict[int, float] = {}  # from the area
        for side in _WORDS:
            if self._starts_at_zero(side):
                self.profile.bounds[-side] = 0.0

    def ends(self) -> list[End]:
        """All that have been found: the lower, the upper, and those of the gaps."""
        outer = [each.end() for each in self.sides.values()]
        return outer + [end for gap in self.gaps for end in gap]

    def seek_gaps(self, parts: list[list[Point]]) -> Work[None]:
        """Those that these parts of the region leave."""
        self.gaps = yield from find_gaps(self.profile, parts)

    def seek_limits(self, probability: float) -> Work[None]:
        """Take the area on each side to which the quantity grows, if the counts are few."""
        problem = self._problem
        self._limits.clear()
        for side in self.sides:
            end = self.sides[side].end()
            growths = [] if end.kind is Kind.OPEN else self._growths(side)
            counts = [
                limits.counts_scaled_by(each, problem.terms, problem.predict, end.witness.values)
                for each in growths
            ]
            reaches_floor = -side not in self.sides or self.sides[-side].end().kind is Kind.OPEN
            if growths and (reaches_floor or min(counts) < limits.FEW_COUNTS):
                floor = side * min(side * each.floor for each in growths)
                self._limits[side] = yield from limits.area_limit(
                    self.profile, side, floor, probability
                )

    def interval(self, statistic: Callable[[FloatArray], float]) -> Interval:
        """The interval that is reported. `statistic` is the framework's own."""
        values, notes, failed, witnesses = [], [], [], []
        if len(self.sides) < len(_WORDS):
            notes.append(_note("not detected"))
        for side, word in _WORDS.items():
            if side not in self.sides:
                values.append(math.nan)
                witnesses.append(self._region.best.values)
                continue
            end = self.sides[side].end()
            if not self._is_confirmed(end, statistic):
                end = replace(end, kind=Kind.FAILED)
                failed.append(word)
                notes.append(_note("failed end", end=word))
            elif end.kind is Kind.OPEN and self._region.is_stopped_by_zero(end.witness):
                notes.append(_note("open by zero", end=word))
            value = end.value
            if side in self._limits and end.kind is not Kind.OPEN:
                limit = self._limits[side]
                if side * limit > side * value:
                    value = limit
                    notes.append(_note("end by area", end=word))
                elif math.isnan(limit) and end.kind is not Kind.FAILED:
                    value = math.nan
                    notes.append(_note("open by area", end=word))
            values.append(float(value))
            witnesses.append(end.witness.values)

        lower, upper = values
        edges = [lower]
        for gap in self.gaps:
            if is_real(gap, self.profile) and all(self._is_confirmed(e, statistic) for e in gap):
                edges += [float(each.reach) for each in gap]
        edges.append(upper)
        parts = tuple(zip(edges[::2], edges[1::2], strict=True))

        best = self.profile.value(self._region.best)
        shorter, longer = np.sort([best - lower, upper - best])
        if len(parts) > 1:
            notes.append(_note("separate parts"))
        elif longer > _LOPSIDED * shorter:
            notes.append(_note("asymmetric"))
        return Interval(parts, tuple(notes), tuple(failed), tuple(witnesses))

    def _grows(self, side: int, dimmed: Function) -> bool:
        """Whether the quantity goes to this side as the source brightens."""
        function, linear = self.profile.function, self._region.separable.linear
        values = self.profile.farthest(side).values.copy()
        if not values[linear.amplitudes].any():  # there is nothing to dim, as with no counts
            values[linear.amplitudes] = linear.steps
            values = self._region.parameters.clip(values)
        return side * (function(values) - function(dimmed(values))) > _SAME * abs(function(values))

    def _starts_at_zero(self, side: int) -> bool:
        """Whether the quantity is proportional to amplitudes, and no shape changes its sign."""
        if not any(each.floor == 0 for each in self._growths(side)):
            return False
        points = [each for each in self._region.points if each.statistic < math.inf]
        return not any(side * self.profile.value(each) < 0 for each in points)

    def _is_confirmed(self, end: End, statistic: Callable[[FloatArray], float]) -> bool:
        excess = statistic(end.witness.values) - statistic(self._region.best.values)
        excess -= self._region.level
        if end.kind is Kind.EDGE:
            is_spurious = self._leans_on_no_bound(end.witness) or self._is_rounding(end.witness)
            return abs(excess) <= 2 * EDGE and not is_spurious
        return end.kind is not Kind.FAILED and excess <= 2 * EDGE

    def _is_rounding(self, witness: Point) -> bool:
        """Whether the model hangs on the last digits of a parameter that is all but at a bound.

        So it is when an amplitude grows without limit as a covering fraction goes to 1.
        """
        region, values = self._region, witness.values
        at_bounds = values
        for bound in (region.parameters.lower, region.parameters.upper):
            at_bounds = np.where(np.abs(values - bound) < _DIGITS * np.abs(bound), bound, at_bounds)
        (there,) = region.refits.points(at_bounds[None])
        return there.statistic > witness.statistic + region.level

    def _leans_on_no_bound(self, witness: Point) -> bool:
        """Whether a parameter has come near the number that stands in for its lack of a bound."""
        given, used, values = self._problem.at, self._region.parameters, witness.values
        is_far_below = np.isinf(given.lower) & (used.lower < 0) & (values < used.lower / 2)
        is_far_above = np.isinf(given.upper) & (values > used.upper / 2)
        return bool((is_far_below | is_far_above).any())

    def _growths(self, side: int) -> list[limits.Growth]:
        region = self._region
        at = region.parameters.at(self.profile.farthest(side).values)
        return limits.growths(self.profile.function, region.separable.linear, at, side)
