"""The search for the lowest minimum, which needs no starting values.

A model's amplitudes can be solved for, so only its shapes have to be sought (`separable`):

1. Give each shape a *span* of values to draw from. Where the `Plan` has none, it comes from what
   the shape does to the model (`spans`).
2. Take Sobol' points in those spans, and solve for the amplitudes at each (`amplitudes`).
3. Refit all the parameters from the lowest points that differ. Stop early if they keep leading to
   the same few valleys.
4. A narrow *feature*, such as a line, slips between points in many dimensions. So draw each one's
   shapes again, alone, with the rest of the model at its best, and refit from those points too.

This is a multistart method (Rinnooy Kan & Timmer 1987, Math. Program. 39, 27). It draws no random
numbers, so it repeats exactly. It proves nothing: a valley that no point lies near is missed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.types import FloatArray
from .amplitudes import Amplitudes
from .convergence import differs
from .problem import Parameters, Surface, norm
from .refit import Refits
from .separable import Separable
from .spans import Span, span_of
from .twins import Alike, Twins, find_twins

# Run benchmarks/minima.py after a change of any of these.
_POINTS = {1: 64, 2: 128, 3: 256}  # by the number of shapes; those of all features count as one
_MOST_POINTS = 512
_REFITS = 12
_REFITS_FOR_A_VALLEY = 4  # for each that has been found
_SAME_DEPTH = 0.1  # of the statistic
_FEATURE_POINTS = 256  # at least; and twice that if it has more shapes than its place
_MOST_FEATURE_POINTS = 4096
_MOST_NUMBERS = 4e6  # points times bins, of templates that are kept
_FEATURE_REFITS = 4
_RANKING = 0.01  # of the statistic: refits need only be ranked, since an optimiser goes on after
_APART = 0.3  # of a span: two points differ if any shape differs by more
_FEATURE_APART = 0.03
_BRIEF_POINTS = 8
_RESCALINGS = 0.25, 4.0  # test_a_start_that_is_far_too_cold_is_left
_CLOSE = 1e-5  # of the statistic: a brief search ends so near that it needs no optimiser after it


@dataclass(frozen=True)
class Plan:
    """Where a search starts, and what is known of the parameters, by their numbers.

    Attributes
    ----------
    start : Parameters
        One start, and the bounds that the search keeps to.
    spans : dict
        For the shapes whose likely values are known.
    held : list
        Shapes that are not sought. They are held until the others are found, and then fitted.
    features : list
        The parameters of each narrow component.
    landmarks : list
        Values at which any shape is tried for its span, such as places along the data's axis.
    alike : list
        Components that may be twins.
    is_brief : bool
        Whether the model has one valley. Then only `spans` are drawn, and one point is refitted.
    """

    start: Parameters
    spans: Mapping[int, Span] = field(default_factory=dict)
    held: Sequence[int] = ()
    features: Sequence[Sequence[int]] = ()
    landmarks: Sequence[float] = ()
    alike: Alike = ()
    is_brief: bool = False


class Found(NamedTuple):
    """The bottom of the valley that the start lies in, and that of the lowest valley.

    A brief search gives its best point as both.
    """

    own: FloatArray
    lowest: FloatArray


@np.errstate(all="ignore")  # a point may lie where the model is not finite
def search(surface: Surface, plan: Plan) -> Found:
    """Seek the lowest valley. Of two that are equally low, that is the start's own."""
    progress.tick("Seeking the lowest minimum")
    whole = Separable(surface.model, surface.scale, plan.start)
    refits = Refits(whole, surface.misfit)
    if not plan.held:
        found = _lowest_valley(surface, whole, plan)
    else:
        without = plan.start.holding_numbers(plan.held)
        separable = Separable(surface.model, surface.scale, without, whole.linear)
        found = _lowest_valley(surface, separable, plan)
        # The start may be a minimum already, which holding a shape and solving again would lose.
        own = min(refits.of_all(found.own), plan.start.values, key=refits.statistic)
        found = Found(own, refits.of_all(found.lowest))
    if not _is_lower(refits.statistic(found.lowest), refits.statistic(found.own)):
        found = Found(found.own, found.own)
    return Found(*(_with_twins_in_order(each, whole, surface, plan) for each in found))


