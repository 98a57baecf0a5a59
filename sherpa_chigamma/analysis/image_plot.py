"""The panels of a 2-D data set: its counts, its model and their residuals."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import SubplotSpec

from ..core.statistics import sum_by_bin
from ..core.types import FloatArray
from ..inference.moments import Expectation
from ..inference.pooling import merged, on_pools
from ..inference.terms import Terms
from .curve_plot import SPARSE, residual_label
from .figures import Labels
from .shown import Pixels, Shown

_FEWEST_ACROSS = 8  # pixels that pooling must leave


class Image(NamedTuple):
    """What is drawn. Each of its pixels is a square of the fitted ones, of this `side`."""

    pixels: Pixels
    terms: Terms
    model: FloatArray
    side: int = 1

    @property
    def residuals(self) -> FloatArray:
        """Those of the data from the model."""
        return -self.terms.residuals(self.model)


def image_of(shown: Shown) -> Image:
    """The pixels, added up in squares if they are sparse."""
    pixels, terms, model = shown.layout, shown.terms, shown.model
    assert isinstance(pixels, Pixels)
    if pixels.shape is None:
        return Image(pixels, terms, model)
    rows, columns = np.unravel_index(pixels.fitted, pixels.shape)
    usual = max(float(np.median(Expectation.of_fit(terms, model).mu)), 1e-9)
    most = (int(np.ptp([rows, columns], axis=1).min()) + 1) // _FEWEST_ACROSS
    side = min(round(math.sqrt(SPARSE / usual)), most)
    if side < 2:
        return Image(pixels, terms, model)

    def centres(values: FloatArray) -> FloatArray:
        """Those of the squares. The grid is taken to go on evenly to fill the last ones."""
        grid = np.pad(values.reshape(pixels.shape or ()), (0, side), "reflect", reflect_type="odd")
        squares = grid[: shape[0] * side, : shape[1] * side].reshape(shape[0], side, shape[1], side)
        return np.asarray(squares.mean(axis=(1, 3)).ravel())

    shape = -(-pixels.shape[0] // side), -(-pixels.shape[1] // side)
    squares = np.ravel_multi_index((rows // side, columns // side), shape)
    fitted, pool = np.unique(squares, return_inverse=True)
    order = np.argsort(pool, kind="stable")
    weights, pool = terms.own_weights[order], pool[order]
    in_order = Terms(terms.estimator, [terms.parts[0].take(order)], weights, weights)
    pooled = on_pools(in_order, [merged(in_order.parts[0], pool)], pool)
    layout = Pixels(centres(pixels.x), centres(pixels.y), fitted, shape)
    return Image(layout, pooled, sum_by_bin(model[order], pool), side)


def draw_image(cell: SubplotSpec, figure: Any, image: Image, labels: Labels) -> Axes:
    """Draw all four panels, and give the first."""
    panels, counts = cell.subgridspec(2, 2), image.terms.parts[0].counts
    colours = {"vmin": 0.0, "vmax": max(counts.max(), image.model.max())}
    first = figure.add_subplot(panels[0, 0])
    _paint(first, image.pixels, counts, colours, labels.of("data", "Data"))
    second = figure.add_subplot(panels[0, 1])
    _paint(second, image.pixels, image.model, colours, labels.of("model", "Model"))
    draw_residuals(figure.add_subplot(panels[1, 0]), image, labels)
    histogram = figure.add_subplot(panels[1, 1])
    histogram.hist(image.residuals, bins=30)
    pixels = "Pixels" if image.side == 1 else rf"Squares of ${image.side}\times{image.side}$"
    histogram.set(xlabel=labels.of("residuals", residual_label(image.terms)), ylabel=pixels)
    return first  # type: ignore[no-any-return]


def draw_residuals(axes: Axes, image: Image, labels: Labels) -> None:
    """Draw that panel alone."""
    reach = np.abs(image.residuals).max() or 1.0
    colours = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
    label = labels.of("residuals", residual_label(image.terms))
    _paint(axes, image.pixels, image.residuals, colours, label)
    axes.set(xlabel=labels.of("x", ""), ylabel=labels.of("y", ""))


def _paint(
    axes: Axes, pixels: Pixels, values: FloatArray, colours: dict[str, Any], label: str
) -> None:
    x, y, fitted, shape = pixels
    if shape is None:
        axes.figure.colorbar(axes.scatter(x[fitted], y[fitted], c=values, **colours), label=label)
        return
    image = np.full(x.size, np.nan)
    image[fitted] = values
    rows, columns = np.nonzero(np.isfinite(image).reshape(shape))
    region = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    grids = (np.reshape(each, shape)[region] for each in (x, y, image))
    axes.set_aspect("equal")
    axes.figure.colorbar(axes.pcolormesh(*grids, shading="nearest", **colours), label=label)
