"""The likelihood of a sample, given how its shapes are distributed (our extension).

Each source's own likelihood (`marginal`) is averaged over that distribution, and the logarithms are
added, as in any hierarchical model (Loredo 2004, AIP Conf. Proc. 735, 195). The first shape is
normal. Each other one has a free histogram, and so has the class of brightness. All are taken to be
independent. A fraction needs no normal, so there the first shape may have a histogram too.

A sum over one shape at a time would not do. The likelihood of a faint source is a long diagonal
valley, and where its sum peaks depends on what is taken for the other shape.
"""

import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..core import progress
from ..core.types import BoolArray, FloatArray
from .brightness import CLASSES
from .marginal import Marginal

_FEWEST_CELLS, _MOST_CELLS = 7, 16  # between those, the root of the number of sources
_TAIL = 0.02  # of the sample, in one more cell at each end
_ONE_SIGMA = 0.16, 0.5, 0.84
_POOLED_NODES = 4000
_LEAST = 1e-200  # of a source's likelihood
_TOLERANCE = 2e-4  # of the logarithm of the sample's likelihood
_NARROWEST = 1e-3  # of the sample's width: a spread that stands for 0
_RESTART = 0.25  # of that width: at a spread of 0 no slope would lead away from it
_LEAST_SHARE = 1e-9
_UNMET = 1e-4  # by which a histogram's sum may miss
_FAR = 300.0  # times the range of all the nodes, which is as good as infinite
_STIR = 0.05  # of each histogram, which a start spreads evenly


class Distribution(NamedTuple):
    """The first shape's mean and spread, the histograms, and −2 ln L."""

    mean: float
    spread: float
    histograms: list[FloatArray]
    statistic: float = np.inf


class Share(NamedTuple):
    """A restraint: so much of a histogram lies in some cells."""

    histogram: int
    cells: BoolArray
    value: float


def pooled_quantiles(
    nodes: Sequence[FloatArray], shares: Sequence[FloatArray], levels: Sequence[float] | FloatArray
) -> FloatArray:
    """Those of all the sources' likelihoods, added up."""
    every = np.unique(np.concatenate(nodes))
    places = every[np.unique(np.linspace(0, every.size - 1, _POOLED_NODES).astype(int))]
    below = np.zeros(places.size)
    for own, share in zip(nodes, shares, strict=True):
        below += np.interp(places, own, np.cumsum(share) - share / 2, 0.0, 1.0) / len(nodes)
    return np.asarray(np.interp(levels, below, places))


def edges_of(marginals: Sequence[Marginal], axis: int, cuts: Sequence[float] = ()) -> FloatArray:
    """Those of a histogram whose cells hold about equal shares, and are also parted at `cuts`."""
    nodes = [each.nodes[axis] for each in marginals]
    cells = int(np.clip(np.sqrt(len(marginals)), _FEWEST_CELLS, _MOST_CELLS))
    levels = np.clip(np.linspace(0, 1, cells + 1), _TAIL, 1 - _TAIL)
    inner = pooled_quantiles(nodes, [each.shares(axis) for each in marginals], levels)
    edges = np.unique([*inner, *cuts, *(x[0] for x in nodes), *(x[-1] for x in nodes)])
    # Beyond the outermost nodes, each likelihood is level.
    beyond = edges[[0, -1]] + np.array([-1, 1]) * 0.1 * np.abs(edges[[0, -1]] - np.median(inner))
    return np.unique([*inner, *cuts, *beyond])


def _cell_means(nodes: FloatArray, edges: FloatArray) -> FloatArray:
    """The matrix that averages a likelihood at `nodes` over each cell, by decades if it is wide."""
    unit = np.abs(edges[1:-1][edges[1:-1] != 0]).min(initial=np.abs(edges).max())
    nodes, edges = np.arcsinh(nodes / unit), np.arcsinh(edges / unit)
    breaks = np.union1d(nodes, edges)
    middles = (breaks[:-1] + breaks[1:]) / 2
    places = np.interp(middles, nodes, np.arange(nodes.size))
    hats = np.maximum(1 - np.abs(places - np.arange(nodes.size)[:, None]), 0.0)
    is_in_cell = (edges[:-1] < middles[:, None]) & (middles[:, None] < edges[1:])
    return np.asarray((hats * np.diff(breaks)) @ is_in_cell / np.diff(edges))


