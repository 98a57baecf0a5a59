"""The lowest minimum, errors, intervals and the test of fit."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..analysis import calibrated, fitting
from ..analysis.intervals import intervals as intervals_of
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.results import Goodness, ParameterErrors
from ..sherpa.adapter import SherpaAdapter
from ..sherpa.private import Id
from ..sherpa.sessions import way_to_the_whole_fit
from .adapters import AnyFit, adapter_of


def best_fit(fit: AnyFit = None, *others: Id, bkg: bool = False, search: str = "auto") -> Any:
    """Find the lowest minimum, with no need of starting values.

    Each parameter is searched for over its range, and your own values are one more start. The fit
    goes on until it has converged, whatever method the session has. It draws no random numbers, so
    it repeats exactly, but no search is a proof. Warnings name whatever casts doubt on the result.
    No bound and no frozen value is changed.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    search : {"auto", "all", "none"}
        With "auto", a redshift or the energy of a line, an edge or a break that is set is only
        fitted from there. It is set if it differs from the model's default, as after an earlier
        fit, and lies inside the band. "all" searches for those too. "none" only goes downhill from
        your values. The search keeps a line inside the band, and in emission unless its bounds or a
        negative starting value say otherwise. In astropy "auto" is the same as "all".

    Returns
    -------
    astropy.modeling.Model or sherpa.fit.FitResults
        For a fitter, the model that its call returned, moved to the minimum; or the list of those
        of a joint fit. The fitter then holds this fit, even if its call had failed.
        Sherpa's session keeps the results for ``get_fit_results``. Their errors are the calibrated
        ones. They have no Q-value where the counts are too low for one.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> data = Data1D("counts", [1, 2, 3, 4], [0, 1, 2, 5])
    >>> round(best_fit(Fit(data, Const1D(), Chi2Lambda())).parvals[0], 3)
    2.0
    """
    return fitting.best_fit(adapter_of(fit, others, bkg, may_have_raised=True), search)


def intervals(
    fit: AnyFit = None,
    *others: Id,
    bkg: bool = False,
    percent: float = 90,
    of: Mapping[str, Callable[..., object]] | None = None,
    only: Any = None,
) -> Mapping[str, Estimate]:
    """The profile interval of each free parameter, and of any functions of them.

    An interval is the whole range of its quantity over the region in which χ²_λ has risen by less
    than its level. It holds at a bound, and is then a limit. If a lower minimum turns up, the
    parameters move to it, with a warning.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default, what the
        session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    percent : float
        The level of the intervals.
    of : dict, optional
        Maps a name to a function that returns a number. For a fitter it takes the model, or the
        list of those of a joint fit. In Sherpa it takes no arguments, and reads the model, as
        ``lambda: a.norm.val / b.norm.val`` does.
    only : name or parameter, or a list of them, optional
        Find just these intervals, which is quicker. The other parameters are still refitted, so
        the ends are the same. A name may be one of those in `of`.

    Returns
    -------
    mapping
        An `Estimate` for each parameter's full name, and for each name in `of`; or for those in
        `only`. It prints as a table, and ``astropy.table.Table`` takes it.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> level = Const1D("level")
    >>> level.c0 = 3
    >>> fit = Fit(Data1D("counts", range(10), [3] * 10), level, Chi2Lambda())
    >>> found = intervals(fit)["level.c0"]
    >>> round(found.lower, 2), round(found.upper, 2)
    (2.19, 3.99)
    """
    adapter = adapter_of(fit, others, bkg)
    if isinstance(adapter, SherpaAdapter) and (advice := way_to_the_whole_fit(adapter.target)):
        adapter.require_lambda("Intervals")
        cause = "These intervals, and the parameters, are now those of a smaller fit."
        warn("part of a joint fit", cause, advice)
    return intervals_of(adapter, percent, of, only)


def calibrated_errors(fit: AnyFit = None, *others: Id, bkg: bool = False) -> ParameterErrors:
    """Parameter errors that cover the truth 68% of the time, at low counts too.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    ParameterErrors
        A parameter that is at a bound or unconstrained gets a warning, and NaN for its error.
    """
    return calibrated.calibrated_errors(adapter_of(fit, others, bkg))


def goodness(
    fit: AnyFit = None,
    *others: Id,
    bkg: bool = False,
    rng: np.random.Generator | int | None = None,
) -> Goodness:
    """Test whether the fitted model describes the counts. Unlike the Q-value, it holds for few.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    rng : numpy.random.Generator or int, optional
        Up to 32 bins or pools are tested by simulation, from a fixed seed unless this is given.

    Returns
    -------
    Goodness
    """
    return calibrated.goodness(adapter_of(fit, others, bkg), rng)


def refine(fit: AnyFit = None, *others: Id, bkg: bool = False) -> Any:
    """Fit, and refit with the weights of least variance, on top of your own.

    The parameters scatter less, and Sherpa's ``covar`` and ``conf`` then hold as they are. The
    fit or the session keeps the refined statistic. Its weights belong to the present bins: after
    a change of filter, grouping, background or counts it raises an error until you refine again.
    The values of two refined fits cannot be compared. ``chi2lambda`` needs no refining.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    astropy.modeling.Model or sherpa.fit.FitResults
        As from `best_fit`.
    """
    return adapter_of(fit, others, bkg).refine()
