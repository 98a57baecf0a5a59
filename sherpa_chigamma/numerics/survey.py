"""Find the parts of a confidence region, by points that are spread through all of them.

A faint absorbed source has a long valley, or two: a soft source behind a thick column looks like a
harder one behind none. A search that only climbs from the best fit misses the far ends. So:

1. Trace each shape from the best fit (`traces`).
2. Refit from the bank's lowest points. They find valleys behind high barriers, such as a line at
   another energy, or two components that have traded places.
3. Trace each shape on, through the bank's nodes and through all those valleys. If the best fit
   moves to one of them, take both steps again from there.
4. At each point of a trace inside, move each amplitude to the edge of the region.

One bright continuum has a region that is plainly one ellipsoid, and needs only the last step.
"""

import math
from collections.abc import Collection
from operator import attrgetter

import numpy as np

from ..core import progress
from ..core.types import FloatArray
from .bank import Bank
from .plan import Plan
from .problem import Surface
from .refit import FREE, Point, Trial
from .region import Region, together
from .traces import BARRIER, Trace, dips_of

_NEAR, _FAR = 0.93, 2.0  # of the region's radius: the first points of each trace
_STEEP = 2.0  # times the level, at the farther of those. A parabola has 4
_BRIGHT = 10.0  # σ, or about 200 counts
_FAR_STARTS = 12  # everywhere, and again for each feature
_SAME_VALLEY = 0.7  # σ
_MOST_VALLEYS = 8
_LOOSE = 8  # points of a trace inside the region: a shape that is well measured has fewer
_MOST_SCANS = 3
_SIZE_TRIALS = 3


