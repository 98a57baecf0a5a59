"""The value, the error and the interval of any function of a fit's parameters.

Sherpa's sessions, astropy's fitters and the command all come here.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import remedies
from ..core.messages import Message
from ..core.types import FloatArray
from ..core.warning import listed, warn
from ..inference.errors import calibrated_errors
from ..inference.estimates import Estimate, Estimates
from ..inference.intervals import Interval, Profiled, Quantity, profile_intervals
from ..inference.moves import moved_most, warn_of_a_lower_minimum
from ..inference.problem import Problem
from ..inference.quantities import (
    checked_functions,
    checked_percent,
    errors_of,
    idle_shapes,
    parameter_quantities,
    users_quantity,
)
from ..inference.results import ParameterErrors
from ..inference.solution import Solution
from ..numerics.convergence import check_convergence, differs
from . import checks
from .adapter import Adapter
from .fitting import at_a_minimum

_NO_VALUE = Message("It has no value, as its component is 0 at the best fit.", kind="no value")


@dataclass(frozen=True)
class Estimated:
    """Estimates and their intervals, with the fit that they belong to.

    `is_detected` is None if no intervals were asked for.
    """

    estimates: Estimates
    solution: Solution
    errors: ParameterErrors
    intervals: dict[str, Interval]
    is_detected: bool | None


def intervals(
    adapter: Adapter,
    percent: float,
    of: Mapping[str, Callable[..., object]] | None,
    only: Any = None,
) -> Estimates:
    """The public function of that name."""
    percent = checked_percent(percent)
    adapter.require_lambda("Intervals")
    with adapter.working():
        problem = adapter.problem()
        quantities = parameter_quantities(problem)
        for name, function in checked_functions(of, problem.at.names).items():
            quantities.append(users_quantity(name, adapter.function_of(function), problem.at))
        if only is not None:
            quantities = _chosen(adapter, quantities, only)
        result = estimated(adapter.move, problem, quantities, percent)
        checks.test_unless_told(adapter, result.solution)
    return result.estimates


def _chosen(adapter: Adapter, quantities: Sequence[Quantity], only: Any) -> list[Quantity]:
    """Those that `only` names, in their own order. The parameters are the first of them all."""
    names, numbers = [each.name for each in quantities], set()
    functions = [each.name for each in quantities if each.parameter is None]
    is_one = isinstance(only, str) or not isinstance(only, Collection) or hasattr(only, "name")
    for each in [only] if is_one else only:
        try:
            is_known = isinstance(each, str) and each in names
            numbers.add(names.index(each) if is_known else adapter.number_of(each))
        except ValueError as error:
            also = f" The functions in of are {', '.join(functions)}." if functions else ""
            raise ValueError(f"only: {error}{also}") from None
    if not numbers:
        raise ValueError(f"only is empty. Choose from {', '.join(names)}, or leave it out.")
    return [quantities[k] for k in sorted(numbers)]


def estimate_of(
    adapter: Adapter, quantities: Sequence[Quantity], percent: float | None
) -> Estimate:
    """The last of some quantities, for a user's own call. The others only help its search."""
    if percent is not None:
        percent = checked_percent(percent)
        adapter.require_lambda("Intervals")
    with adapter.working():
        problem = adapter.problem()
        if percent is None:
            checks.warn_of_doubts(problem.check(), adapter.way_to_the_minimum(), problem.at.names)
        return estimated(adapter.move, problem, quantities, percent).estimates[quantities[-1].name]


