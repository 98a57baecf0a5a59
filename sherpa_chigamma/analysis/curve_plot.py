"""The panels of a 1-D data set: its counts and model, and their residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..core.bins import make_bins
from ..core.statistics import Modelled, sum_by_bin
from ..core.types import FloatArray, IntArray
from ..inference.moments import Expectation
from ..inference.pooling import TIE, equal_runs, merged, on_pools
from ..inference.terms import Terms
from .figures import legend_above
from .shown import Axis, Shown

_SPARSE = 5.0  # expected counts: a single photon in an emptier bin looks like a feature
_FEW_BINS = 32  # so few are drawn as they are
_POOL_COUNTS, _FEWEST_POOLS, _MOST_POOLS = 10, 6, 80
_DECADES = 15.0  # an axis whose values span this factor is logarithmic

#: Those of a model's components.
PART_COLOURS = ("C0", "C2", "C1", "C4", "C9")
DASHES = ("--", ":", "-.")


class Curve(NamedTuple):
    """What is drawn of a data set. Its counts are divided by `per`, and `bins` were fitted.

    `parts` holds the counts of each additive component, if there are several.
    """

    lower: FloatArray
    upper: FloatArray
    terms: Terms
    model: FloatArray
    per: FloatArray
    bins: int
    parts: dict[str, FloatArray]

    @property
    def rebinned(self) -> bool:
        """Whether bins were added up for display."""
        return self.model.size < self.bins


def curve_of(shown: Shown) -> Curve:
    """The bins that have weight, in order, and added up if they are sparse."""
    curve = _as_fitted(shown)
    return _pooled(curve) if _is_sparse(curve) else curve


def sum_of(spectra: Sequence[Shown]) -> Curve:
    """The same for the sum of spectra. Bins are added up where their middles are the same."""
    curves = [_as_fitted(each) for each in spectra]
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
    curve = Curve(lower[first], upper[first], terms, *sums)
    have_other_bins = first.size > max(each.bins for each in curves)
    return _pooled(curve) if have_other_bins or _is_sparse(curve) else curve


def _as_fitted(shown: Shown) -> Curve:
    axis = shown.layout
    assert isinstance(axis, Axis)
    terms, keep = shown.terms.kept()
    parts = {name: each[keep] for name, each in shown.parts.items()}
    edges = axis.lower[keep], axis.upper[keep]
    return Curve(*edges, terms, shown.model[keep], axis.per[keep], keep.size, parts)


def _is_sparse(curve: Curve) -> bool:
    mu, counts = Expectation.of_fit(curve.terms, curve.model).mu, curve.terms.parts[0].counts
    return curve.bins > _FEW_BINS and bool(np.mean(np.maximum(mu, counts) < _SPARSE - TIE) >= 0.1)


def _pooled(curve: Curve) -> Curve:
    lower, upper, terms, model, per, bins, parts = curve
    pool = _pools(Expectation.of_fit(terms, model).mu, terms.parts[0].counts.sum(), lower, upper)
    starts = np.flatnonzero(np.diff(pool, prepend=-1))
    edges = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    terms = on_pools(terms, [merged(terms.parts[0], pool)], pool)
    parts = {name: sum_by_bin(each, pool) for name, each in parts.items()}
    return Curve(*edges, terms, sum_by_bin(model, pool), sum_by_bin(per, pool), bins, parts)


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
    return "Residual (σ)" + ("" if (terms.weights == 1).all() else r" $\times\sqrt{\rm weight}$")


def plain_ticks(axes: Axes) -> None:
    """Label a logarithmic axis of few decades at 1, 2 and 5."""
    low, high = axes.get_xlim()
    if high < 400 * low:
        for setter in (axes.xaxis.set_major_formatter, axes.xaxis.set_minor_formatter):
            setter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "125" else "")
        axes.tick_params(axis="x", which="minor", pad=5)  # so that all labels stand in one line


def draw_curves(top: Axes, bottom: Axes, axis: Axis, curves: dict[str, Curve]) -> None:
    """Draw data sets, by their labels, along this axis."""
    models = np.concatenate([each.model / each.per for each in curves.values()])
    nets = np.concatenate([each.terms.parts[0].net / each.per for each in curves.values()])
    peak = models.max()
    logarithmic = models.min() > 0 and np.mean(nets > 0) > 0.6
    if logarithmic:
        faint, bright = np.percentile(nets[nets > 0], [5, 99])
        logarithmic = max(peak / models.min(), bright / faint) > _DECADES
    for k, (label, curve) in enumerate(curves.items()):
        colours = ("0.15", "C3") if len(curves) == 1 else (f"C{k}",) * 2
        _draw_curve(top, bottom, curve, label, colours, bool(logarithmic), names_parts=k == 0)
    if logarithmic:
        top.set_yscale("log")
        top.set_ylim(bottom=max(min(models.min(), nets[nets > 0].min()) / 3, 1e-6 * peak))
    else:
        top.axhline(0.0, color="0.8", lw=0.7, zorder=0)
    low, high = (
        min(c.lower.min() for c in curves.values()),
        max(c.upper.max() for c in curves.values()),
    )
    if 1e-3 * high < low < high / (5 if axis.is_spectrum else 5 * _DECADES) or (
        1e-9 < low < 1e-3 * high
    ):
        top.set_xscale("log")
        plain_ticks(top)

    first = next(iter(curves.values())).terms
    unit = axis.unit
    rebinned = any(each.rebinned for each in curves.values())
    counts = "Net counts" if first.parts[0].subtracted else "Counts"
    if rebinned and not unit:
        unit = " / bin"
    top.set_ylabel(counts + unit)
    legend_above(top, "Rebinned for display only" if rebinned else None)
    bottom.axhline(0.0, color="C3" if len(curves) == 1 else "0.5", lw=1)
    bottom.set_ylabel(residual_label(first))
    bottom.set_xlabel(axis.label, parse_math=False)


def _draw_curve(
    top: Axes,
    bottom: Axes,
    curve: Curve,
    label: str,
    colours: tuple[str, ...],
    logarithmic: bool,
    names_parts: bool,
) -> None:
    x, half = (curve.lower + curve.upper) / 2, (curve.upper - curve.lower) / 2
    bins, model = curve.terms.parts[0], curve.model / curve.per
    net, error = bins.net / curve.per, np.sqrt(bins.variance) / curve.per
    style: dict[str, Any] = {"fmt": "o", "ms": 2.5, "lw": 0.7, "color": colours[0], "alpha": 0.75}
    bottom.errorbar(
        x, -curve.terms.residuals(curve.model), np.sqrt(curve.terms.weights), half, **style
    )
    shown = net > 0 if logarithmic else np.full(x.size, True)
    top.errorbar(x[shown], net[shown], error[shown], half[shown], label=label, **style)
    if not shown.all():
        limit = np.maximum(net + 2 * error, error)[~shown]
        style |= {"fmt": "v", "ms": 4}
        note = "Net 0 or less: 2σ limit" if label == "Data" else None
        top.errorbar(x[~shown], limit, None, half[~shown], label=note, **style)
    # The model's line breaks where the filter leaves a gap.
    apart = np.abs(np.diff(x)) > 3 * (half[1:] + half[:-1]) + (half[1:] == 0) * np.ptp(x)

    def broken(values: FloatArray) -> FloatArray:
        return np.insert(values, np.flatnonzero(apart) + 1, np.nan)

    is_alone = label == "Data"
    top.plot(
        broken(x), broken(model), color=colours[1], zorder=3, label="Model" if is_alone else None
    )
    for k, (name, counts) in enumerate(curve.parts.items()):
        colour = PART_COLOURS[k % len(PART_COLOURS)] if is_alone else colours[1]
        dashes = DASHES[k % len(DASHES)]
        style = {"color": colour, "ls": dashes, "lw": 1.2, "label": name if names_parts else None}
        top.plot(broken(x), broken(counts / curve.per), **style)