class Survey:
    """That of a `region` of a `surface`. It is made at once.

    Shapes that are `spared` are not traced. The bank's points along them serve instead.

    Attributes
    ----------
    traces : dict
        That of each shape, by its number. A factor on whole data sets needs none, nor does an
        ellipsoid.
    bottoms : list of Point
        Of the valleys that are inside.
    far_starts : list of ndarray
        The lowest points of the bank, before any refit.
    """

    def __init__(
        self, region: Region, surface: Surface, plan: Plan, spared: Collection[int] = ()
    ) -> None:
        progress.tick("Surveying the confidence region")
        self.region = region
        self.bank = Bank(surface, region.slopes, plan)
        shapes = np.setdiff1d(region.separable.shapes, region.separable.linear.scales).tolist()
        self.traces = {k: Trace(region, k) for k in shapes}
        self._spared = spared
        self.bottoms = [region.best]
        self.far_starts: list[FloatArray] = []

        if plan.is_brief and self._is_one_ellipsoid():
            self.traces.clear()
        self._trace_from_the_best()
        for _ in range(_MOST_SCANS if self.traces else 0):
            scanned = region.best
            self._scan()
            if region.take_lowest_as_best():
                self._trace_from_the_best()
            if region.distances([scanned], [region.best])[0] < _SAME_VALLEY:
                break
        traced = [each for trace in self.traces.values() for each in trace.points.values()]
        self._widen([region.in_order(x) for x in self.bottoms + traced if region.is_inside(x)])

    def spread(self, starts: dict[int, list[FloatArray]] | None = None) -> None:
        """Let the traces take in all the points inside, and any starts that a shape is given."""
        traced = (k for k in self.traces if k not in self._spared)
        self.region.run(together(self.traces[k].spread((starts or {}).get(k, ())) for k in traced))

    def loose(self) -> dict[int, FloatArray]:
        """For each shape whose trace stays inside for long, its values there."""
        found = {}
        for k, trace in self.traces.items():
            inside = [value for value, each in trace.points.items() if self.region.is_inside(each)]
            if len(inside) > _LOOSE:
                found[k] = np.sort(inside)
        return found

    def _trace_from_the_best(self) -> None:
        region, values = self.region, self.region.best.values
        radius = math.sqrt(region.level)
        near, far = region.refits.axes(values, [_NEAR * radius, _FAR * radius])
        region.visit(near.reshape(-1, values.size))
        self.spread({k: [values, *near[k], *far[k]] for k in self.traces})

    def _is_one_ellipsoid(self) -> bool:
        """Whether the model is bright, and the profile of each shape rises steeply."""
        region = self.region
        if math.hypot(*region.separable.sizes(region.best.values)) < _BRIGHT:
            return False
        at, trials = region.parameters, []
        (axes,) = region.refits.axes(region.best.values, [_FAR * math.sqrt(region.level)])
        for k in self.traces:
            trials += [
                Trial(each, region.roughly(region.holding(k, each[k])))
                for each in axes[k]
                if at.lower[k] < each[k] < at.upper[k]
            ]
        return all(region.delta(each) > _STEEP * region.level for each in region.refit(trials))

    def _scan(self) -> None:
        """Steps 2 and 3, once."""
        region, bank, best = self.region, self.bank, self.region.best.values
        draws = [bank.everywhere(best), *(bank.of_a_feature(best, each) for each in bank.features)]
        self.far_starts = [start for each in draws for start in each.lowest(_FAR_STARTS)]
        for values, statistics in (each.solved for each in draws):
            region.visit(values[statistics < region.ceiling])
        ends = region.refit([Trial(each, region.roughly(FREE)) for each in self.far_starts])

        starts = {}
        for k, trace in self.traces.items():
            trace.add(bank.nodes(k))
            values, statistics = bank.along(best, k)
            if k in self._spared:
                trace.points = {x.values[k]: x for x in (*region.visit(values), region.best)}
            is_start = statistics < region.ceiling + BARRIER
            is_start[dips_of(statistics)] = True
            starts[k] = list(values[is_start])
            starts[k] += draws[0].lowest_between(k, trace.nodes, region.ceiling + BARRIER)
        self.spread(starts)

        dips = []
        for points in (each.in_order() for each in self.traces.values()):
            dips += [points[i] for i in dips_of([each.statistic for each in points])]
        low = (each for each in dict.fromkeys(dips) if each.statistic < region.ceiling + BARRIER)
        ends += region.refit([Trial(each.values, region.roughly(FREE)) for each in low])
        bottoms = sorted(filter(region.is_inside, self.bottoms + ends), key=attrgetter("statistic"))
        self.bottoms = region.apart(
            list(map(region.in_order, bottoms)), _SAME_VALLEY, _MOST_VALLEYS
        )
        self.spread()

    def _widen(self, points: list[Point]) -> None:
        """Move each amplitude alone from each point, to about the edge on each side."""
        region, separable = self.region, self.region.separable
        for chunk in separable.chunks(len(points)):
            rows = np.array([each.values for each in points[chunk]])
            parts = separable.parts(rows)
            heights = np.array([each.statistic for each in points[chunk]])
            room = _NEAR * np.sqrt(np.maximum(region.best.statistic + region.level - heights, 0.0))
            for j, k in enumerate(separable.amplitudes):
                for side in (-1, 1):
                    steps = np.nan_to_num(side * room / parts.lengths[:, j], posinf=0.0, neginf=0.0)
                    found: dict[int, Point] = {}
                    for _ in range(_SIZE_TRIALS):
                        moved = rows.copy()
                        moved[:, k] += steps
                        moved = region.parameters.clip(moved)
                        statistics = region.misfit.statistics(separable.sum_of(parts, moved))
                        is_new = (statistics <= region.ceiling) & (moved[:, k] != rows[:, k])
                        for i in np.flatnonzero(is_new).tolist():
                            found[i] = Point(moved[i], float(statistics[i]))
                        # The rise goes as the step's square, or with no counts as the step itself.
                        # The lesser factor keeps the next trial inside in either case.
                        ratios = np.nan_to_num(np.square(room) / np.abs(statistics - heights))
                        steps *= np.clip(np.minimum(ratios, np.sqrt(ratios)), 0.01, 3.0)
                    region.points += found.values()
