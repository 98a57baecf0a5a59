"""Take a fit to its lowest minimum, and judge it there."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import remedies
from ..core.messages import Message
from ..core.ranges import SEARCHES
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.errors import calibrated_errors
from ..inference.moves import moved_most, warn_of_a_lower_minimum
from ..inference.plans import plan_of
from ..inference.problem import Problem
from ..inference.quantities import idle_shapes
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors
from ..inference.solution import Solution
from ..numerics.convergence import Minimum, better, check_convergence, differs
from ..numerics.minimise import checked_and_polished, minimise_within
from ..numerics.plan import Plan
from ..numerics.problem import Parameters
from ..numerics.search import Found, search
from . import checks
from .adapter import Adapter


class Reached(NamedTuple):
    """The lowest minimum, and the free parameters of each line or peak that was `sought`."""

    minimum: Minimum
    sought: Collection[int] = ()


def best_fit(adapter: Adapter, how: str) -> Any:
    """The public function of that name. `how` is its `search`."""
    if not (isinstance(how, str) and how in SEARCHES):
        raise ValueError(f"search must be 'auto', 'all' or 'none', and not {how!r}.")
    with adapter.working():
        start = adapter.problem()
        with np.errstate(all="ignore"):
            first_statistic = start.statistic(start.at.values)
        reached = move_to_best_fit(adapter, start, how)
        solution = adapter.problem().within(reached.minimum.parameters).solution()
        errors = calibrated_errors(solution)
        if reached.minimum.failure:
            cause = f"The fit did not converge. {reached.minimum.message}"
            warn("not converged", cause, remedies.START_NEARER)
        else:
            judged(adapter, reached, solution, errors)
        return adapter.result(reached.minimum, errors, first_statistic)


def move_to_best_fit(adapter: Adapter, problem: Problem, how: str) -> Reached:
    """The first half of `best_fit`."""
    checks.before_the_fit(adapter, problem)
    minimum, sought = Reached(descent(problem)) if how == "none" else _sought(problem, how)
    return Reached(adapter.finish(minimum), sought)


def judged(
    adapter: Adapter,
    reached: Reached,
    solution: Solution,
    errors: ParameterErrors,
    has_intervals: bool = False,
) -> Goodness:
    """The second half: the test of fit, and a warning of whatever casts doubt on the result."""
    explained = checks.after_the_fit(adapter, reached.minimum)
    if reached.sought:
        checks.features_that_were_sought(adapter.problem(), reached.sought, errors, explained)
    if not has_intervals:  # which hold where errors do not
        warn_of_doubtful_errors(errors, solution.terms, explained | idle_shapes(solution))
    return checks.tested(adapter, solution)


def _sought(problem: Problem, how: str) -> Reached:
    plan = plan_of(problem)
    minimum, own = lowest_minimum(problem, plan)
    if how == "all" and plan.held:
        wider = plan_of(problem, seeks_all=True)
        elsewhere, _ = lowest_minimum(problem, wider)
        if better(minimum, elsewhere) is elsewhere:
            minimum, plan = elsewhere, wider
    _warn_of_leaving(problem, own, minimum.parameters)
    return Reached(minimum, {k for feature in plan.features for k in feature})


def lowest_minimum(problem: Problem, plan: Plan) -> tuple[Minimum, Parameters]:
    """The lowest minimum, and the one that the plan's start leads to."""
    found, evaluations = _searched(problem.within(plan.start), plan)
    lowest = plan.start.at(found.lowest)
    # An optimiser would throw a line of no strength anywhere, so one is run only if need be.
    minimum = checked_and_polished(problem.objective, lowest)
    if not minimum.is_on_target or problem.limits:
        minimum = descent(problem.within(lowest))
    # The plan may have started elsewhere, and the present values are one more start.
    present = problem.within(plan.start.at(problem.at.values))
    with np.errstate(all="ignore"):
        here = problem.objective(present.at.values)
    if here < minimum.statistic and differs(here, minimum.statistic):
        minimum = descent(present)
    minimum = replace(minimum, evaluations=minimum.evaluations + evaluations)
    return minimum, plan.start.at(found.own)


def at_a_minimum(problem: Problem) -> Problem:
    """The problem itself if it is at one, and otherwise at the lowest that a search finds.

    A fit that failed can end anywhere, or on flat ground, and no region can be surveyed from there.
    """
    checked = problem.check()
    if checked.converged and not checked.insensitive:
        return problem
    minimum, _ = lowest_minimum(problem, plan_of(problem, any_sign=True))
    if better(checked, minimum) is checked:
        return problem
    return problem.moved_to(minimum.parameters.values)


def _searched(problem: Problem, plan: Plan) -> tuple[Found, int]:
    """What the search finds, and how often it evaluates the model."""
    _require_a_finite_start(problem)
    evaluations = 0

    def counted(values: FloatArray) -> FloatArray:
        nonlocal evaluations
        evaluations += len(np.atleast_2d(values))
        return problem.predict(values)

    inside = replace(plan, start=problem.for_far_searches().at)
    found = search(problem.terms.surface(counted), inside)
    if problem.predict.confirm(found.lowest):
        return found, evaluations
    return _searched(problem, plan)


def _warn_of_leaving(problem: Problem, own: Parameters, lowest: Parameters) -> None:
    """Say so if the lowest minimum is far from `own`, where the values that the user set lead."""
    if not problem.hints.chosen:
        return
    is_lower = differs(problem.statistic(own.values), problem.statistic(lowest.values))
    if not (is_lower and check_convergence(problem.objective, own).converged):
        return
    move = problem.terms, problem.predict, own, lowest
    if moved := moved_most(*move, among=list(problem.hints.chosen)):
        warn_of_a_lower_minimum(*move, moved)


def descent(problem: Problem) -> Minimum:
    """The minimum that the present values lead to."""
    _require_a_finite_start(problem)
    minimum = minimise_within(problem.limits, problem.objective, problem.at, problem.optimisers)
    return minimum if problem.predict.confirm(minimum.parameters.values) else descent(problem)


@np.errstate(all="ignore")
def _require_a_finite_start(problem: Problem) -> None:
    if not problem.objective(problem.at.values) < np.inf:
        cause = "the model is not finite at its starting values."
        raise ValueError(Message(cause, remedies.START_NEARER))
