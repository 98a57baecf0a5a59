"""Calibrated errors, refinement and goodness of fit for Sherpa (our extensions of the paper)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.warning import warn
from ..inference import calibration
from ..inference.goodness import goodness as _goodness
from ..inference.results import Goodness, ParameterErrors, warn_of_missing_errors
from . import private
from .datasets import members
from .sessions import resolve
from .solution import parts_of, predicted, solution_of
from .stat import Refinement, refinements, reweighted

_FAR_FROM_MINIMUM = 0.25  # in the statistic: half a σ


def calibrated_errors(fit: Any = None) -> ParameterErrors:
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
    return warn_of_missing_errors(calibration.calibrated_errors(_at_minimum(fit)))


def goodness(fit: Any = None, *, rng: np.random.Generator | int | None = None) -> Goodness:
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
    return _goodness(_at_minimum(fit), rng)


def refine(fit: Any = None) -> Any:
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
    fit = target.fit
    stat, start = fit.stat, fit.model.thawedpars
    datasets = [data for data, _ in members(fit.data, fit.model)]
    try:
        fit.stat = reweighted(stat, {})
        fit.fit()
        parts = parts_of(fit)
        bins = [part.bins for part in parts]
        own = np.concatenate([part.own_weights for part in parts])
        ends = np.cumsum([each.counts.size for each in bins])[:-1]
        for _ in range(calibration.REFINEMENTS):
            shares = np.split(calibration.best_weights(bins, predicted(fit), own), ends)
            made = {
                data: Refinement(share, *each.shifted)
                for data, share, each in zip(datasets, shares, bins, strict=True)
            }
            fit.stat = reweighted(stat, {**refinements(stat), **made})
            results = fit.fit()
    except BaseException:
        fit.stat, fit.model.thawedpars = stat, start
        raise
    if target.session is not None:
        results.datasets = target.ids
        target.session.set_stat(fit.stat)
        private.store_results(target.session, results)
    return results


def _at_minimum(fit: Any) -> calibration.Solution:
    solution = solution_of(resolve(fit).fit)
    if solution.possible_gain() > _FAR_FROM_MINIMUM:
        warn("The parameters are not at the minimum of χ²_γ, so this result is wrong. Fit first.")
    return solution
