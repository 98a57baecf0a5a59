"""The contours of two parameters."""

import math
import numbers
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.intervals import surveyed
from ..inference.plans import plan_of
from ..inference.problem import Problem
from ..inference.quantities import checked_percent
from ..numerics.contours import Map, profile_map
from ..numerics.region import Region
from .adapter import Adapter
from .figures import Labels, add_legend, as_text, drawing_on, ink, thin
from .fitting import at_a_minimum
from .intervals import warn_of_a_fit_that_is_not_best

PERCENTS = 68, 90, 99
_MOST_LEVELS = 6
_MOST_SHAPES = 4  # whose pairs are drawn together
_FAR_OUTSIDE = 300.0  # σ: matplotlib would leave out a cell that has an infinite corner
_PANEL = 3.4  # inches
_MARGIN = 0.06  # of the contours, to each side
_TITLE = "Confidence region for two parameters"


def plot_region(
    adapter: Adapter,
    x: object,
    y: object,
    percent: float | Sequence[float],
    ax: Axes | None,
    labels: Labels,
) -> Figure:
    """The public function of that name."""
    given = [percent] if isinstance(percent, numbers.Real | str) else list(percent)  # type: ignore[arg-type]
    percents = sorted({checked_percent(each) for each in given})
    if not 0 < len(percents) <= _MOST_LEVELS:
        raise ValueError(f"percent must hold from 1 to {_MOST_LEVELS} levels, and not {percent!r}.")
    adapter.require_lambda("Contours")
    across, along = adapter.number_of(x), adapter.number_of(y)
    with adapter.working(), np.errstate(all="ignore"):
        problem = adapter.problem()
        if across == along:
            raise ValueError(f"x and y are both {problem.at.names[across]}. Give two parameters.")
        found = _map(_region(problem, percents[-1]), across, along, percents)
    with drawing_on(ax) as (figure, axes):
        _draw(axes, found, percents, *_labels(problem, [across, along], labels))
        add_legend(axes, _TITLE, ax is None, _handles(percents))
    return figure


def draw_shapes(figure: Figure, problem: Problem) -> None:
    """Draw each two shapes of a fit, or its one shape and an amplitude, if it has so many."""
    if problem.at.values.size < 2:
        return
    with np.errstate(all="ignore"):
        region = _region(problem, PERCENTS[-1])
        linear = region.separable.linear
        shapes = [k for k in region.separable.shapes if k not in linear.scales]
        drawn = [*shapes, *linear.amplitudes, *linear.scales][
            : np.clip(len(shapes), 2, _MOST_SHAPES)
        ]
        maps = {pair: _map(region, *pair, PERCENTS) for pair in combinations(drawn, 2)}
    if len(shapes) > _MOST_SHAPES:
        warn(
            "too many shapes",
            f"The contours are of the first {_MOST_SHAPES} shapes. plot_region() draws any two.",
        )
    side = len(drawn) - 1
    figure.set_size_inches(max(_PANEL * side, 6.0), max(_PANEL * side, 5.2))
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(side, side)
    names = dict(zip(drawn, _labels(problem, drawn, Labels()), strict=True))
    for (j, k), found in maps.items():
        axes = figure.add_subplot(grid[drawn.index(k) - 1, drawn.index(j)])
        _draw(axes, found, PERCENTS, names[j], names[k])
    handles = _handles(PERCENTS)
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, title=_TITLE)


def level_of_two(percent: float) -> float:
    """The rise in the statistic that holds two parameters together with this chance."""
    return -2 * math.log1p(-percent / 100)


def _region(problem: Problem, percent: float) -> Region:
    far = at_a_minimum(problem).for_far_searches()
    region = surveyed(far, level_of_two(percent), plan_of(far, seeks_all=True)).region
    warn_of_a_fit_that_is_not_best(problem, region.best.values, "contours are")
    return region


def _colours(levels: int) -> list[str]:
    return [ink(each, "C0") for each in np.linspace(0.8, 0.2, levels)]


def _map(region: Region, x: int, y: int, percents: Sequence[float]) -> Map:
    return profile_map(region, x, y, [level_of_two(each) for each in percents])


def _draw(axes: Axes, found: Map, percents: Sequence[float], x: str, y: str) -> None:
    for scale, set_scale in zip(found.scales, (axes.set_xscale, axes.set_yscale), strict=True):
        if scale.kind == "asinh":
            set_scale("symlog", linthresh=10 ** math.floor(math.log10(scale.unit)))
        else:
            set_scale(scale.kind)
    sigmas, shown = np.minimum(found.sigmas, _FAR_OUTSIDE), [np.array([found.best])]
    for percent, colour in reversed(list(zip(percents, _colours(len(percents)), strict=True))):
        level = math.sqrt(level_of_two(percent))
        if min(sigmas.shape) > 1:
            filled = axes.contourf(found.x, found.y, sigmas, [-1, level], colors=[colour])
            shown += [np.asarray(each.vertices) for each in filled.get_paths()]
        if min(sigmas.shape) > 1 and level < sigmas.max():
            axes.contour(found.x, found.y, sigmas, [level], colors=[ink()], linewidths=thin())
    axes.plot(*found.best, **_best())
    points = np.concatenate(shown)
    axes.set(xlim=_around(axes.xaxis, points[:, 0]), ylim=_around(axes.yaxis, points[:, 1]))
    for axis, scale in zip(("x", "y"), found.scales, strict=True):
        if scale.kind == "linear":
            axes.ticklabel_format(axis=axis, useMathText=True, scilimits=(-3, 4))  # type: ignore[arg-type]
    axes.set(xlabel=x, ylabel=y)


def _around(axis: Axis, values: FloatArray) -> tuple[float, float] | None:
    """Limits that leave a margin, at a parameter's bound too."""
    scale = axis.get_transform()
    low, high = scale.transform(np.array([values.min(), values.max()]))
    room = _MARGIN * (high - low)
    least, most = scale.inverted().transform(np.array([low - room, high + room]))
    return (least, most) if room else None


def _labels(problem: Problem, numbers: Sequence[int], labels: Labels) -> list[str]:
    every = labels.of_quantities(problem.at.names, problem.units)
    return [every[k] for k in numbers]


def _best() -> dict[str, Any]:
    return {"color": ink(), "marker": "+", "ms": 1.6 * rcParams["lines.markersize"], "ls": ""}


def _handles(percents: Sequence[float]) -> list[Artist]:
    pairs = zip(_colours(len(percents)), percents, strict=True)
    patches = [Patch(fc=c, ec=ink(), lw=thin(), label=as_text(f"{x:g}%")) for c, x in pairs]
    return [*patches, Line2D([], [], label="Best fit", **_best())]
