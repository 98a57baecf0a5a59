"""Figures 4 to 12: the simulated spectra and their fits."""

import numpy as np
from matplotlib.figure import Figure

from ..core.types import FloatArray
from .design import BINS, EDGES, FAINTEST, METHOD_NAMES, SLOPE, TABLES, TOTALS, Part, Settings
from .fitting import fit_spectrum
from .results import Results
from .style import IDEAL, LOOKS, corner, panels

_CENTRES = (EDGES[:-1] + EDGES[1:]) / 2
_SHOWN = {10000: ("o", "k"), 1000: ("s", "w"), 100: ("^", "k"), 25: ("D", "w")}
_SLOPE_LABEL = r"Fitted slope $\gamma_{\rm calc}$"


def gehrels_limits(counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Lower and upper 1σ limits on a Poisson mean: Gehrels (1986), equations 14 and 9."""
    n, above = np.maximum(counts, 1.0), counts + 1.0
    lower = counts * (1 - 1 / (9 * n) - 1 / (3 * np.sqrt(n))) ** 3
    return lower, above * (1 - 1 / (9 * above) + 1 / (3 * np.sqrt(above))) ** 3


def spectra(settings: Settings, fitted: bool) -> Figure:
    """Figure 4, or with the fits, Figure 11."""
    figure, [[axes]] = panels(1, 1, (4.6, 5.6))
    floor = 0.07
    for i, (total, (marker, fill)) in enumerate(_SHOWN.items()):
        (counts,) = Part(settings.framework, settings.seed, 4, total, 0, 1).spectra()
        lower, upper = gehrels_limits(counts)
        x, seen = _CENTRES + 0.006 * (i == 3) - 0.006 * (i == 2), counts > 0
        style = {"color": "k", "mfc": fill, "elinewidth": 0.6, "ms": 3.5}
        bars = (counts - lower)[seen], (upper - counts)[seen]
        label = f"$N$ = {total}: {counts.sum():.0f} counts"
        axes.errorbar(x[seen], counts[seen], bars, fmt=marker, label=label, **style)
        # An empty bin has no place on a logarithmic axis: its bar rises from the floor.
        axes.vlines(x[~seen], floor, upper[~seen], color="0.6", lw=0.6)
        axes.plot(x[~seen], np.full((~seen).sum(), 1.15 * floor), marker, mec="k", mfc=fill, ms=3.5)
        if not fitted:
            axes.plot(_CENTRES, BINS.counts(total, SLOPE), "k--", lw=0.7)
            continue
        fit = fit_spectrum(counts, "gamma", "levmar", 1, settings.framework)
        for sign in (0, -1, 1):
            model = BINS.counts(fit.total, fit.slope + sign * fit.slope_error)
            axes.plot(_CENTRES, model, "k", lw=0.5 if sign else 1, ls=(0, (9, 3)) if sign else "-")
    axes.set(yscale="log", ylim=(floor, 1e4), xlabel="Energy (keV)", ylabel="Counts in a bin")
    axes.legend(loc="upper right")
    return figure


def ratios(results: Results, number: int) -> Figure:
    """Figures 5 to 8, of Tables 1 to 4."""
    table = TABLES[number]
    figure, grid = panels(table.free, 1, (4.6, 0.9 + 2.4 * table.free), sharex=True)
    labels = {"slope": r"$\gamma_{\rm calc}/\gamma$", "total": r"$N_{\rm calc}/N$"}
    for axes, (name, label) in zip(grid.flat, labels.items(), strict=False):
        axes.axhspan(0.95, 1.05, color="0.92", lw=0)
        axes.axhline(1, **IDEAL)
        for statistic in table.statistics:
            values = results.column(number, statistic, f"{name}_ratio")
            axes.semilogx(TOTALS, values, lw=0.5, **LOOKS[statistic].points)
        axes.set(ylabel=label, ylim=(0.78, 1.22), xlim=(18, 14000))
    grid[0, 0].legend(loc="lower right", ncols=2)
    grid[0, 0].set_title(table.title, fontsize=9)
    if table.free == 2:
        n = np.geomspace(TOTALS[0], TOTALS[-1], 200)
        (curve,) = grid[1, 0].plot(n, 1 - (EDGES.size - 1) / n, "k--", label="$(N-15)/N$")
        grid[1, 0].legend(handles=[curve], loc="lower right")
    grid[-1, 0].set_xlabel("Total counts $N$")
    return figure


def histograms(results: Results, columns: list[list[tuple[int, str]]]) -> Figure:
    """Figures 9 and 12. Each column lists the (table, statistic) that it shows."""
    figure, grid = panels(len(FAINTEST), 2, (7.0, 6.2), sharex=True, sharey="row")
    edges = np.linspace(0.5, 4.0, 36)
    for row, total in zip(grid, FAINTEST, strict=True):
        for axes, column in zip(row, columns, strict=True):
            for table, name in column:
                shares = np.histogram(results.good(table, name, total)[:, 0], edges)[0]
                look, grey = LOOKS[name], name in ("gamma",)
                fill = {"fill": True, "fc": "0.85"} if grey else {}
                axes.stairs(
                    shares / results.settings.spectra,
                    edges,
                    ec="k",
                    lw=1.9 if name == "cash" else 0.9,
                    ls=look.line,
                    label=look.label,
                    zorder=not grey,
                    **fill,
                )
            axes.axvline(SLOPE, color="0.45", lw=0.6)
            corner(axes, f"$N$ = {total}")
            axes.set(xlabel=_SLOPE_LABEL, ylabel="Fraction of spectra")
            axes.label_outer()
    for axes, column in zip(grid[0], columns, strict=True):
        axes.set_title(METHOD_NAMES[TABLES[column[0][0]].method], fontsize=9)
        axes.legend(loc="upper right")
    return figure


def error_analysis(results: Results) -> Figure:
    """Figure 10."""
    figure, grid = panels(len(FAINTEST), 1, (4.6, 6.2), sharex=True)
    for axes, total in zip(grid.flat, FAINTEST, strict=True):
        slope, _, error = results.good(4, "gamma", total).T
        below = (np.arange(slope.size) + 0.5) / max(slope.size, 1)
        for level in (0.1587, 0.5, 0.8413):
            axes.axhline(level, **IDEAL)
        axes.plot(np.sort(slope), below, "k", lw=2, label=r"$\gamma$")
        axes.plot(np.sort(slope - error), below, "k", lw=0.6, label=r"$\gamma \pm \sigma_\gamma$")
        axes.plot(np.sort(slope + error), below, "k", lw=0.6)
        corner(axes, f"$N$ = {total}", y=0.96)
        axes.set(xlim=(0.5, 4.0), ylim=(0, 1), ylabel="Cumulative fraction")
    grid[0, 0].legend(loc=(0.7, 0.2))
    grid[-1, 0].set_xlabel(_SLOPE_LABEL)
    return figure
