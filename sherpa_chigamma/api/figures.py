"""The figures of any fit."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from ..analysis import region_plot, residual_plot
from ..sherpa.private import Id
from .adapters import AnyFit, adapter_of


def plot_residuals(fit: AnyFit = None, *others: Id, bkg: bool = False) -> Figure:
    """Plot the data, the model, and the residuals whose squares the statistic sums.

    Sherpa's ``plot_delchi`` and ``plot_chisqr`` leave out the shift from n to d. Sparse bins are
    added up for display, and the legend then says so.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure, with a column for each data set. The residuals include any weights.
        More than five spectra are drawn as their sum, which has no weights.
    """
    return residual_plot.plot_residuals(adapter_of(fit, others, bkg))


def plot_region(
    x: Any,
    y: Any,
    fit: AnyFit = None,
    *others: Id,
    percent: float | Sequence[float] = region_plot.PERCENTS,
) -> Figure:
    """Plot the confidence region of two parameters, with all its parts.

    The contours are of χ²_λ with the other parameters refitted, at the levels for two parameters:
    Δ = 2.28, 4.61 and 9.21 for 68%, 90% and 99%. So they reach farther than `intervals` does at the
    same percentage. An axis that spans decades is logarithmic. No parameter is moved.

    Parameters
    ----------
    x, y : Parameter or str
        Two free parameters, or their names.
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default, what the
        session's ``fit()`` fits.
    percent : float or sequence of float
        The level of each contour.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure.
    """
    return region_plot.plot_region(adapter_of(fit, others), x, y, percent)
