"""Calibrated errors, refinement and goodness of fit for Sherpa (our extensions of the paper)."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from sherpa.data import Data
from sherpa.fit import Fit, FitResults

from ..core.bins import Bins
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference import errors, refinement
from ..inference.goodness import goodness as _goodness
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors
from ..numerics.convergence import Minimum
from ..numerics.minimise import Optimiser
from ..numerics.problem import Parameters
from . import private
from .bounds import free_parameters
from .datasets import bins_of, members
from .optimisers import SherpaOptimiser
from .prediction import predicted
from .private import Id
from .sessions import FitOrIds, resolve, way_to_the_whole_fit
from .solution import check_fit, minimise_fit, results_of, solution_of, terms_of
from .stat import refined

_last_refined: WeakKeyDictionary[Data, tuple[Bins, object]] = WeakKeyDictionary()


def calibrated_errors(fit: FitOrIds = None, *others: Id, bkg: bool = False) -> ParameterErrors:
    """Parameter errors that cover the truth 68% of the time, at low counts too.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    ParameterErrors
        A parameter that is at a bound or unconstrained gets a warning, and NaN for its error.
    """
    target = resolve(fit, others, bkg)
    solution = solution_of(target.fit)
    found = errors.calibrated_errors(solution)
    told = found.at_bound + found.unconstrained
    warn_of_doubts(check_fit(target.fit), told, way_to_the_whole_fit(target))
    return warn_of_doubtful_errors(found, solution.terms)


def goodness(
    fit: FitOrIds = None,
    *others: Id,
    bkg: bool = False,
    rng: np.random.Generator | int | None = None,
) -> Goodness:
    """Test whether the fitted model describes the counts. Unlike the Q-value, it holds for few.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    rng : numpy.random.Generator or int, optional
        Up to 32 bins or pools are tested by simulation, from a fixed seed unless this is given.

    Returns
    -------
    Goodness
    """
    target = resolve(fit, others, bkg)
    warn_of_doubts(check_fit(target.fit), advice=way_to_the_whole_fit(target))
    return _goodness(solution_of(target.fit), rng)


def refine(fit: FitOrIds = None, *others: Id, bkg: bool = False) -> FitResults:
    """Fit, and refit with the weights of least variance, on top of your own.

    The parameters scatter less, and Sherpa's ``covar`` and ``conf`` then hold as they are. The
    fit or the session keeps the refined statistic. Its weights belong to the present bins: after
    a change of filter, grouping, background or counts it raises an error until you refine again.
    The values of two refined fits cannot be compared. ``chi2lambda`` needs no refining.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    sherpa.fit.FitResults
    """
    target = resolve(fit, others, bkg)
    start, first_model = free_parameters(target.fit.model), predicted(target.fit)
    optimiser = SherpaOptimiser(target.fit.method)
    minimum = refine_fit(target.fit, [optimiser], start)
    terms = terms_of(target.fit)
    extra = optimiser.extra
    if extra.get("covar") is not None:  # the optimiser saw the statistic in units of 1σ
        extra = extra | {"covar": extra["covar"] / terms.unit}
    results = results_of(target.fit, minimum, terms.statval(first_model), extra)
    warn_of_doubts(minimum, advice="Start nearer, or use another method.")
    if (
        minimum.converged
        and not minimum.unidentifiable_at_bound
        and target.fit.stat.estimator.least_squares
    ):
        # With very few counts, χ²_γ can come to rest on a spike, where no value means anything.
        found = errors.calibrated_errors(solution_of(target.fit))
        if names := found.unconstrained + found.nonlinear:
            warn(
                "refined fit is loose",
                f"The refined fit hardly determines {', '.join(names)}. Try chi2lambda.",
            )
    if target.session is not None:
        results.datasets = target.ids
        target.session.set_stat(target.fit.stat)
        private.store_results(target.session, results)
    return results


def refine_fit(fit: Fit, optimisers: Sequence[Optimiser], at: Parameters) -> Minimum:
    """Refine a fit inside the bounds of `at`. If that fails, the fit is left as it was."""
    if not fit.stat.estimator.least_squares:
        warn(
            "refining not needed",
            "Refining is not needed with chi2lambda, whose weights are the best already.",
        )
        return minimise_fit(fit, optimisers, at)
    _notice_other_models(fit)
    stat, start = fit.stat, fit.model.thawedpars
    datasets = [data for data, _ in members(fit.data, fit.model)]

    def refit(factors: FloatArray) -> tuple[FloatArray, Minimum]:
        fit.stat = refined(stat, datasets, terms.shares(factors))
        outcome = minimise_fit(fit, optimisers, at)
        return predicted(fit), outcome

    try:
        fit.stat = refined(stat, datasets)
        terms = terms_of(fit)
        minimise_fit(fit, optimisers, at)
        return refinement.refine(terms, predicted(fit), refit)
    except BaseException:
        fit.stat, fit.model.thawedpars = stat, start
        raise


def _notice_other_models(fit: Fit) -> None:
    for data, model in members(fit.data, fit.model):
        bins, form = (
            bins_of(data),
            (model.name, [each.fullname for each in model.get_thawed_pars()]),
        )
        before, _last_refined[data] = _last_refined.get(data), (bins, form)
        if before is not None and before[0] is bins and before[1] != form:
            warn(
                "refined twice",
                f"{data.name} was refined before with another model. Each refined fit has its own "
                "weights, so the two values cannot be compared. To test for a line or another "
                "component, compare fits of chi2lambda.",
            )


def warn_of_doubts(minimum: Minimum, told: tuple[str, ...] = (), advice: str | None = None) -> None:
    """Warn of a fit that is no minimum, and of doubtful parameters unless all were `told` of."""
    if minimum.failure:
        advice = advice or "Fit first."
        warn(
            "not at the minimum",
            f"The fit is not at its minimum, so this result is wrong. {minimum.failure} {advice}",
        )
        return
    doubtful = {*minimum.insensitive, *minimum.stepwise, *minimum.diverging}
    if not minimum.unidentifiable_at_bound and not doubtful <= set(told):
        warn("doubtful parameter", minimum.message)
