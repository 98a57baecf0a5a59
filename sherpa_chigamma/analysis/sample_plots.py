"""The figure of a population, and a light curve."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.types import FloatArray
from ..inference.estimates import Estimate
from .figures import add_legend, as_text, colour, ink, thin

_MARGIN = 0.08  # of the axis
_MANY_SOURCES = 100  # whose own intervals would hide everything else
_SPREADS_SHOWN = 2.0  # times the members' range, to each side of them


def draw_population(
    axes: Axes,
    members: Sequence[Estimate],
    alone: FloatArray,
    normal: FloatArray,
    is_log: bool,
    labels: tuple[str, str, str | None],
) -> None:
    """The sources stand in the order of their values with the sample as their prior.

    `alone` has each one's value and ends without that prior, and `normal` the same for the mean and
    one spread to each side. The `labels` are those of the two axes, and any title.
    """
    drawn = np.array([(each.value, each.lower, each.upper) for each in members])
    order = np.lexsort((alone[:, 0], drawn[:, 0]))
    alone, drawn, ranks = alone[order], drawn[order], np.arange(1, order.size + 1)

    is_few = order.size <= _MANY_SOURCES
    if is_few:
        axes.vlines(ranks, alone[:, 1], alone[:, 2], color=ink(0.3), lw=thin())
    axes.plot(ranks, alone[:, 0], "x", color=ink(0.5), ms=3 if is_few else 2, label="Alone")
    axes.vlines(ranks, drawn[:, 1], drawn[:, 2], color=ink(0.7), alpha=1 if is_few else 0.3)
    axes.plot(ranks, drawn[:, 0], "o", color=ink(), ms=3 if is_few else 1, label="In the sample")
    if np.isfinite(normal).all():
        axes.axhline(normal[0], color=colour(0), label="Mean")
        axes.axhspan(normal[1], normal[2], color=colour(0), alpha=0.15, lw=0, label="Spread")
    if is_log:
        axes.set_yscale("log")
    if np.isfinite(drawn).all():  # a faint source alone can lie anywhere
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(np.array([drawn.min(), drawn.max()]))
        room = _SPREADS_SHOWN * (high - low) / 2
        least, most = scale.inverted().transform(np.array([low - room, high + room]))
        axes.set_ylim(max(least, axes.get_ylim()[0]), min(most, axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    _label(axes, *labels)


def draw_light_curve(
    axes: Axes,
    x: FloatArray,
    epochs: Sequence[Estimate],
    steady: float,
    labels: tuple[str, str, str | None],
) -> None:
    """An epoch that has one end is a triangle there, and one that has neither is a line."""
    if (x % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    value, lower, upper = np.array([(e.value, e.lower, e.upper) for e in epochs]).T
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    percent = epochs[0].percent or 0.0

    if (both := has_lower & has_upper).any():
        reach = np.abs([value - lower, upper - value])[:, both]
        label = as_text(f"{percent:g}% interval")
        axes.errorbar(x[both], value[both], reach, fmt="o", ms=4, color=ink(), label=label)
    _draw_limits(axes, x, np.where(has_lower, np.nan, upper), "v", percent)
    _draw_limits(axes, x, np.where(has_upper, np.nan, lower), "^", percent)
    for k, place in enumerate(x[~has_lower & ~has_upper]):
        axes.axvline(place, color=ink(0.35), ls=":", label=None if k else "Not constrained")
    axes.axhline(steady, color=colour(0), ls="--", label="Steady")
    axes.margins(y=_MARGIN)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.ticklabel_format(axis="y", useMathText=True)
    _label(axes, *labels)


def _label(axes: Axes, x: str, y: str, title: str | None) -> None:
    axes.set(xlabel=x, ylabel=y)
    add_legend(axes, title, is_ours=title is not None)


def _draw_limits(axes: Axes, x: FloatArray, ends: FloatArray, marker: str, percent: float) -> None:
    if np.isfinite(ends).any():
        label = as_text(f"{50 + percent / 2:g}% {'upper' if marker == 'v' else 'lower'} limit")
        axes.plot(
            x[np.isfinite(ends)],
            ends[np.isfinite(ends)],
            marker,
            color=ink(),
            mfc="none",
            label=label,
        )
