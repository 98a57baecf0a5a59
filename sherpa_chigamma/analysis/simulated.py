"""The result of a test by simulation, as users get it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from ..core.ranges import MOST_SIMULATIONS
from ..core.types import FloatArray
from ..numerics.convergence import TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TAIL = 0.05  # the share of the simulations from which their tail is extended
_ENOUGH = 10  # simulations that reach Δ give the p-value to a third
_HISTOGRAM_BINS = 40
_FAR = 4.0  # times the largest simulated Δ: beyond that, the data's is marked at the edge


@dataclass(frozen=True, repr=False)
class Significance:
    """Whether a parameter differs from 0, by simulations in which it is 0.

    Attributes
    ----------
    delta : float
        Δ, by which the statistic is lower with the parameter free than with it at 0.
    pvalue : float
        The chance of so large a Δ if it is 0: (k + 1)/(N + 1), if k of N simulations reach Δ.
    error : float
        The Monte Carlo error of `pvalue`.
    sigma : float
        The Gaussian deviate that has `pvalue` in one tail, or 0 if that is over a half.
    simulations, failed : int
        N, and how many of them could not be fitted. Those count as reaching Δ.
    is_bound : bool
        Whether none reached Δ. The true p-value may then be far smaller, and σ larger.
    name : str
        Of the parameter, or of each with commas between.
    seed : int
        As ``rng``, it gives the same simulations again.
    deltas : ndarray
        Each simulation's Δ, or NaN if it failed.
    """

    delta: float
    pvalue: float
    error: float
    sigma: float
    simulations: int
    failed: int
    is_bound: bool = False
    name: str = ""
    seed: int = 0
    deltas: FloatArray = field(default_factory=lambda: np.empty(0), compare=False)

    @classmethod
    def _of(cls, name: str, delta: float, deltas: FloatArray, seed: int) -> Self:
        failed = int(np.isnan(deltas).sum())
        # With few counts many simulations are the data again, and differ only by their fits' ends.
        reached = int((deltas >= delta - TOLERANCE).sum())
        pvalue = (reached + failed + 1) / (deltas.size + 1)
        error = math.sqrt(pvalue * (1 - pvalue) / deltas.size)
        sigma = max(0.0, -float(special.ndtri(pvalue)))
        numbers = float(delta), pvalue, error, sigma, deltas.size, failed
        return cls(*numbers, is_bound=not (reached or failed), name=name, seed=seed, deltas=deltas)

    def __repr__(self) -> str:
        text = f"{self.name}: Δ = {self.delta:.2f}, {self._verdict()}"
        if self.is_bound:
            text += (
                f"\n  None of {self.simulations:,} simulations reached Δ. {self._what_it_takes()}"
            )
        else:
            text += f", from {self.simulations:,} simulations"
        if self.failed:
            text += f"\n  {self.failed:,} could not be fitted, and count as reaching Δ."
        return text

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line.strip())}</p>" for line in repr(self).splitlines())

    def _verdict(self) -> str:
        if self.is_bound:
            return f"p < {self.pvalue:.2g} (over {math.floor(10 * self.sigma) / 10:.1f}σ)"
        if self.pvalue == 1:
            return "p = 1 (no sign of it)"
        return f"p = {self.pvalue:.2g} ± {self.error:.1g} ({self.sigma:.1f}σ)"

    def _what_it_takes(self) -> str:
        """How many more simulations would measure p, if their tail falls as χ²'s, by exp(−Δ/2)."""
        fitted = self.deltas[~np.isnan(self.deltas)]
        start = float(np.quantile(fitted, 1 - _TAIL)) if fitted.size else 0.0
        logarithm = math.log(_ENOUGH / _TAIL) + (self.delta - start) / 2
        if logarithm > math.log(MOST_SIMULATIONS):
            return "The true p-value is far smaller, so more simulations only tighten the bound."
        more = max(math.exp(logarithm), _ENOUGH * self.simulations) - self.simulations
        return f"To measure p would take about {float(f'{more:.1g}'):,.0f} more simulations."

    def plot(self, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Plot the simulations' Δ, with the data's marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Your own axes, which get no title. By default, those of a new pyplot figure.
        labels : dict, optional
            Your own texts for ``"x"`` and ``"y"``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures import drawing_on

        with drawing_on(ax) as (figure, axes):
            self._draw(axes, labels, has_title=ax is None)
        return figure

    def _draw(self, axes: Axes, given: object = None, has_title: bool = True) -> None:
        from .figures import Labels, as_text, colour, ink

        labels = Labels(given)
        fitted = self.deltas[~np.isnan(self.deltas)]
        largest = max(fitted.max(initial=0.0), 1.0)
        place = min(self.delta, _FAR * largest)
        edges = np.linspace(0, 1.05 * max(largest, place), _HISTOGRAM_BINS + 1).tolist()
        axes.hist(fitted, edges, color=ink(0.4), label="Simulations without it")
        label = rf"The data: $\Delta$ = {self.delta:.2f}"
        if place < self.delta:
            axes.axvline(place, color=colour(0), ls=":", label=f"{label}, off the scale")
        else:
            axes.axvline(place, color=colour(0), label=label)
        axes.set_xlabel(labels.of("x", r"$\Delta$, by which it lowers the statistic"))
        axes.set(ylabel=labels.of("y", "Simulations"), xlim=(0, edges[-1]))
        axes.set(ylim=(0.5, 3 * self.simulations), yscale="log")
        if has_title:
            axes.set_title(as_text(f"{self.name}: {self._verdict()}"))
        axes.legend(framealpha=1, loc="upper center")
