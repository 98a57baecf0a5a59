"""Run optimisers until the check of convergence is satisfied.

The optimisers are SciPy's, Sherpa's or astropy's. After each run the result is checked, and the
next run starts from the lowest point that the check found. Such a restart is the usual cure for an
optimiser that stopped early (Press et al. 2007, Numerical Recipes, section 10.5): it forgets what
it had learnt of the surface, and takes its scales afresh.

An optimiser has *stalled* if a run and its check together gained next to nothing. The next one in
the list takes over then, or after two runs. When the last stalls, no more can be done, and the last
check stands.

No optimiser can follow a model along 0 (`nonnegative`). There the check's own steps go on.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from ..core.types import FloatArray
from .convergence import Minimum, check_convergence, differs
from .exchange import Exchange, Limit
from .gauss_newton import gauss_newton_step
from .problem import Objective, Parameters

#: One run of an optimiser: (objective, start, most evaluations) -> (end, evaluations made).
Optimiser = Callable[[Objective, Parameters, int], tuple[FloatArray, int]]

OUT_OF_EVALUATIONS = "It ran out of evaluations."

_MOST_RUNS = 12  # a fit that needs more is running off, and will not arrive
_RUNS_EACH = 2  # after one restart, a slow optimiser gives way to the next
_MOST_STEPS_AT_ZERO = 10  # after each run: a fit that needs more is running off
_LEAST_GAIN = 0.1  # of the target, for one of those steps


def minimise(
    objective: Objective,
    start: Parameters,
    optimisers: Sequence[Optimiser],
    budget: int = sys.maxsize,
) -> Minimum:
    """Go down from `start`, in at most `budget` evaluations by the optimisers."""
    waiting = list(optimisers)
    runs_of_this_one = 0
    best = Minimum(start, math.inf)
    for _ in range(_MOST_RUNS):
        previous = best
        best = _run_and_check(waiting[0], objective, previous, budget)
        runs_of_this_one += 1
        if best.is_on_target:
            return best
        if best.evaluations >= budget:
            return _out_of_evaluations(best)
        has_stalled = not previous.statistic - best.statistic > best.target
        if has_stalled and len(waiting) == 1:
            return best
        if len(waiting) > 1 and (has_stalled or runs_of_this_one == _RUNS_EACH):
            del waiting[0]
            runs_of_this_one = 0
    return _out_of_runs(best, previous, objective)


def minimise_within(
    limits: Sequence[Limit],
    objective: Objective,
    start: Parameters,
    optimisers: Sequence[Optimiser],
) -> Minimum:
    """`minimise`, and then on along any of these limits that the way down has come near."""
    minimum = minimise(objective, start, optimisers)
    exchange = Exchange(minimum.parameters, limits)
    if not exchange.pivots:
        return minimum
    exchanged = objective.of_variables(exchange.values_of)
    onward = minimise(exchanged, exchange.variables, optimisers)
    parameters = start.at(exchange.values_of(onward.parameters.values))
    evaluations = minimum.evaluations + onward.evaluations
    return replace(onward, parameters=parameters, evaluations=evaluations)


@np.errstate(all="ignore")
def checked_and_polished(objective: Objective, near: Parameters) -> Minimum:
    """The check of a point that needs no optimiser, with the last small step that it predicts."""
    minimum = check_convergence(objective, near)
    if minimum.jacobian is None or not minimum.is_on_target or minimum.decrease:
        return minimum
    if minimum.is_near_zero:  # its check has tried that step
        return minimum
    ridge = np.array([each.accuracy for each in minimum.effects])
    step = gauss_newton_step(near, objective.function(near.values), minimum.jacobian, ridge)

    def along(share: float) -> Minimum:
        moved = near.at(near.values + share * step.change)
        return replace(minimum, parameters=moved, statistic=objective(moved.values))

    # Large residuals make the step too long or too short. A parabola along it has the right length.
    tried = [minimum, along(1.0)]
    curvature = tried[1].statistic - minimum.statistic + 2 * step.predicted_decrease
    if curvature > 0:
        tried.append(along(step.predicted_decrease / curvature))
    return min(tried, key=attrgetter("statistic"))


def _run_and_check(
    optimiser: Optimiser, objective: Objective, previous: Minimum, budget: int
) -> Minimum:
    start = previous.parameters
    with np.errstate(all="ignore"):
        end, evaluations = optimiser(objective, start, budget - previous.evaluations)
        if previous.statistic < math.inf and objective(end) > previous.statistic:
            end = start.values  # some optimisers can end higher than they began
    checked = _along_zero(objective, check_convergence(objective, start.at(end)))
    return replace(checked, evaluations=previous.evaluations + evaluations)


def _along_zero(objective: Objective, checked: Minimum) -> Minimum:
    """The last of the checks that go on from this one, while they are near 0 and find lower."""
    for _ in range(_MOST_STEPS_AT_ZERO):
        if not (checked.is_near_zero and checked.decrease > _LEAST_GAIN * checked.target):
            break
        checked = check_convergence(objective, checked.parameters)
    return checked


def _out_of_evaluations(best: Minimum) -> Minimum:
    """A fit that is short of its target may still be within the tolerance."""
    if best.failure or best.predicts_lower:
        return replace(best, failure=OUT_OF_EVALUATIONS)
    return best


def _out_of_runs(best: Minimum, previous: Minimum, objective: Objective) -> Minimum:
    """A fit that gained in every run, and predicts more, is on a valley with no bottom in sight."""
    if not best.predicts_lower:
        return best
    # Without residuals there is no prediction, and so no sign that the gains are dying away.
    is_falling = objective.is_scalar or differs(previous.statistic, best.statistic)
    if is_falling and not best.failure:
        best = replace(best, failure="It is still falling.")
    return replace(best, is_diverging=True)
