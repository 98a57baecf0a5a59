"""A plot of the data, the model and the residuals that our statistics really sum."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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
from ..sherpa.datasets import is_pha, members
from ..sherpa.parts import additive_parts
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, resolve
from ..sherpa.stat import terms_in
from .curve_plot import curve_of, draw_curves, residual_label, sum_of

_PANEL_SIZE = (7.0, 5.5)
_MOST_APART = 5  # spectra: more are drawn as their sum


def plot_residuals(fit: FitOrIds = None, *others: Id, bkg: bool = False) -> Figure:
    """Plot the data, the model, and the residuals whose squares the statistic sums.

    Sherpa's ``plot_delchi`` and ``plot_chisqr`` leave out the shift from n to d. Sparse bins are
    added up for display, and the legend then says so.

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
        More than five spectra are drawn as their sum, which has no weights.
    """
    found = resolve(fit, others, bkg).fit
    found.calc_stat()  # bad data should fail before a window opens
    with new_figure() as figure:
        draw(figure, found)
    return figure


@contextmanager
def new_figure() -> Iterator[Figure]:
    """A pyplot figure to draw on in the block, and then to return to the user."""
    import matplotlib
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    yield figure
    # Sherpa's next plot reuses the current figure, and cannot work with a layout engine.
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    if "inline" in matplotlib.get_backend():
        # A notebook shows each open figure after a cell, and would show the returned one again.
        figure._ipython_display_ = partial(_show_once, figure)  # type: ignore[attr-defined]


def _show_once(figure: Figure) -> None:
    """Show a figure that is a cell's result, in place of the showing at the cell's end."""
    from IPython.display import display
    from matplotlib import pyplot

    pyplot.close(figure)
    del figure._ipython_display_  # type: ignore[attr-defined]
    display(figure)  # type: ignore[no-untyped-call]


def draw(
    figure: Figure,
    fit: Fit,
    overlay: bool = False,
    beside: Callable[[Axes], None] | None = None,
    remark: str = "",
) -> Figure:
    """Draw the fit on an empty figure: each data set in a column or, if `overlay`, all in one.

    `beside` draws one more column, and a `remark` follows each title.
    """
    pairs = members(fit.data, fit.model)
    sets = [(data, terms_in(fit.stat, data), data.eval_model_to_fit(m)) for data, m in pairs]
    names = [printable(PurePath(data.name).name) for data, _ in pairs]
    if len(set(names)) < len(names) or (overlay and names[1:]):
        names = [f"{k}: {name}" for k, name in enumerate(names, start=1)]
    is_summed = _are_many_spectra([data for data, _ in pairs])
    columns = (
        [range(len(sets))] if overlay or is_summed else [range(k, k + 1) for k in range(len(sets))]
    )
    width = len(columns) + (beside is not None)
    figure.set_size_inches(_PANEL_SIZE[0] * width, _PANEL_SIZE[1])
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(1, width)
    for place, column in enumerate(columns):
        first, alone = sets[column[0]], len(column) == 1
        if first[0].ndim == 2:
            top = _draw_image(figure, grid[place], *first)
        else:
            panels = grid[place].subgridspec(2, 1, height_ratios=(2.2, 1))
            top, bottom = panels.subplots(sharex=True)  # type: ignore[misc]
            drawn = {names[k]: (*sets[k], additive_parts(*pairs[k])) for k in column}
            if is_summed:
                curves = {"Data": sum_of(list(drawn.values()))}
            else:
                curves = {"Data" if alone else n: curve_of(*m) for n, m in drawn.items()}
            draw_curves(top, bottom, first[0], curves)
        title = names[column[0]] if alone else "Joint fit"
        if is_summed:
            title = f"The sum of {len(sets)} spectra"
        title = f"{title}, with {remark}" if remark else title
        top.set_title(title, pad=_room_for_legend(top), parse_math=False, usetex=False)
    if beside is not None:
        beside(figure.add_subplot(grid[-1]))
    return figure


def _are_many_spectra(data: list[Data]) -> bool:
    """Whether there are too many to tell apart, and they share an axis."""
    if len(data) <= _MOST_APART or not all(map(is_pha, data)):
        return False
    return len({each.units for each in data}) == 1


def _room_for_legend(axes: Axes) -> float:
    """The points between a panel and its title."""
    legend = axes.get_legend()
    height = 0.0 if legend is None else legend.get_window_extent().height
    return 6.0 + 72 * height / axes.figure.dpi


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
            residual_label(part),
            {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"},
        ),
    ):
        axes = figure.add_subplot(place)
        figure.colorbar(_paint(axes, data, values, colours), ax=axes, label=label)
        first = first or axes
    histogram = figure.add_subplot(panels[1, 1])
    histogram.hist(residuals, bins=30, color="0.5")
    histogram.set(xlabel=residual_label(part), ylabel="Pixels")
    return first or histogram


def _paint(axes: Axes, data: Data, values: FloatArray, colours: dict[str, Any]) -> ScalarMappable:
    x0, x1 = data.get_x0(), data.get_x1()
    if data.shape is None:
        return axes.scatter(data.apply_filter(x0), data.apply_filter(x1), c=values, **colours)
    image = np.full(data.size, np.nan)
    image[data.apply_filter(np.arange(data.size))] = values
    rows, columns = np.nonzero(np.isfinite(image).reshape(data.shape))
    region = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    grids = (np.reshape(each, data.shape)[region] for each in (x0, x1, image))
    axes.set_aspect("equal")
    return axes.pcolormesh(*grids, shading="nearest", **colours)
