"""The panels of a 1-D data set: its counts and model, and their residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from ..core.bins import make_bins
from ..core.statistics import Modelled, sum_by_bin
from ..core.types import FloatArray, IntArray
from ..inference.moments import Expectation
from ..inference.pooling import TIE, equal_runs, merged, on_pools
from ..inference.terms import Terms
from .figures import Labels, Style, add_legend, as_text, colour, ink, of_a_component, thin
from .shown import Axis, Pixels, Shown

#: Expected counts: a single photon in an emptier bin looks like a feature.
SPARSE = 5.0

_FEW_BINS = 32  # so few are drawn as they are
_POOL_COUNTS, _FEWEST_POOLS, _MOST_POOLS = 10, 6, 80
_DECADES = 15.0  # an axis whose values span this factor is logarithmic

_MARGIN = 1.4  # times the lowest and the highest point, on a logarithmic axis


class Curve(NamedTuple):
    """What is drawn of a data set. Its counts are divided by `per`, and `bins` were fitted.

    `parts` holds the counts of each additive component, if there are several. The fit's bins with
    the numbers `taken` are added up `into` those that are drawn. A `band` is its level and edges.
    """

    lower: FloatArray
    upper: FloatArray
    terms: Terms
    model: FloatArray
    per: FloatArray
    bins: int
    parts: dict[str, FloatArray]
    taken: IntArray
    into: IntArray
    band: tuple[float, FloatArray] | None = None

    def drawn_from(self, counts: FloatArray) -> FloatArray:
        """The counts in the bins that are drawn, from those in all the fit's."""
        return np.asarray(np.bincount(self.into, counts[self.taken]), dtype=np.float64)

    @property
    def rebinned(self) -> bool:
        """Whether bins were added up for display."""
        return self.model.size < self.bins


def curve_of(shown: Shown, first: int = 0) -> Curve:
    """The bins that have weight, in order, and added up if they are sparse.

    `first` is the number of the data set's first bin among the fit's.
    """
    curve = _as_fitted(shown, first)
    return _pooled(curve) if _is_sparse(curve) else curve


def sum_of(spectra: Sequence[Shown]) -> Curve:
    """The same for the sum of spectra. Bins are added up where their middles are the same."""
    firsts = np.cumsum([0, *(each.model.size for each in spectra)]).tolist()
    curves = list(map(_as_fitted, spectra, firsts))
    lower, upper, model, per = (
        np.concatenate([getattr(each, name) for each in curves])
        for name in ("lower", "upper", "model", "per")
    )
    _, first, place = np.unique(lower + upper, return_index=True, return_inverse=True)

    def total(values: Sequence[FloatArray]) -> FloatArray:
        return np.asarray(np.bincount(place, np.concatenate(values)), dtype=np.float64)

    parts = [each.terms.parts[0] for each in curves]
    level = total([each.counts - each.net for each in parts])
    noise = total([(b.scale * b.background).sum(axis=0) + b.systematic**2 for b in parts])
    background = [Modelled(level, noise)] if level.any() else []
    bins = make_bins(total([each.counts for each in parts]), modelled=background)
    ones, components = np.ones(first.size), {}
    if len({len(each.parts) for each in curves}) == 1:
        for name, *counts in zip(curves[0].parts, *(c.parts.values() for c in curves), strict=True):
            components[name] = total(counts)
    terms = Terms(curves[0].terms.estimator, [bins], ones, ones)
    sums = total([model]), total([per]), first.size, components
    taken = np.concatenate([each.taken for each in curves])
    curve = Curve(lower[first], upper[first], terms, *sums, taken, place)
    have_other_bins = first.size > max(each.bins for each in curves)
    return _pooled(curve) if have_other_bins or _is_sparse(curve) else curve


def _as_fitted(shown: Shown, first: int) -> Curve:
    axis = shown.layout
    assert isinstance(axis, Axis)
    terms, keep = shown.terms.kept()
    parts = {name: each[keep] for name, each in shown.parts.items()}
    edges = axis.lower[keep], axis.upper[keep]
    taken, into = np.add(first, keep), np.arange(keep.size)
    return Curve(*edges, terms, shown.model[keep], axis.per[keep], keep.size, parts, taken, into)


def _is_sparse(curve: Curve) -> bool:
    mu, counts = Expectation.of_fit(curve.terms, curve.model).mu, curve.terms.parts[0].counts
    return curve.bins > _FEW_BINS and bool(np.mean(np.maximum(mu, counts) < SPARSE - TIE) >= 0.1)


