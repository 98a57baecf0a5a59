"""The bank: sets of shapes from all over their ranges, each with the amplitudes that suit it.

It is where every far start comes from: for the search, the survey, the rivals of an end, and the
test for a source. Each shape has its `nodes`, and the bank gives points of three kinds:

- *Along* one shape, through its nodes.
- *Everywhere*: Sobol' points in all the shapes at once.
- In the shapes of one *feature*, such as a line, with the rest of the model as it is. It would slip
  between points in many dimensions.

A component is evaluated once for each set of its own shapes, and the amplitudes of all the points
are solved together (`amplitudes`). No random number is drawn, so a result repeats exactly. The bank
proves nothing: a valley that no point lies near is missed.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .amplitudes import Amplitudes, Solved
from .nodes import first_values, halved, ladder, with_each
from .plan import Plan, Span
from .problem import Surface
from .slopes import Slopes

# Run benchmarks/minima.py after a change of any of these.
_TURN = 0.5  # between two nodes' templates: about half a line's width
_FEWEST_STEPS, _MOST_STEPS = 12, 200  # over a shape's range
_STILL = 1e-5  # a shape that turns its templates less over its whole range has no effect
_LEVELS = 32  # the values that a shape takes among the points everywhere
_FEWEST_POINTS, _MOST_POINTS = 64, 1024  # each shape doubles their number
_MOST_PLACES = 4096  # of a feature, which gets one for every two bins
_MOST_NUMBERS = 2e7  # in the templates of all the points of one draw
_MOST_NUMBERS_KEPT = 4e6  # of templates that a caller asks for
_APART = 0.3  # of a span: two points differ if any shape differs by more
_PLACES_APART = 0.03


class Draw(NamedTuple):
    """Points that were drawn. Two differ if they are more than 1 apart in any of their `places`."""

    solved: Solved
    places: FloatArray

    def lowest(self, wanted: int) -> list[FloatArray]:
        """The lowest that differ."""
        values, statistics = self.solved
        left, chosen = np.argsort(statistics, kind="stable"), list[FloatArray]()
        left = left[statistics[left] < np.inf]
        while left.size and len(chosen) < wanted:
            chosen.append(values[left[0]])
            left = left[(np.abs(self.places[left] - self.places[left[0]]) > 1).any(axis=1)]
        return chosen

    def lowest_between(self, k: int, nodes: FloatArray, ceiling: float) -> list[FloatArray]:
        """The lowest between each two nodes of shape number `k`, if that is below a ceiling."""
        values, statistics = self.solved
        order = np.argsort(statistics, kind="stable")[: np.count_nonzero(statistics < ceiling)]
        _, firsts = np.unique(np.searchsorted(nodes, values[order, k]), return_index=True)
        return list(values[order[firsts]])


class Bank:
    """That of one model and its data. Shapes that are `held` are not drawn.

    Attributes
    ----------
    amplitudes : Amplitudes
        Solves any other points in the same way.
    shapes : list
        Those that are drawn. The factors are not, since they are solved for.
    features : list
        The parameters of each.
    nodes : callable
        Gives the nodes of a shape by its number, in order.
    """

    def __init__(
        self, surface: Surface, slopes: Slopes, plan: Plan, held: Sequence[int] = ()
    ) -> None:
        self._slopes = slopes
        self.separable = separable = slopes.separable
        self._plan = plan
        self.features = plan.features
        self._data = surface.data
        self.amplitudes = Amplitudes(surface, separable)
        left_out = *self.amplitudes.scales, *self.amplitudes.ratios, *held
        self.shapes = [k for k in separable.shapes.tolist() if k not in left_out]
        self.nodes = cache(self._nodes)

    def along(self, values: FloatArray, k: int) -> Solved:
        """The points at the nodes of shape number `k`, with the other shapes at these values."""
        solved = self.amplitudes.solved(with_each(values, k, self.nodes(k)))
        if k in self.amplitudes.ratios:  # which has been solved for too
            solved.values[:, k], solved.statistics[:] = self.nodes(k), np.inf
        return solved

    def everywhere(self, values: FloatArray) -> Draw:
        """Points in all the shapes that are drawn. The others have these values."""
        shares = _sobol(len(self._spans), self._points(list(self._spans), _MOST_NUMBERS))
        shares = (np.floor(shares * _LEVELS) + 0.5) / _LEVELS
        rows = self._drawn(values, list(self._spans), shares)
        return Draw(self.amplitudes.solved(rows), shares / _APART)

    def of_a_feature(self, values: FloatArray, feature: Sequence[int]) -> Draw:
        """Points in the shapes of one feature, with the others at these values.

        Those may have made up for the feature, so they are let move, to first order.
        """
        shapes = [k for k in feature if k in self._spans]
        shares = _sobol(len(shapes), self._points(shapes, _MOST_NUMBERS, is_narrow=True))
        others = [k for k in self.shapes if k not in shapes]
        slopes = self._slopes.at(self.amplitudes.unscaled(values), others)
        rows = self._drawn(values, shapes, shares)
        return Draw(self.amplitudes.solved(rows, slopes), shares / _PLACES_APART)

    def forms(self) -> FloatArray:
        """Those of `Amplitudes`, at points in all the shapes. They do not depend on the counts."""
        shapes, values = list(self._spans), self.separable.parameters.values
        number = self._points(shapes, _MOST_NUMBERS_KEPT, bool(self._plan.features))
        return self.amplitudes.forms(self._drawn(values, shapes, _sobol(len(shapes), number)))

    @cached_property
    def _spans(self) -> dict[int, Span]:
        """The plan's, or else the nodes. The end ones lie on plateaus, which no refit leaves."""
        spans = {}
        for k in self.shapes:
            if k in self._plan.spans:
                spans[k] = self._plan.spans[k]
            elif self.nodes(k).size > 2:
                spans[k] = Span(self.nodes(k)[1:-1])
        return spans

    def _points(self, shapes: list[int], most_numbers: float, is_narrow: bool = False) -> int:
        """How many to draw in these shapes: a power of 2."""
        number = min(_FEWEST_POINTS << len(shapes), _MOST_POINTS)
        if is_narrow:
            number = max(number, min(self._data.size // 2, _MOST_PLACES))
        affordable = most_numbers / self._data.size / self.separable.components.size
        return int(2 ** round(math.log2(max(min(number, affordable), _FEWEST_POINTS))))

    def _drawn(self, values: FloatArray, shapes: list[int], shares: FloatArray) -> FloatArray:
        """Rows of the parameters, with some shapes at these shares of their spans."""
        rows = np.tile(values, (len(shares), 1))
        for k, column in zip(shapes, shares.T, strict=True):
            rows[:, k] = self._spans[k].at(column)
        for k in shapes:
            if (times := self._spans[k].times) is not None:
                rows[:, k] *= rows[:, times]
        return self.separable.parameters.clip(rows)

    def _nodes(self, k: int) -> FloatArray:
        at, span = self.separable.parameters, self._plan.spans.get(k)
        likely = np.empty(0)
        if span is not None and span.times is None:
            likely = span.at(np.linspace(0, 1, _LEVELS + 1))
        first = np.concatenate([first_values(at, k), ladder(at, k), self._plan.landmarks, likely])
        values = np.unique(np.clip(first, at.lower[k], at.upper[k]))

        def wanted(way: float) -> float:
            return max(min(_TURN, way / _FEWEST_STEPS), way / _MOST_STEPS, _STILL)

        values, way = halved(values, lambda *ends: self._distances(k, *ends), wanted)
        if not way[-1] > _STILL:  # as the energy of an edge that has no depth
            return np.union1d(values[[0, -1]], np.clip(likely, values[0], values[-1]))
        kept = [0]  # each is as far from the last as it may be
        while (last := kept[-1]) < way.size - 1:
            farthest = int(np.searchsorted(way, way[last] + wanted(way[-1]), side="right")) - 1
            kept.append(max(farthest, last + 1))
        return values[kept]

    def _distances(self, k: int, lows: FloatArray, highs: FloatArray) -> FloatArray:
        """The most that a template of shape number `k` differs, between pairs of its values."""
        separable, distances = self.separable, np.empty(lows.size)
        (own,) = np.nonzero(separable.owners[k])
        # An offset has no amplitude, so its length matters too, up to that of the data.
        is_offset = own >= separable.amplitudes.size
        floors = is_offset * max(float(separable.lengths_of(self._data)), 1.0)

        def templates(nodes: FloatArray) -> FloatArray:
            rows = with_each(separable.parameters.values, k, nodes)
            if k in self.amplitudes.ratios:
                return np.nan_to_num(self.amplitudes.parts(rows, own).templates)
            forms = self.amplitudes.forms(rows, own)
            lengths = np.maximum(separable.lengths_of(forms), np.resize(floors, forms.shape[1]))
            return np.nan_to_num(forms / lengths[..., None], posinf=0.0, neginf=0.0)

        for each in separable.chunks(lows.size):
            low, high = templates(lows[each]), templates(highs[each])
            is_seen = (low.any(axis=2) & high.any(axis=2)) | (np.resize(floors, low.shape[1]) > 0)
            distances[each] = (separable.lengths_of(high - low) * is_seen).max(axis=1)
        return distances


def _sobol(dimensions: int, number: int) -> FloatArray:
    """Points that fill the unit cube evenly. Their `number` is a power of 2."""
    if not dimensions:
        return np.zeros((1, 0))
    if dimensions == 1:
        corners = np.arange(number)[:, None] / number
    else:
        from scipy.stats import qmc  # slow to import, and the commonest fits do without

        corners = qmc.Sobol(dimensions, scramble=False).random(number)
    return np.asarray(corners + 0.5 / number)