def estimated(
    move_to: Callable[[FloatArray], object],
    problem: Problem,
    quantities: Sequence[Quantity],
    percent: float | None,
    only: Collection[str] | None = None,
) -> Estimated:
    """With a `percent` they get intervals, and `move_to` is told of any lower minimum that is met.

    With `only`, just the quantities of those names do.
    """
    found, profiled = {each.name: Interval() for each in quantities}, None
    if percent is not None:
        chosen = [each for each in quantities if only is None or each.name in only]
        problem, profiled = _with_intervals(move_to, problem, chosen, percent)
        found.update(zip((each.name for each in chosen), profiled.intervals, strict=True))
    solution = problem.for_far_searches().solution()
    errors, idle = calibrated_errors(solution), idle_shapes(solution)
    estimates = {}
    checked = errors_of(quantities, solution, errors)
    for quantity, (error, remark) in zip(quantities, checked, strict=True):
        interval = found[quantity.name]
        estimate = Estimate(
            quantity.function(problem.at.values),
            error,
            interval.parts[0][0] if interval.parts else math.nan,
            interval.parts[-1][1] if interval.parts else math.nan,
            Message(quantity.note, remark, *interval.notes),
            quantity.name,
            quantity.unit,
            percent if interval.parts else None,
            interval.parts,
        )
        if quantity.name in idle:
            estimate = replace(estimate, value=math.nan, note=_NO_VALUE)
        estimates[quantity.name] = estimate
    if profiled and profiled.has_only_limits:
        warn(
            "not detected",
            "The source is not detected, so it has only upper limits, and the limit on its flux "
            "rests on its shape: its width, place, photon index, temperature or column density.",
            remedies.FREEZE_SHAPE,
        )
    elif profiled:
        _warn_of_places_outside_the_data(problem, estimates)
    witnesses = {name: each.witnesses for name, each in found.items()}
    is_detected = profiled.is_detected if profiled else None
    return Estimated(Estimates(estimates, witnesses), solution, errors, found, is_detected)


def _with_intervals(
    move_to: Callable[[FloatArray], object],
    given: Problem,
    quantities: Sequence[Quantity],
    percent: float,
) -> tuple[Problem, Profiled]:
    """The problem at its minimum and the intervals, with the warnings that belong to them."""
    weights = given.terms.own_weights[given.terms.own_weights > 0]
    if not np.allclose(weights, weights.mean(), atol=0):
        warn(
            "unequal weights",
            "With unequal weights χ²_λ is no likelihood, so an interval may be too tight or too "
            "wide. The 1σ errors allow for the weights.",
        )
    start = at_a_minimum(given)
    found = profile_intervals(start, quantities, percent)
    best = found.best
    problem = start.moved_to(best)
    with np.errstate(all="ignore"):
        before, after = given.statistic(given.at.values), given.statistic(best)
    if given.sky and after > before:
        problem = given  # its negative source is the unbiased one, though no interval holds that
    elif differs(before, after):
        move = given.terms, given.predict, given.at, problem.at
        was_no_minimum = check_convergence(given.objective, given.at).failure
        warn_of_a_lower_minimum(*move, [] if was_no_minimum else moved_most(*move))
    if not np.array_equal(problem.at.values, given.at.values):
        move_to(best)
    pairs = zip(quantities, found.intervals, strict=True)
    if ends := [f"the {end} end of {each.name}" for each, own in pairs for end in own.failed]:
        warn(
            "failed ends",
            f"The search for {listed(ends)} failed, so the interval may be too tight. Freeze or "
            "bound the parameters that the data hardly constrain.",
        )
    return problem, found


def warn_of_a_fit_that_is_not_best(problem: Problem, lowest: FloatArray, what: str) -> None:
    """For a figure, which moves no parameter. `what` is its subject and its verb."""
    here, there = problem.statistic(problem.at.values), problem.statistic(lowest)
    if there < here and differs(here, there):
        warn(
            "figure of a lower minimum",
            f"The {what} about a minimum that is lower than this fit by {here - there:.3g}.",
            remedies.MOVE_TO_THE_LOWEST,
        )


def _warn_of_places_outside_the_data(problem: Problem, estimates: Mapping[str, Estimate]) -> None:
    at, hints = problem.at, problem.hints
    energies = [each.line.energy for each in hints.components if each.line is not None]
    for k, (low, high) in hints.ranges_of_places.items():
        found = estimates.get(at.names[k])
        if found is None or not found.percent or (k in hints.band and k not in energies):
            continue
        least = at.lower[k] if math.isnan(found.lower) else found.lower
        most = at.upper[k] if math.isnan(found.upper) else found.upper
        if least < low or most > high:
            where = "leaves the data, where a peak"
            if k in hints.band:
                where = "leaves the fitted band, where a line"
            warn(
                "interval leaves the data",
                f"The interval of {at.names[k]} {where} can have any strength. That widens other "
                f"intervals: bound it to {low:.6g} and {high:.6g}.",
            )
