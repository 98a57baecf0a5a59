"""A plot of the data, the model and the residuals that our statistics really sum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..core.types import FloatArray
from ..inference.terms import Terms
from ..output import printable
from .adapter import Adapter
from .curve_plot import curve_of, draw_curves, residual_label, sum_of
from .figures import new_figure
from .shown import Axis, Pixels, Shown

_PANEL_SIZE = (7.0, 5.5)
_MOST_APART = 5  # spectra: more are drawn as their sum


def plot_residuals(adapter: Adapter) -> Figure:
    """The public function of that name."""
    sets = adapter.shown()  # bad data should fail before a window opens
    with new_figure() as figure:
        draw(figure, sets)
    return figure


def draw(
    figure: Figure,
    sets: Sequence[Shown],
    overlay: bool = False,
    beside: Callable[[Axes], None] | None = None,
    remark: str = "",
) -> Figure:
    """Draw the fit on an empty figure: each data set in a column or, if `overlay`, all in one.

    `beside` draws one more column, and a `remark` follows each title.
    """
    names = [printable(each.name) for each in sets]
    if len(set(names)) < len(names) or (overlay and names[1:]):
        names = [f"{k}: {name}" for k, name in enumerate(names, start=1)]
    is_summed = _are_many_spectra(sets)
    columns = (
        [range(len(sets))] if overlay or is_summed else [range(k, k + 1) for k in range(len(sets))]
    )
    width = len(columns) + (beside is not None)
    figure.set_size_inches(_PANEL_SIZE[0] * width, _PANEL_SIZE[1])
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(1, width)
    for place, column in enumerate(columns):
        first, alone = sets[column[0]], len(column) == 1
        if isinstance(first.layout, Pixels):
            top = _draw_image(figure, grid[place], first.layout, first.terms, first.model)
        else:
            panels = grid[place].subgridspec(2, 1, height_ratios=(2.2, 1))
            top, bottom = panels.subplots(sharex=True)  # type: ignore[misc]
            if is_summed:
                curves = {"Data": sum_of(sets)}
            else:
                curves = {"Data" if alone else names[k]: curve_of(sets[k]) for k in column}
            draw_curves(top, bottom, first.layout, curves)
        title = names[column[0]] if alone else "Joint fit"
        if is_summed:
            title = f"The sum of {len(sets)} spectra"
        title = f"{title}, with {remark}" if remark else title
        top.set_title(title, pad=_room_for_legend(top), parse_math=False, usetex=False)
    if beside is not None:
        beside(figure.add_subplot(grid[-1]))
    return figure


def _are_many_spectra(sets: Sequence[Shown]) -> bool:
    """Whether there are too many to tell apart, and they share an axis."""
    axes = [each.layout for each in sets if isinstance(each.layout, Axis)]
    labels = [each.label for each in axes if each.is_spectrum]
    return len(labels) == len(sets) > _MOST_APART and len(set(labels)) == 1


def _room_for_legend(axes: Axes) -> float:
    """The points between a panel and its title."""
    legend = axes.get_legend()
    height = 0.0 if legend is None else legend.get_window_extent().height
    return 6.0 + 72 * height / axes.figure.dpi


def _draw_image(
    figure: Figure, cell: SubplotSpec, pixels: Pixels, part: Terms, model: FloatArray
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
        figure.colorbar(_paint(axes, pixels, values, colours), ax=axes, label=label)
        first = first or axes
    histogram = figure.add_subplot(panels[1, 1])
    histogram.hist(residuals, bins=30, color="0.5")
    histogram.set(xlabel=residual_label(part), ylabel="Pixels")
    return first or histogram


def _paint(
    axes: Axes, pixels: Pixels, values: FloatArray, colours: dict[str, Any]
) -> ScalarMappable:
    x, y, fitted, shape = pixels
    if shape is None:
        return axes.scatter(x[fitted], y[fitted], c=values, **colours)
    image = np.full(x.size, np.nan)
    image[fitted] = values
    rows, columns = np.nonzero(np.isfinite(image).reshape(shape))
    region = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    grids = (np.reshape(each, shape)[region] for each in (x, y, image))
    axes.set_aspect("equal")
    return axes.pcolormesh(*grids, shading="nearest", **colours)
