"""Calibrated errors, refinement and goodness of fit for Sherpa (our extensions of the paper)."""

from collections.abc import Sequence

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.optmethods import OptMethod

from ..core.types import FloatArray
from ..core.warning import warn
from ..inference import errors, refinement
from ..inference.convergence import Verdict
from ..inference.goodness import goodness as _goodness
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors
from . import private
from .datasets import members
from .sessions import FitOrIds, resolve
from .solution import examine_fit, predicted, settle_fit, solution_of, terms_of
from .stat import refined


def calibrated_errors(fit: FitOrIds = None) -> ParameterErrors:
    """Parameter errors that cover the truth 68% of the time, at low counts too.

    Parameters
    ----------
    fit : sherpa.fit.Fit, id or list of ids, optional
        A χ²_γ fit, already made. By default, what the session's ``fit()`` fits.

    Returns
    -------
    result
        With ``parnames``, ``parvals``, ``errors`` and ``covariance``. A parameter that is named
        in ``at_bound`` or ``unconstrained`` gets a warning, and NaN for its error.
    """
    fit = resolve(fit).fit
    found = errors.calibrated_errors(solution_of(fit))
    _warn_of_doubts(examine_fit(fit), found.at_bound + found.unconstrained)
    return warn_of_doubtful_errors(found)


def goodness(fit: FitOrIds = None, *, rng: np.random.Generator | int | None = None) -> Goodness:
    """Test whether the fitted model describes the counts. Unlike the Q-value, it holds for few.

    Parameters
    ----------
    fit : sherpa.fit.Fit, id or list of ids, optional
        A χ²_γ fit, already made. By default, what the session's ``fit()`` fits.
    rng : numpy.random.Generator or int, optional
        Up to 32 bins or pools are tested by simulation, from a fixed seed unless this is given.

    Returns
    -------
    result
        With ``statval``, its ``expected`` value and ``sd`` if the model is true, and ``pvalue``.
    """
    fit = resolve(fit).fit
    _warn_of_doubts(examine_fit(fit))
    return _goodness(solution_of(fit), rng)


def refine(fit: FitOrIds = None) -> FitResults:
    """Fit, and refit with the weights of least variance, on top of your own.

    The parameters scatter less, and Sherpa's ``covar`` and ``conf`` then hold as they are. The
    fit or the session keeps the refined statistic. Its weights belong to the present bins: after
    a change of filter, grouping, background or counts it raises an error until you refine again.

    Parameters
    ----------
    fit : sherpa.fit.Fit, id or list of ids, optional
        A χ²_γ fit. By default, what the session's ``fit()`` fits.

    Returns
    -------
    sherpa.fit.FitResults
    """
    target = resolve(fit)
    verdict, results = refine_fit(target.fit, [target.fit.method])
    results.succeeded, results.message = verdict.converged, verdict.message
    _warn_of_doubts(verdict, advice="Start nearer, or use another method.")
    if target.session is not None:
        results.datasets = target.ids
        target.session.set_stat(target.fit.stat)
        private.store_results(target.session, results)
    return results


def refine_fit(fit: Fit, methods: Sequence[OptMethod]) -> tuple[Verdict, FitResults]:
    """Refine a fit by `methods`. If that fails, the fit is left as it was."""
    stat, start = fit.stat, fit.model.thawedpars
    datasets = [data for data, _ in members(fit.data, fit.model)]

    def refit(factors: FloatArray) -> tuple[FloatArray, tuple[Verdict, FitResults]]:
        fit.stat = refined(stat, dict(zip(datasets, terms.shares(factors), strict=True)))
        outcome = settle_fit(fit, methods)
        return predicted(fit), outcome

    try:
        fit.stat = refined(stat, None)
        terms = terms_of(fit)
        settle_fit(fit, methods)
        return refinement.refine(terms, predicted(fit), refit)
    except BaseException:
        fit.stat, fit.model.thawedpars = stat, start
        raise


def _warn_of_doubts(
    verdict: Verdict, told: tuple[str, ...] = (), advice: str = "Fit first."
) -> None:
    """Warn of a fit that is no minimum, and of doubtful parameters unless all were `told` of."""
    if verdict.failure:
        warn(f"The fit is not at its minimum, so this result is wrong. {verdict.failure} {advice}")
    elif not verdict.excused and not {*verdict.idle, *verdict.stepwise, *verdict.loose} <= {*told}:
        warn(verdict.message)
