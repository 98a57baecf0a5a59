"""A plot of the data, the model and the residuals that our statistics really sum."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.symbols import Escape
from ..core.types import FloatArray
from ..inference.quantities import checked_percent
from ..output import printable
from .adapter import Adapter
from .band import band_of
from .curve_plot import Curve, curve_of, draw_curves, sum_of
from .figures import Labels, as_text, figure_of, new_figure
from .image_plot import draw_image, draw_residuals, image_of
from .shown import Axis, Pixels, Shown

_HEIGHTS = 2.2, 1.0  # of the counts and of the residuals
_MOST_APART = 5  # spectra: more are drawn as their sum


def plot_residuals(
    adapter: Adapter, ax: Any, labels: Labels, percent: float | None, components: bool
) -> Figure:
    """The public function of that name."""
    percent = None if percent is None else checked_percent(percent)
    sets = adapter.shown()  # bad data should fail before a window opens
    if not components:
        sets = [replace(each, parts={}) for each in sets]
    has_images = any(isinstance(each.layout, Pixels) for each in sets)
    if has_images and percent:
        raise ValueError("A band is for a curve, and the data are an image. Leave out percent.")
    columns = _columns(sets, labels, overlay=ax is not None)
    if percent:
        columns = _with_bands(adapter, columns, percent)
    if ax is None:
        with new_figure() as figure:
            _draw(figure, sets, columns, labels)
        return figure

    given = list(np.ravel(np.array(ax, dtype=object)))
    figure, *_ = map(figure_of, given or [ax])
    if len(given) > 2 or (has_images and (given[1:] or sets[1:])):
        raise ValueError("ax takes one Axes for an image, and one or two for any curves.")
    if has_images:
        draw_residuals(given[0], image_of(sets[0]), labels)
    else:
        top, bottom = given if given[1:] else _split(given[0])
        draw_curves(top, bottom, sets[0].layout, columns[0], labels, is_ours=False)
    if title := labels.of("title", ""):
        given[0].set_title(title)
    return figure


def draw(
    figure: Figure, sets: Sequence[Shown], beside: Callable[[Axes], None] | None, remark: str
) -> None:
    """Draw spectra in one column of an empty figure.

    `beside` draws one more column, and a `remark` follows the title.
    """
    _draw(figure, sets, _columns(sets, Labels(), overlay=True), Labels(), beside, remark)


def _names(sets: Sequence[Shown], labels: Labels, escape: Escape = as_text) -> list[str]:
    names = [labels.of(each.name, escape(each.name)) for each in sets]
    if len(set(names)) < len(names):
        return [f"{k}: {name}" for k, name in enumerate(names, start=1)]
    return names


def _columns(sets: Sequence[Shown], labels: Labels, overlay: bool) -> list[dict[str, Curve]]:
    """The curves of each column, by their labels. That of an image has none."""
    sizes = [each.model.size for each in sets]
    firsts, alone = np.cumsum(sizes) - sizes, labels.of("data", "Data")
    if _are_many_spectra(sets):
        return [{alone: sum_of(sets)}]
    pairs = zip(sets, firsts.tolist(), strict=True)
    curves = [curve_of(*each) if isinstance(each[0].layout, Axis) else None for each in pairs]
    if overlay and curves[1:]:
        return [{n: x for n, x in zip(_names(sets, labels), curves, strict=True) if x is not None}]
    return [{} if each is None else {alone: each} for each in curves]


def _with_bands(
    adapter: Adapter, columns: list[dict[str, Curve]], percent: float
) -> list[dict[str, Curve]]:
    curves = [each for column in columns for each in column.values()]
    with adapter.working():
        predict = adapter.problem().predict

        def drawn(values: FloatArray) -> FloatArray:
            counts = predict(values)
            return np.concatenate([each.drawn_from(counts) for each in curves])

        ends = np.array(band_of(adapter, drawn, percent))
    bands = iter(np.split(ends, np.cumsum([each.model.size for each in curves]), axis=1))
    return [
        {name: each._replace(band=(percent, next(bands))) for name, each in column.items()}
        for column in columns
    ]


def _draw(
    figure: Figure,
    sets: Sequence[Shown],
    columns: list[dict[str, Curve]],
    labels: Labels,
    beside: Callable[[Axes], None] | None = None,
    remark: str = "",
) -> None:
    titles = _names(sets, Labels(), printable)
    if len(columns) < len(sets):
        titles = [f"The sum of {len(sets)} spectra" if _are_many_spectra(sets) else "Joint fit"]
    width, (across, high) = len(columns) + (beside is not None), rcParams["figure.figsize"]
    figure.set_size_inches(across * width, 1.15 * high)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(1, width)
    for k, (curves, title) in enumerate(zip(columns, titles, strict=True)):
        if curves:
            panels = grid[k].subgridspec(2, 1, height_ratios=_HEIGHTS)
            top, bottom = panels.subplots(sharex=True)  # type: ignore[misc]
            draw_curves(top, bottom, sets[k].layout, curves, labels, is_ours=True)
        else:
            top = draw_image(grid[k], figure, image_of(sets[k]), labels)
        if own := labels.of("title", labels.of(title, "")):
            top.set_title(own, pad=_room_for_legend(top))
        else:
            title = f"{title}, with {remark}" if remark else title
            top.set_title(title, pad=_room_for_legend(top), parse_math=False, usetex=False)
    if beside is not None:
        beside(figure.add_subplot(grid[-1]))


def _split(axes: Axes) -> tuple[Axes, Axes]:
    """Give the lower part of the user's axes to new ones, for the residuals."""
    if (cell := axes.get_subplotspec()) is not None:
        panels = cell.subgridspec(2, 1, height_ratios=_HEIGHTS, hspace=0.05)
        axes.set_subplotspec(panels[0])
        bottom = axes.figure.add_subplot(panels[1], sharex=axes)
    else:
        left, low, width, height = axes.get_position().bounds
        share = height * _HEIGHTS[1] / sum(_HEIGHTS)
        axes.set_position((left, low + share, width, height - share))
        bottom = axes.figure.add_axes((left, low, width, 0.95 * share), sharex=axes)
    axes.tick_params(which="both", labelbottom=False)
    return axes, bottom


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