class Sample:
    """Some sources. Each shape that has `edges` gets a histogram, and the first may have None.

    `places` are the nodes of that one, on the scale on which it is normal. They lie between its
    `ends`. No mean lies beyond the `farthest` two, and no spread is above the `widest`.
    """

    def __init__(
        self,
        marginals: Sequence[Marginal],
        edges: Sequence[FloatArray | None],
        places: Sequence[FloatArray],
    ) -> None:
        self.size = len(marginals)
        self._is_normal = edges[0] is None
        self._cells = [each.size - 1 for each in edges if each is not None] + [CLASSES]
        self._rows = np.concatenate([_in_cells(each, edges) for each in marginals])
        shares = [each.shares(0) for each in marginals]
        low, self.centre, high = pooled_quantiles(places, shares, _ONE_SIGMA)
        self.width = float(high - low) / 2
        self.ends = min(each[0] for each in places), max(each[-1] for each in places)
        self.widest = _FAR * float(np.ptp(self.ends))
        self.farthest = self.ends[0] - self.widest / 2, self.ends[1] + self.widest / 2
        pairs = zip(places, shares, strict=True)
        below, medians, above = np.transpose(
            [pooled_quantiles([x], [s], _ONE_SIGMA) for x, s in pairs]
        )
        self._errors = (above - below) / 2
        self._outlying = float(np.abs(medians - self.centre).max())
        self._normal = _Normal(places if self._is_normal else [np.zeros(1)] * self.size)

    def start(self) -> Distribution:
        """Even histograms, and a normal that reaches every source."""
        even = [np.full(cells, 1 / cells) for cells in self._cells]
        return Distribution(self.centre, max(self.width, self._outlying / 20), even)

    def freedom_used(self, spread: float) -> float:
        """How many of the sample's degrees of freedom the histograms of shapes take up.

        Each cell takes one, to the extent that the sources' own errors make up their scatter. Few
        sources leave most cells empty.
        """
        shares = 1 - spread**2 / (spread**2 + self._errors**2 + _LEAST)
        cells = sum(each - 1 for each in self._cells[:-1])
        return min(cells, self.size / 2) * float(shares.mean())

    def without_sources(self, best: Distribution) -> float:
        """The least statistic if no source gave any counts."""
        return self.fit(best, share=Share(-1, np.arange(CLASSES) == 0, 1.0)).statistic

    def likelihoods(self, found: Distribution) -> list[FloatArray]:
        """Each source's at its nodes of the first shape, with the rest distributed as was found."""
        return np.split(self._rows @ _joint(found.histograms), self._normal.firsts[1:])

    def fit(
        self,
        start: Distribution,
        mean: float | None = None,
        spread: float | None = None,
        share: Share | None = None,
    ) -> Distribution:
        """The likeliest distribution that has whatever is given."""
        progress.tick()
        first = [start.mean, max(start.spread, _RESTART * self.width)]
        if mean is not None:
            first = [mean, max(first[1], abs(mean - start.mean))]
        if spread is not None:
            first[1] = max(spread, _NARROWEST * self.width)
        unit = max(self.width, first[1])
        histograms = [(1 - _STIR) * each + _STIR / each.size for each in start.histograms]
        values = np.concatenate([[0.0, first[1] / unit], *histograms])
        lower, upper = np.full(values.size, _LEAST_SHARE), np.ones(values.size)
        lower[:2] = (self.farthest[0] - first[0]) / unit, _NARROWEST * self.width / unit
        upper[:2] = (self.farthest[1] - first[0]) / unit, self.widest / unit
        for k, given in enumerate((mean, spread)):
            if given is not None or not self._is_normal:
                lower[k] = upper[k] = values[k]
        groups, totals = self._sums(share)
        for group, total in zip(groups, totals, strict=True):
            values[group] *= total / values[group].sum()

        def distribution(values: FloatArray) -> Distribution:
            histograms = np.split(values[2:], np.cumsum(self._cells)[:-1])
            return Distribution(first[0] + unit * values[0], unit * values[1], histograms)

        def objective(values: FloatArray) -> tuple[float, FloatArray]:
            height, slopes = self._log_likelihood(distribution(values))
            slopes[:2] *= unit
            return -height / self.size, -slopes / self.size

        sums = groups.astype(np.float64)
        with warnings.catch_warnings():
            # The SLSQP of an older SciPy oversteps a bound by rounding, steps back, and says so.
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            end = optimize.minimize(
                objective,
                np.clip(values, lower, upper),
                jac=True,
                method="SLSQP",
                bounds=optimize.Bounds(lower, upper),
                constraints=optimize.LinearConstraint(sums, totals, totals),
                options={"ftol": _TOLERANCE / self.size, "maxiter": 300},
            )
        if not (np.isfinite(end.fun) and np.allclose(sums @ end.x, totals, atol=_UNMET)):
            raise ValueError("The fit of the sample did not converge. Bound or freeze a shape.")
        found = distribution(end.x)
        if end.x[1] < 2 * lower[1] and spread is None:
            found = found._replace(spread=0.0)
        return found._replace(statistic=2 * self.size * float(end.fun))

    def _sums(self, share: Share | None) -> tuple[BoolArray, FloatArray]:
        """The groups of variables whose sums are fixed, and those sums."""
        owners = np.repeat(np.arange(-1, len(self._cells)), [2, *self._cells])
        groups = list(owners == np.arange(len(self._cells))[:, None])
        totals = [1.0] * len(groups)
        if share is not None:
            inside = groups[share.histogram].copy()
            inside[inside] = share.cells
            value = float(np.clip(share.value, 100 * _LEAST_SHARE, 1 - 100 * _LEAST_SHARE))
            groups[share.histogram] = groups[share.histogram] & ~inside
            totals[share.histogram] = 1 - value
            groups, totals = [*groups, inside], [*totals, value]
        return np.array(groups), np.array(totals)

    def _log_likelihood(self, found: Distribution) -> tuple[float, FloatArray]:
        """With its slopes by the mean, the spread and each cell."""
        normal, histograms = self._normal, found.histograms
        weights, by_mean, by_spread = normal.weights(found.mean, found.spread)
        heights = self._rows @ _joint(histograms)
        own = np.maximum(np.add.reduceat(weights * heights, normal.firsts), _LEAST)
        inverses = np.repeat(1 / own, normal.sizes)
        by_cell = ((weights * inverses) @ self._rows).reshape(self._cells)
        slopes = [np.array([by_mean, by_spread]) @ (heights * inverses)]
        for k, cells in enumerate(self._cells):
            others = _joint(histograms[:k] + histograms[k + 1 :])
            slopes.append(np.moveaxis(by_cell, k, 0).reshape(cells, -1) @ others)
        return float(np.log(own).sum()), np.concatenate(slopes)