def _is_lower(statistic: float, other: float) -> bool:
    return statistic < other and differs(statistic, other)


def _with_twins_in_order(
    values: FloatArray, whole: Separable, surface: Surface, plan: Plan
) -> FloatArray:
    """Twins keep the order that they started in. Of equal ones, the first gets the lower value."""
    if not plan.alike:
        return values
    at = plan.start.at(values)
    for twins in find_twins(Separable(surface.model, surface.scale, at, whole.linear), plan.alike):
        telling = twins.numbers[:, twins.telling]
        if not set(twins.numbers.ravel().tolist()) & set(plan.held):
            order = np.lexsort((telling, plan.start.values[telling]))
            values = Twins(twins.numbers[order], twins.telling).in_order(values, at)
    return values


def _lowest_valley(surface: Surface, separable: Separable, plan: Plan) -> Found:
    """The four steps, for the shapes that `separable` does not hold."""
    refits = Refits(separable, surface.misfit, _RANKING)
    starts = Starts(surface, separable, plan)

    def lowest(best: FloatArray, points: list[FloatArray]) -> FloatArray:
        depths = [refits.statistic(best)]
        for done, end in enumerate(map(refits.of_all, points), start=1):
            depth = refits.statistic(end)
            if _is_lower(depth, refits.statistic(best)):
                best = end
            if all(abs(depth - each) > _SAME_DEPTH for each in depths):
                depths.append(depth)
            if done >= _REFITS_FOR_A_VALLEY * len(depths):
                break
        return best

    start = min(plan.start.values, starts.solved, key=refits.statistic)
    if plan.is_brief:
        start = min([start, *starts.everywhere(1), *starts.rescaled()], key=refits.statistic)
        best = Refits(separable, surface.misfit, _CLOSE).of_all(start)
        return Found(best, best)

    own = refits.of_all(start)
    best = lowest(own, starts.everywhere(_REFITS))
    for feature in plan.features:
        best = lowest(best, starts.of_a_feature(best, feature, _FEATURE_REFITS))
    return Found(own, best)


