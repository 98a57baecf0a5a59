"""Take a fit to its lowest minimum, and judge it there."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.models import Parameter
from sherpa.optmethods import LevMar, NelderMead

from ..core import remedies
from ..core.messages import Message
from ..core.ranges import SEARCHES
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.errors import calibrated_errors
from ..inference.moves import moved_most, warn_of_a_lower_minimum
from ..inference.quantities import idle_shapes
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors
from ..inference.solution import Solution
from ..numerics.convergence import Minimum, better, check_convergence, differs
from ..numerics.minimise import Optimiser, checked_and_polished, minimise_within
from ..numerics.optimisers import powell, trust_region
from ..numerics.problem import Parameters
from ..numerics.search import Found, Plan, search
from ..sherpa import private
from ..sherpa.bounds import free_parameters, shared_limits, within_sherpas_range
from ..sherpa.optimisers import SherpaOptimiser
from ..sherpa.prediction import check_folds, model_function, prepared
from ..sherpa.refining import refine_fit
from ..sherpa.sessions import FitOrIds, Target, resolve
from ..sherpa.solution import moved_to, objective_of, results_of, solution_of, terms_of
from ..spectra import checks
from ..spectra.fitted import spectra_of
from ..spectra.hints import numbers_of, plan_of, set_by_the_user
from ..xspec.catalogue import columns

_LEVMAR_TOLERANCE = 1e-11  # relative: with Sherpa's default, a large statistic stops short


class Reached(NamedTuple):
    """The lowest minimum, and the free parameters of each line or break that was `sought`."""

    minimum: Minimum
    sought: Sequence[Parameter] = ()


def best_fit(
    fit: FitOrIds = None, *others: private.Id, bkg: bool = False, search: str = "auto"
) -> FitResults:
    """Find the lowest minimum, with no need of starting values.

    Each parameter is sought over its range, and your own values are one more start. The fit goes on
    until it has converged, whatever method the session has. It draws no random numbers, so it
    repeats exactly, but no search is a proof. Warnings name whatever casts doubt on the result. No
    bound and no frozen value is changed.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    search : {"auto", "all", "none"}
        With "auto", a redshift or the energy of a line, an edge or a break is not sought if it is
        set, but only fitted from there. It is set if it differs from the model's default, as after
        an earlier fit, and lies inside the band. "all" seeks those too. "none" only goes downhill
        from your values. A line is sought inside the band, and in emission unless its bounds or a
        negative starting value say otherwise.

    Returns
    -------
    sherpa.fit.FitResults
        The session keeps it for ``get_fit_results``. Its errors are the calibrated ones. It has
        no Q-value where the counts are too low for one.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> data = Data1D("counts", [1, 2, 3, 4], [0, 1, 2, 5])
    >>> round(best_fit(Fit(data, Const1D(), Chi2Lambda())).parvals[0], 3)
    2.0
    """
    if not (isinstance(search, str) and search in SEARCHES):
        raise ValueError(f"search must be 'auto', 'all' or 'none', and not {search!r}.")
    target = resolve(fit, others, bkg)
    first_statistic = target.fit.calc_stat()
    checks.groups_that_reach_the_detectors_end(spectra_of(target))
    with moved_to(target.fit, free_parameters(target.fit.model)):  # and back, after any error
        with prepared(target.fit):
            reached = move_to_best_fit(target, search, set_by_the_user(target.fit))
            solution = solution_of(target.fit, reached.minimum.parameters)
            errors = calibrated_errors(solution)
        if reached.minimum.failure:
            warn(
                "not converged",
                f"The fit did not converge. {reached.minimum.message}",
                remedies.START_NEARER,
            )
        else:
            judged(target, reached, solution, errors)
        extra = {"covar": errors.covariance}
        results = results_of(target.fit, reached.minimum, first_statistic, extra)
    if target.session is not None:
        results.datasets = target.ids
        private.store_results(target.session, results)
    return results


def move_to_best_fit(
    target: Target, search: str, chosen: Collection[Parameter], refine: bool = False
) -> Reached:
    """The first half of `best_fit`, for a prepared fit. The user has `chosen` some values."""
    fit = target.fit
    checks.before_the_fit(fit, spectra_of(target))
    at = free_parameters(fit.model)
    minimum, sought = (
        Reached(descent(fit, at)) if search == "none" else _sought(fit, chosen, search)
    )
    fit.model.thawedpars = minimum.parameters.values
    if refine:
        minimum = refined_minimum(fit, minimum.parameters)
    return Reached(minimum, sought)


def _sought(fit: Fit, chosen: Collection[Parameter], search: str) -> Reached:
    at = free_parameters(fit.model)
    plan = plan_of(fit, at, chosen, seeks_all=False)
    minimum, own = lowest_minimum(fit, plan)
    if search == "all" and plan.held:
        wider = plan_of(fit, at, chosen, seeks_all=True)
        elsewhere, _ = lowest_minimum(fit, wider)
        if better(minimum, elsewhere) is elsewhere:
            minimum, plan = elsewhere, wider
    _warn_of_leaving(fit, own, minimum.parameters, chosen)
    free = fit.model.get_thawed_pars()
    return Reached(minimum, [free[k] for feature in plan.features for k in feature])


def judged(
    target: Target,
    reached: Reached,
    solution: Solution,
    errors: ParameterErrors,
    has_intervals: bool = False,
) -> Goodness:
    """The second half: the test of fit, and a warning of whatever casts doubt on the result."""
    explained = checks.after_the_fit(target.fit, spectra_of(target), reached.minimum)
    checks.lines_that_were_sought(target.fit, reached.sought, errors, explained)
    if not has_intervals:  # which hold where errors do not
        warn_of_doubtful_errors(errors, solution.terms, explained | idle_shapes(solution))
    return checks.tested(target.fit, solution)


def lowest_minimum(fit: Fit, plan: Plan) -> tuple[Minimum, Parameters]:
    """The lowest minimum of a prepared fit, and the one that its start leads to.

    The model's parameters are not changed.
    """
    found, evaluations = _searched(fit, plan)
    lowest = plan.start.at(found.lowest)
    minimum = checked_and_polished(objective_of(fit), lowest) if plan.is_brief else None
    if minimum is None or not minimum.is_on_target or shared_limits(fit.model):
        minimum = descent(fit, lowest)
    minimum = replace(minimum, evaluations=minimum.evaluations + evaluations)
    return minimum, plan.start.at(found.own)


def _searched(fit: Fit, plan: Plan) -> tuple[Found, int]:
    """What the search finds, and how often it evaluates the model."""
    _require_a_finite_start(fit, plan.start)
    predict, evaluations = model_function(fit), 0

    def counted(values: FloatArray) -> FloatArray:
        nonlocal evaluations
        evaluations += 1
        return predict(values)

    inside = replace(plan, start=within_sherpas_range(plan.start))
    found = search(terms_of(fit).surface(counted), inside)
    return (found, evaluations) if check_folds(fit, found.lowest) else _searched(fit, plan)


def _warn_of_leaving(
    fit: Fit, own: Parameters, lowest: Parameters, chosen: Collection[Parameter]
) -> None:
    """Say so if the lowest minimum is far from the one that the user's own values lead to."""
    theirs = numbers_of(fit, chosen)
    if not theirs:
        return
    terms, predict = terms_of(fit), model_function(fit)
    is_lower = differs(*(terms.statval(predict(each.values)) for each in (own, lowest)))
    if not (is_lower and check_convergence(objective_of(fit), own).converged):
        return
    if moved := moved_most(terms, predict, own, lowest, among=theirs):
        warn_of_a_lower_minimum(terms, predict, own, lowest, moved)


def descent(fit: Fit, start: Parameters) -> Minimum:
    """The minimum that a start leads to, for any statistic. The model is not changed."""
    _require_a_finite_start(fit, start)
    optimisers = _optimisers()
    if numbers_of(fit, columns(fit.model)):  # one often ends at 0, where LevMar creeps
        optimisers.insert(0, trust_region)
    minimum = minimise_within(shared_limits(fit.model), objective_of(fit), start, optimisers)
    return minimum if check_folds(fit, minimum.parameters.values) else descent(fit, start)


def refined_minimum(fit: Fit, start: Parameters) -> Minimum:
    """Move a fit down from a start and inside its bounds, with the weights of least variance."""
    return refine_fit(fit, _optimisers(), start)


@np.errstate(all="ignore")
def _require_a_finite_start(fit: Fit, start: Parameters) -> None:
    if not objective_of(fit)(start.values) < np.inf:
        raise ValueError(
            Message("the model is not finite at its starting values.", remedies.START_NEARER)
        )


def _optimisers() -> list[Optimiser]:
    methods = LevMar(ftol=_LEVMAR_TOLERANCE), NelderMead()
    return [*map(SherpaOptimiser, methods), powell()]
