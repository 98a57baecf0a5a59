"""The contours of two parameters."""

import math
import numbers
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..core.warning import warn
from ..inference.intervals import surveyed
from ..inference.plans import plan_of
from ..inference.problem import Problem
from ..inference.quantities import checked_percent
from ..numerics.contours import Map, profile_map
from ..numerics.region import Region
from ..output import printable
from .adapter import Adapter
from .figures import new_figure
from .fitting import at_a_minimum
from .intervals import warn_of_a_fit_that_is_not_best

PERCENTS = 68, 90, 99
_MOST_LEVELS = 6
_MOST_SHAPES = 4  # whose pairs are drawn together
_FAR_OUTSIDE = 300.0  # σ: matplotlib would leave out a cell that has an infinite corner
_PANEL = 3.4  # inches


def plot_region(adapter: Adapter, x: object, y: object, percent: float | Sequence[float]) -> Figure:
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
    with new_figure() as figure:
        figure.set_size_inches(6.0, 5.2)
        _draw(
            figure.add_subplot(), found, percents, _label(problem, across), _label(problem, along)
        )
        _legend(figure, percents)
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
    for (j, k), found in maps.items():
        axes = figure.add_subplot(grid[drawn.index(k) - 1, drawn.index(j)])
        _draw(axes, found, PERCENTS, _label(problem, j), _label(problem, k))
    _legend(figure, PERCENTS)


def level_of_two(percent: float) -> float:
    """The rise in the statistic that holds two parameters together with this chance."""
    return -2 * math.log1p(-percent / 100)


def _region(problem: Problem, percent: float) -> Region:
    far = at_a_minimum(problem).for_far_searches()
    region = surveyed(far, level_of_two(percent), plan_of(far, seeks_all=True)).region
    warn_of_a_fit_that_is_not_best(problem, region.best.values, "contours are")
    return region


def _colours(levels: int) -> list[tuple[float, float, float, float]]:
    return [colormaps["Blues"](each) for each in np.linspace(0.65, 0.2, levels)]


def _map(region: Region, x: int, y: int, percents: Sequence[float]) -> Map:
    return profile_map(region, x, y, [level_of_two(each) for each in percents])


def _draw(axes: Axes, found: Map, percents: Sequence[float], x: str, y: str) -> None:
    for scale, set_scale in zip(found.scales, (axes.set_xscale, axes.set_yscale), strict=True):
        if scale.kind == "asinh":
            set_scale("symlog", linthresh=10 ** math.floor(math.log10(scale.unit)))
        else:
            set_scale(scale.kind)
    sigmas = np.minimum(found.sigmas, _FAR_OUTSIDE)
    for percent, colour in reversed(list(zip(percents, _colours(len(percents)), strict=True))):
        level = math.sqrt(level_of_two(percent))
        if min(sigmas.shape) > 1:
            axes.contourf(found.x, found.y, sigmas, [-1, level], colors=[colour])
        if min(sigmas.shape) > 1 and level < sigmas.max():
            axes.contour(found.x, found.y, sigmas, [level], colors="0.25", linewidths=0.7)
    axes.plot(*found.best, "k+", ms=10, clip_on=False)
    if found.x.size > 1 and found.y.size > 1:
        axes.set(xlim=found.x[[0, -1]], ylim=found.y[[0, -1]])
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def _label(problem: Problem, k: int) -> str:
    name, unit = problem.at.names[k], problem.units[k]
    if unit.startswith("10^22"):
        unit = "10²² cm⁻²"
    return printable(f"{name} ({unit})" if unit else name)


def _legend(figure: Figure, percents: Sequence[float]) -> None:
    handles = [Patch(facecolor=each, edgecolor="0.25") for each in _colours(len(percents))]
    labels = [f"{each:g}%" for each in percents]
    best = Line2D([], [], color="k", marker="+", ms=10, ls="")
    figure.legend(
        [*handles, best],
        [*labels, "Best fit"],
        loc="outside upper center",
        ncols=4,
        frameon=False,
        title="Confidence region for two parameters",
        title_fontsize="small",
    )