class Starts:
    """Draws points to refit from. `solved` is the plan's own start, with amplitudes that suit."""

    def __init__(self, surface: Surface, separable: Separable, plan: Plan) -> None:
        self._separable = separable
        self._plan = plan
        self._data = surface.data
        self._solver = Amplitudes(surface, separable)
        factors = *self._solver.scales, *self._solver.ratios
        self._shapes = [k for k in separable.shapes if k not in factors]
        self.solved, _ = self._solver.solved(plan.start.values)
        self._spans = {k: span for k in self._shapes if (span := self._span_of(k, self.solved))}

    def everywhere(self, wanted: int) -> list[FloatArray]:
        """The lowest that differ, of points in all the shapes."""
        return self._lowest_points(self.solved, self._spans, self._points(), wanted, _APART)

    def templates(self) -> FloatArray:
        """A row for each component at each of the points that are drawn, whatever the data are."""
        number = max([self._points(), *map(self._points_of_a_feature, self._plan.features)])
        while number > _POINTS[1] and number * self._data.size > _MOST_NUMBERS:
            number //= 2
        points = self._drawn(self.solved, self._spans, number)[1] if self._spans else [self.solved]
        rows = np.vstack([self._solver.components(self._solver.unscaled(each)) for each in points])
        return np.asarray(rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)])

    def _points(self) -> int:
        if self._plan.is_brief:
            return _BRIEF_POINTS
        # A feature's own shapes are drawn again, so they need no more points here.
        in_features = {k for feature in self._plan.features for k in feature}
        others = len(set(self._spans) - in_features)
        return _POINTS.get(others + bool(in_features), _MOST_POINTS)

    def _points_of_a_feature(self, feature: Sequence[int]) -> int:
        # A line may be as narrow as a bin or two, so there is a point for every two bins.
        enough: int = 2 ** math.ceil(math.log2(min(self._data.size / 2, _MOST_FEATURE_POINTS)))
        return max(enough, _FEATURE_POINTS * min(len(set(feature) & set(self._spans)), 2))

    def rescaled(self) -> list[FloatArray]:
        """The start with each shape that has no span a few times larger, or smaller."""
        points = []
        for k, factor in product(set(self._shapes) - set(self._spans), _RESCALINGS):
            values = self.solved.copy()
            values[k] *= factor
            points.append(self._solver.solved(values)[0])
        return points

    def of_a_feature(
        self, best: FloatArray, feature: Sequence[int], wanted: int
    ) -> list[FloatArray]:
        """The lowest points that differ, with one feature's shapes drawn anew.

        The other shapes may have made up for that feature, so they are let move, to first order.
        """
        spans = {k: self._spans[k] for k in feature if k in self._spans}
        slopes = self._slopes(best, [k for k in self._shapes if k not in spans])
        number = self._points_of_a_feature(feature)
        return self._lowest_points(best, spans, number, wanted, _FEATURE_APART, slopes)

    def _slopes(self, values: FloatArray, shapes: list[int]) -> list[FloatArray]:
        """The ways in which these shapes can change the model, at length 1."""
        separable = self._separable
        at = separable.sized(self._solver.unscaled(values))
        slopes = []
        for nearby in filter(None, (separable.nearby(at, k) for k in shapes)):
            change = separable.model_of_sizes(nearby) - separable.model_of_sizes(at)
            if 0 < (length := norm(separable.scale * change)) < math.inf:
                slopes.append(change / length)
        return slopes

    def _lowest_points(
        self,
        around: FloatArray,
        spans: dict[int, Span],
        number: int,
        wanted: int,
        apart: float,
        slopes: Sequence[FloatArray] = (),
    ) -> list[FloatArray]:
        """Draw a `number` of points, and give the lowest that lie `apart`."""
        if not spans:
            return []
        shares, points = self._drawn(around, spans, number)
        solved = [self._solver.solved(each, slopes) for each in points]

        chosen: list[int] = []
        for i in sorted(range(number), key=lambda i: solved[i][1]):
            if len(chosen) == wanted or solved[i][1] == math.inf:
                break
            if (np.abs(shares[chosen] - shares[i]).max(axis=1) > apart).all():
                chosen.append(i)
        return [solved[i][0] for i in chosen]

    def _drawn(
        self, around: FloatArray, spans: dict[int, Span], number: int
    ) -> tuple[FloatArray, FloatArray]:
        """Rows of shares of the spans, and of the parameters there."""
        shares = _sobol(len(spans), number)
        points = np.tile(around, (number, 1))
        for column, (k, span) in zip(shares.T, spans.items(), strict=True):
            points[:, k] = span.at(column)
        for k, span in spans.items():
            if span.times is not None:
                points[:, k] *= points[:, span.times]
        return shares, self._separable.parameters.clip(points)

    def _span_of(self, k: int, values: FloatArray) -> Span | None:
        if k in self._plan.spans or self._plan.is_brief:
            return self._plan.spans.get(k)
        at = self._separable.parameters.at(values)
        return span_of(k, at, self._solver.components, self._data, self._plan.landmarks)


def _sobol(dimensions: int, number: int) -> FloatArray:
    """Points that fill the unit cube evenly. Their `number` is a power of 2."""
    if dimensions == 1:
        corners = np.arange(number)[:, None] / number
    else:
        from scipy.stats import qmc  # slow to import, and the commonest fits do without

        corners = qmc.Sobol(dimensions, scramble=False).random(number)
    return np.asarray(corners + 0.5 / number)