def _joint(histograms: Sequence[FloatArray]) -> FloatArray:
    return functools.reduce(np.multiply.outer, histograms, np.ones(1)).ravel()


def _in_cells(marginal: Marginal, edges: Sequence[FloatArray | None]) -> FloatArray:
    """A row for each node of a normal shape, or one row; and a column for each joint cell."""
    heights = marginal.whole()
    for axis, own in enumerate(edges):
        if own is not None:
            means = _cell_means(marginal.nodes[axis], own)
            heights = np.moveaxis(np.tensordot(heights, means, (axis, 0)), -1, axis)
    return heights.reshape(len(heights) if edges[0] is None else 1, -1)


class _Normal:
    """The mean over a normal of functions that are linear between nodes, for each source's nodes.

    It is exact for any spread, since the second integral of a normal is known: that is the ramp
    max(x − mean, 0), and a tail that falls off to both sides.
    """

    def __init__(self, places: Sequence[FloatArray]) -> None:
        self.sizes = np.array([each.size for each in places])
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self._places = np.concatenate(places)
        self._lasts = self.firsts + self.sizes - 1
        self._gaps = np.append(np.diff(self._places), np.inf)
        self._gaps[self._lasts] = np.inf

    def weights(self, mean: float, spread: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The weight of each node, and its slopes by the mean and by the spread."""
        offsets = self._places - mean
        distances = np.abs(offsets) / spread
        tails, densities = (
            special.ndtr(-distances),
            np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi),
        )
        ramps = np.clip(1 + offsets / self._gaps, 0.0, 1.0)  # the ramp's slope up to the next node
        before = np.append(0.0, ramps[:-1])
        before[self.firsts] = 0.0
        weights = ramps - before + self._bends(spread * (densities - distances * tails))
        is_above = offsets > 0
        of_the_ramp = self._bends(np.where(is_above, -1.0, 0.0))
        by_mean = of_the_ramp + self._bends(np.where(is_above, tails, -tails))
        return weights, by_mean, self._bends(densities)

    def _bends(self, values: FloatArray) -> FloatArray:
        """By how much the slope of some values changes at each node."""
        return np.asarray(np.diff(np.diff(values, append=0.0) / self._gaps, prepend=0.0))