def _pooled(curve: Curve) -> Curve:
    lower, upper, terms, model, per, bins, parts, taken, into, _ = curve
    pool = _pools(Expectation.of_fit(terms, model).mu, terms.parts[0].counts.sum(), lower, upper)
    starts = np.flatnonzero(np.diff(pool, prepend=-1))
    edges = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    terms = on_pools(terms, [merged(terms.parts[0], pool)], pool)
    parts = {name: sum_by_bin(each, pool) for name, each in parts.items()}
    sums = sum_by_bin(model, pool), sum_by_bin(per, pool)
    return Curve(*edges, terms, *sums, bins, parts, taken, pool[into])


def _pools(mu: FloatArray, observed: float, lower: FloatArray, upper: FloatArray) -> IntArray:
    """Runs of about equal expected counts, which reach across no wide gap."""
    shares = mu + 0.2 * mu.mean() + 1e-12  # so that an empty tail is not all one bin
    pools = np.clip(observed / _POOL_COUNTS, _FEWEST_POOLS, _MOST_POOLS)
    steps = np.abs(np.diff(lower + upper)) / 2
    usual = np.maximum((upper - lower)[1:] + (upper - lower)[:-1], 2 * np.median(steps))
    stretches = np.split(shares, np.flatnonzero(steps > 3 * usual) + 1)
    starts = []
    for stretch in stretches:
        runs = int(pools * stretch.sum() / shares.sum() + TIE)
        starts.append(np.diff(equal_runs(stretch, runs), prepend=-1))
    return np.asarray(np.cumsum(np.concatenate(starts)) - 1)


def residual_label(terms: Terms) -> str:
    """What the residuals are called."""
    return r"Residual ($\sigma$)" + (
        "" if (terms.weights == 1).all() else r" $\times\sqrt{\rm weight}$"
    )


def plain_ticks(axes: Axes) -> None:
    """Label a logarithmic axis of few decades at 1, 2 and 5."""
    low, high = axes.get_xlim()
    if high < 400 * low:
        for setter in (axes.xaxis.set_major_formatter, axes.xaxis.set_minor_formatter):
            setter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "125" else "")
        axes.tick_params(axis="x", which="minor", pad=5)  # so that all labels stand in one line


def draw_curves(
    top: Axes,
    bottom: Axes,
    axis: Axis | Pixels,
    curves: dict[str, Curve],
    labels: Labels,
    is_ours: bool,
) -> None:
    """Draw data sets, by their labels, along this axis. Only our own axes get a remark."""
    assert isinstance(axis, Axis)
    is_logarithmic = _spans_decades(list(curves.values()))
    if is_logarithmic:
        top.set_yscale("log")
    else:
        top.axhline(0.0, color=ink(0.25), lw=thin(), zorder=0)
    heights = []
    for k, (label, curve) in enumerate(curves.items()):
        style = Style.of(k, len(curves))
        heights.append(_draw_counts(top, bottom, curve, label, style, len(curves) == 1))
        _draw_model(top, curve, style, labels if k == 0 else None, len(curves) == 1)
    _fit_heights(top, np.concatenate(heights), is_logarithmic)
    low = min(each.lower.min() for each in curves.values())
    high = max(each.upper.max() for each in curves.values())
    for axes in (top, bottom):
        _fit_width(axes, low, high, axis.is_spectrum)

    first = next(iter(curves.values())).terms
    is_rebinned = any(each.rebinned for each in curves.values())
    counts = "Net counts" if first.parts[0].subtracted else "Counts"
    per = axis.unit
    if is_rebinned and not per:
        per = " / original bin"
    top.set_ylabel(labels.of("y", as_text(counts + per)))
    add_legend(top, "Rebinned for display only" if is_rebinned else None, is_ours)
    bottom.axhline(0.0, color=colour(0) if len(curves) == 1 else ink(0.5), lw=1.5 * thin())
    bottom.set_ylabel(labels.of("residuals", residual_label(first)))
    bottom.set_xlabel(labels.of("x", as_text(axis.label)))


def _spans_decades(curves: list[Curve]) -> bool:
    models = np.concatenate([each.model / each.per for each in curves])
    nets = np.concatenate([each.terms.parts[0].net / each.per for each in curves])
    if not (models.min() > 0 and np.mean(nets > 0) > 0.6):
        return False
    faint, bright = np.percentile(nets[nets > 0], [5, 99])
    return bool(max(models.max() / models.min(), bright / faint) > _DECADES)


