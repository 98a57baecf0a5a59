"""Figures 1 to 3: the deviates as points, and the theory as curves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core import theory
from ..core.types import FloatArray, Reduced
from .deviates import MUS, Deviates
from .style import IDEAL, LOOKS, corner, panels

_CURVE = np.geomspace(MUS[0], MUS[-1], 400)
_XLABEL = r"True mean $\mu$"


def weighted_means(deviates: Deviates) -> Figure:
    """Figure 1."""
    figure, grid = panels(2, 2, (7.0, 5.0), sharex=True, sharey=True)
    symbols = {"neyman": r"\rm N", "alpha": r"\alpha", "beta": r"\beta", "gamma": r"\gamma"}
    for axes, letter, (name, symbol) in zip(grid.flat, "abcd", symbols.items(), strict=True):
        axes.axhline(0, **IDEAL)
        axes.semilogx(_CURVE, theory.mean_limit(_CURVE, name) - _CURVE, "k")
        axes.plot(MUS, deviates.means[name] - MUS, "ks", mfc="none")
        corner(axes, rf"({letter})  $\mu_{{{symbol}}}$", x=0.95)
        axes.set(ylim=(-1.4, 1.25), xlabel=_XLABEL, ylabel=r"Weighted mean $-\ \mu$")
        axes.label_outer()
    return figure


def reduced_chi2(deviates: Deviates) -> Figure:
    """Figure 2."""
    figure, axes = _by_statistic(deviates.reduced, theory.reduced_chi2, 1.0)
    axes.set(ylabel=r"$\chi^2/\nu$", ylim=(-0.05, 1.45))
    axes.legend(loc="lower right")
    return figure


def reduced_chi2_variance(deviates: Deviates) -> Figure:
    """Figure 3."""
    figure, axes = _by_statistic(deviates.variance, theory.reduced_chi2_variance, 2.0)
    axes.set(
        ylabel=r"$\sigma^2_{\chi^2/\nu}$ (variance of one term)", yscale="log", ylim=(5e-4, 2e3)
    )
    axes.legend(loc="lower right")
    return figure


def _by_statistic(
    points: dict[str, FloatArray], curve: Callable[[FloatArray, str], Reduced], ideal: float
) -> tuple[Figure, Any]:
    figure, [[axes]] = panels(1, 1, (4.6, 3.8))
    axes.axhline(ideal, **IDEAL, label=r"standard $\chi^2$")
    for name, values in points.items():
        axes.semilogx(_CURVE, curve(_CURVE, name), "k", lw=0.6)
        axes.plot(MUS, values, ls="none", **LOOKS[name].points)
    axes.set_xlabel(_XLABEL)
    return figure, axes
