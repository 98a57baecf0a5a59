"""A plot of the data, the model and the residuals that χ²_γ really sums."""

from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from sherpa.data import Data
from sherpa.fit import Fit

from ..core.types import FloatArray
from ..inference.terms import Terms
from ..output import printable
from .datasets import bin_edges, is_pha, members
from .private import Id
from .sessions import FitOrIds, resolve
from .stat import terms_in

_PANEL_SIZE = (7.0, 5.5)
_RESIDUAL_LABEL = r"$(d - m)\,/\sqrt{V}$"
_LAMBDA_LABEL = r"$\pm\sqrt{\chi^2_\lambda\ {\rm term}}$"
_PLANCK = 12.39841874  # keV Å, Sherpa's value


def plot_residuals(fit: FitOrIds = None, *others: Id, bkg: bool = False) -> Figure:
    """Plot the data, the model, and the residuals whose squares the statistic sums.

    Sherpa's ``plot_delchi`` and ``plot_chisqr`` leave out the shift from n to d.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure, with a column for each data set. The residuals include any weights.
    """
    from matplotlib import pyplot

    found = resolve(fit, others, bkg).fit
    found.calc_stat()  # bad data should fail before a window opens
    figure = draw(pyplot.figure(), found)
    # Sherpa's next plot reuses the current figure, and cannot work with a layout engine.
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    return figure


def draw(figure: Figure, fit: Fit) -> Figure:
    """Draw the fit on an empty figure."""
    pairs = members(fit.data, fit.model)
    figure.set_size_inches(_PANEL_SIZE[0] * len(pairs), _PANEL_SIZE[1])
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(1, len(pairs))
    for cell, (data, model) in zip(grid, pairs, strict=False):  # type: ignore[call-overload]
        panels = _draw_image if data.ndim == 2 else _draw_curve
        top = panels(figure, cell, data, terms_in(fit.stat, data), data.eval_model_to_fit(model))
        top.set_title(printable(PurePath(data.name).name), parse_math=False, usetex=False)
    return figure


def _residual_label(part: Terms) -> str:
    return (_RESIDUAL_LABEL if part.estimator.least_squares else _LAMBDA_LABEL) + (
        "" if (part.weights == 1).all() else r" $\times\sqrt{\rm weight}$"
    )


def _draw_curve(
    figure: Figure, cell: SubplotSpec, data: Data, part: Terms, model: FloatArray
) -> Axes:
    top, bottom = cell.subgridspec(2, 1, height_ratios=(2.2, 1)).subplots(sharex=True)  # type: ignore[misc]
    lower, upper, xlabel = _extent(data)
    x, half = (lower + upper) / 2, np.abs(upper - lower) / 2
    # Groups differ in width, so a spectrum is shown for each unit of its axis.
    per = 2 * half if is_pha(data) else np.ones(x.size)
    net = part.parts[0].net / per
    style = {"fmt": "o", "ms": 2.5, "lw": 0.7, "color": "0.15", "ecolor": "0.6"}

    top.errorbar(x, net, np.sqrt(part.parts[0].variance) / per, half, label="Data", **style)
    order = np.argsort(x)
    top.plot(x[order], (model / per)[order], color="C3", zorder=3, label="Model")
    top.set_ylabel("Net counts" if part.parts[0].scale.any() else "Counts")
    if is_pha(data):
        unit = {"energy": "keV", "wavelength": "Å"}.get(data.units, "channel")
        top.set_ylabel(f"{top.get_ylabel()} / {unit}")
        if data.units == "energy" and upper.max() > 5 * lower.min() > 0.05:
            top.set_xscale("log")
            for setter in (top.xaxis.set_major_formatter, top.xaxis.set_minor_formatter):
                setter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "125" else "")
        if net.min() > 0 and model.min() > 0:
            top.set_yscale("log")
    top.legend(frameon=False)

    bottom.axhline(0.0, color="C3", lw=1)
    bottom.errorbar(x, -part.residuals(model), xerr=half, **style)
    bottom.set_ylabel(_residual_label(part))
    bottom.set_xlabel(xlabel, parse_math=False)
    axes: Axes = top
    return axes


def _extent(data: Data) -> tuple[FloatArray, FloatArray, str]:
    """The edges of each fitted bin, and the name of their axis."""
    if not is_pha(data):
        edges = data.get_indep(filter=True)
        return np.asarray(edges[0], float), np.asarray(edges[-1], float), data.get_xlabel()
    lower, upper = bin_edges(data, energy=data.units != "channel")
    if data.units == "wavelength":
        return _PLANCK / upper, _PLANCK / np.maximum(lower, 1e-10), "Wavelength (Å)"
    return lower, upper, "Channel" if data.units == "channel" else "Energy (keV)"


def _draw_image(
    figure: Figure, cell: SubplotSpec, data: Data, part: Terms, model: FloatArray
) -> Axes:
    panels = cell.subgridspec(2, 2)
    residuals = -part.residuals(model)
    reach = np.abs(residuals).max() or 1.0
    counts = {"vmin": 0.0, "vmax": max(part.parts[0].counts.max(), model.max())}
    first = None
    for place, values, label, colours in (
        (panels[0, 0], part.parts[0].counts, "Data", counts),
        (panels[0, 1], model, "Model", counts),
        (
            panels[1, 0],
            residuals,
            _residual_label(part),
            {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"},
        ),
    ):
        axes = figure.add_subplot(place)
        figure.colorbar(_paint(axes, data, values, colours), ax=axes, label=label)
        first = first or axes
    histogram = figure.add_subplot(panels[1, 1])
    histogram.hist(residuals, bins=30, color="0.5")
    histogram.set(xlabel=_residual_label(part), ylabel="Pixels")
    return first or histogram


def _paint(axes: Axes, data: Data, values: FloatArray, colours: dict[str, Any]) -> ScalarMappable:
    x0, x1 = data.get_x0(), data.get_x1()
    if data.shape is None:
        return axes.scatter(data.apply_filter(x0), data.apply_filter(x1), c=values, **colours)
    image = np.full(data.size, np.nan)
    image[data.apply_filter(np.arange(data.size))] = values
    grids = (np.reshape(each, data.shape) for each in (x0, x1, image))
    axes.set_aspect("equal")
    return axes.pcolormesh(*grids, shading="nearest", **colours)