def _fit_heights(axes: Axes, heights: FloatArray, is_logarithmic: bool) -> None:
    """To these, since a model or one of its components can fall by any number of decades."""
    low, high = heights.min(), heights.max()
    if is_logarithmic:
        axes.set_ylim(max(low / _MARGIN, 1e-6 * high), high * _MARGIN)
    else:
        room = rcParams["axes.ymargin"] * (high - low) or 0.5
        axes.set_ylim(low - room, high + room)


def _fit_width(axes: Axes, low: float, high: float, is_spectrum: bool) -> None:
    if 1e-3 * high < low < high / (5 if is_spectrum else 5 * _DECADES) or 1e-9 < low < 1e-3 * high:
        axes.set_xscale("log")
    if is_spectrum:
        axes.set_xlim(low, high)
    if axes.get_xscale() == "log":
        plain_ticks(axes)


def _draw_counts(
    top: Axes, bottom: Axes, curve: Curve, label: str, style: Style, is_alone: bool
) -> FloatArray:
    """Draw the data and the residuals, and give the heights that the upper panel must show."""
    x, half = (curve.lower + curve.upper) / 2, (curve.upper - curve.lower) / 2
    bins, points = curve.terms.parts[0], style.of_points()
    net, error = bins.net / curve.per, np.sqrt(bins.variance) / curve.per
    residuals = -curve.terms.residuals(curve.model)
    bottom.errorbar(x, residuals, np.sqrt(curve.terms.weights), half, **points)
    is_logarithmic = top.get_yscale() == "log"
    shown = net > 0 if is_logarithmic else np.full(x.size, True)
    top.errorbar(x[shown], net[shown], error[shown], half[shown], label=label, **points)
    limits = np.maximum(net + 2 * error, error)[~shown]
    if limits.size:
        note = r"$2\sigma$ limit" if is_alone else None
        top.errorbar(x[~shown], limits, None, half[~shown], label=note, **style.of_points(True))
    lows = np.maximum(net - error, net / 2) if is_logarithmic else net - error
    peak = (curve.model / curve.per).max()
    return np.concatenate([lows[shown], (net + error)[shown], limits, [peak]])


def _draw_model(
    axes: Axes, curve: Curve, style: Style, labels: Labels | None, is_alone: bool
) -> None:
    """Draw the model, its components and its band. With no `labels` they are not in the legend."""

    def named(key: str, default: str) -> str | None:
        return None if labels is None else labels.of(key, default)

    line = {"color": style.model, "linestyle": style.dashes, "zorder": 3}
    _draw_line(axes, curve, curve.model, named("model", "Model") if is_alone else None, line)
    for k, (name, counts) in enumerate(curve.parts.items()):
        label = None if labels is None else labels.of_a_part(name)
        _draw_line(axes, curve, counts, label, of_a_component(k, style, is_alone))
    if curve.band is not None:
        percent, edges = curve.band
        places = np.column_stack(_along(curve)).ravel()
        gaps = 2 * _gaps(curve)
        low, high = (np.insert(np.repeat(x / curve.per, 2), gaps, np.nan) for x in edges)
        label = named("band", as_text(f"{percent:g}% band"))
        shade: dict[str, Any] = {"color": style.model, "alpha": 0.25, "lw": 0, "label": label}
        axes.fill_between(np.insert(places, gaps, np.nan), low, high, **shade)


def _along(curve: Curve) -> tuple[FloatArray, FloatArray]:
    """Where each bin begins and ends, in the order of the bins. Wavelengths fall."""
    if curve.lower[0] <= curve.lower[-1]:
        return curve.lower, curve.upper
    return curve.upper, curve.lower


def _gaps(curve: Curve) -> IntArray:
    """The numbers of the bins before which the filter leaves one."""
    x, half = (curve.lower + curve.upper) / 2, (curve.upper - curve.lower) / 2
    is_apart = np.abs(np.diff(x)) > 3 * (half[1:] + half[:-1]) + (half[1:] == 0) * np.ptp(x)
    return np.flatnonzero(is_apart) + 1


def _draw_line(
    axes: Axes, curve: Curve, counts: FloatArray, label: str | None, style: dict[str, Any]
) -> None:
    """Counts in bins are drawn in steps, and those at points as a line through them."""
    (starts, ends), gaps, values = _along(curve), _gaps(curve), counts / curve.per
    x, y = np.insert(starts, gaps, ends[gaps - 1]), np.insert(values, gaps, np.nan)
    if (starts == ends).all():
        axes.plot(x, y, label=label, **style)
    else:
        axes.plot(x, y, drawstyle="steps-post", label=label, **style)
        axes.plot([starts[-1], ends[-1]], values[[-1, -1]], drawstyle="steps-post", **style)
