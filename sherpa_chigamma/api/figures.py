"""The figures of any fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis import region_plot, residual_plot
from ..analysis.figures import Labels
from ..sherpa.private import Id
from .adapters import AnyFit, adapter_of


def plot_residuals(
    fit: AnyFit = None,
    *others: Id,
    bkg: bool = False,
    percent: float | None = None,
    components: bool = True,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Plot the data, the model, and the residuals whose squares the statistic sums.

    Sherpa's ``plot_delchi`` and ``plot_chisqr`` leave out χ²_γ's shift of the counts. Sparse
    bins are added up for display, and the legend then says so.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    percent : float, optional
        Also shade the band that the fit allows, which is the model's interval at this level in each
        bin. It comes from χ²_λ whichever statistic was fitted. No parameter is moved.
    components : bool
        Whether to draw each additive component, if there are several.
    ax : matplotlib.axes.Axes, or a pair of them, optional
        Your own axes, which get all the data sets, and no title or remark. A pair takes the counts
        and the residuals, and one is split for those. An image gets only its residuals.
    labels : dict, optional
        Your own texts for ``"x"``, ``"y"``, ``"residuals"``, ``"data"``, ``"model"``, ``"band"``
        and ``"title"``, and for a data set or a component by its name. Only what lies between
        dollar signs is a formula.

    Returns
    -------
    matplotlib.figure.Figure
        That of `ax`, or a new pyplot figure with a column for each data set. The residuals include
        any weights. More than five spectra are drawn as their sum, which has no weights.
    """
    return residual_plot.plot_residuals(
        adapter_of(fit, others, bkg), ax, Labels(labels), percent, components
    )


def plot_region(
    x: Any,
    y: Any,
    fit: AnyFit = None,
    *others: Id,
    percent: float | Sequence[float] = region_plot.PERCENTS,
    ax: Axes | None = None,
    labels: Mapping[str, str] | None = None,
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
    ax : matplotlib.axes.Axes, optional
        Your own axes, which get no remark. By default, those of a new pyplot figure.
    labels : dict, optional
        Your own symbol for a parameter, by its name, as in `latex_table`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return region_plot.plot_region(adapter_of(fit, others), x, y, percent, ax, Labels(labels))
