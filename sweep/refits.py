"""Judge a minimum and the ends of its intervals by SciPy's refits of the framework's own statistic.

Nothing of the package's searches is used. Where a result carries witnesses they serve as starts,
which proves nothing by itself: every Δ here is the framework's.
"""

from operator import itemgetter

import numpy as np
from scipy import integrate, optimize

LEVEL = 2.705543  # of a 90% interval
SLACK = 0.1  # of Δ
ONE_ERROR_OUT = 0.35, 2.8  # the Δ of an error that is within a factor of 1.7
FAR = 1e3  # times the best value: with no witness, an open end is tried so far out
CANCELLING = 30  # the same, for a witness of an amplitude with no bound
AT_THE_PLACE = 1e-5  # relative: a witness that lies so near a bound is at it
FEW_COUNTS = 10
_FELT = 0.1  # of Δ
_WALL = 1e3  # stands in for a residual that is not finite
_EVALUATIONS = 30  # of each refit, without those for derivatives


class Refits:
    """The refits of one fit, which keep every point that they end at.

    `twins` has a pair of lists for each two components that can be swapped. They hold the numbers
    of their parameters, and the first tells them apart.
    """

    def __init__(self, residuals, best, lower, upper, twins=()):
        self._residuals = residuals
        self.best, self.lower, self.upper = (np.array(x, dtype=float) for x in (best, lower, upper))
        self._twins = [
            pair if best[pair[0][0]] < best[pair[1][0]] else pair[::-1] for pair in twins
        ]
        mirrored = self.best.copy()
        for first, second in twins:
            mirrored[first + second] = self.best[second + first]
        if (mirrored != np.clip(mirrored, self.lower, self.upper)).any():
            self._twins = []  # the bounds tell them apart
        self.least = self.statistic(self.best)
        self.points = [(0.0, self.best)]  # Δ, and the parameters

    def statistic(self, values):
        return float(np.square(self.residuals(values)).sum())

    def residuals(self, values):
        return np.clip(np.nan_to_num(self._residuals(values), nan=_WALL), -_WALL, _WALL)

    def refit(self, start, k=None, value=None):
        """Δ after a refit, with parameter number `k` held. Infinite if twins changed places."""
        start = np.clip(start, self.lower, self.upper)
        free = np.arange(start.size) != k
        start[~free] = value
        values = self._descend(start, free) if free.any() else start
        values = self._in_order(values)
        delta = self.statistic(values) - self.least
        self.points.append((delta, values))
        return delta if k is None or values[k] == value else np.inf

    def _descend(self, start, free):
        # Coordinates start at 1. They are logarithms, but near 0 and where 0 is no bound.
        size = np.where(start != 0, np.abs(start), np.abs(self.best))
        unit = np.where(self.lower >= 0, 0.03, 1.0) * np.where(size > 0, size, 1e-3)
        origin = np.arcsinh(start / unit) - 1

        def values_of(coordinates):
            values = start.copy()
            values[free] = unit[free] * np.sinh(origin[free] + coordinates)
            return np.clip(values, self.lower, self.upper)

        bounds = (np.arcsinh([self.lower, self.upper] / unit) - origin)[:, free]
        end = optimize.least_squares(
            lambda coordinates: self.residuals(values_of(coordinates)),
            np.clip(np.ones(free.sum()), *bounds),
            bounds=bounds,
            diff_step=1e-4,
            ftol=1e-3 / max(self.least, 1),
            max_nfev=_EVALUATIONS,
        )
        return values_of(end.x)

    def _in_order(self, values):
        for first, second in self._twins:
            swapped = values.copy()
            swapped[first + second] = values[second + first]
            is_allowed = ((self.lower <= swapped) & (swapped <= self.upper)).all()
            if values[first[0]] > values[second[0]] and is_allowed:
                values = swapped
        return values

    def inside(self):
        """The points that are clearly inside the region."""
        return [values for delta, values in self.points if delta < LEVEL - SLACK]

    def held(self, k, value, witness=None):
        """The least Δ that is found with a parameter held."""
        starts = [self.best] if witness is None else [self.best, witness]
        nearest = min(self.inside(), key=lambda each: abs(each[k] - value))
        if nearest is not self.best:
            starts.append(nearest)
        least = min(self.refit(start, k, value) for start in starts)
        if witness is not None and witness[k] == value:
            self.points.append((self.statistic(witness) - self.least, witness))
            least = min(least, self.points[-1][0])
        return least

    def closed_end(self, k, value, witness, by_area):
        """What is wrong with a closed end, if anything. An area's may lie beyond the level."""
        delta = self.held(k, value, None if by_area else witness)
        if delta < LEVEL - SLACK:
            _, lowest = min(
                (each for each in self.points if each[1][k] == value), key=itemgetter(0)
            )
            return f"is short: Δ is {delta:.2f} at {', '.join(f'{each:.4g}' for each in lowest)}"
        if delta > LEVEL + SLACK and not by_area:
            return f"is too far out: Δ is {delta:.2f} there"
        return None

    def error(self, k, error, witnesses=()):
        """What is wrong with a 1σ error, if anything. Δ should be near 1 on a side that is open.

        A refit cannot slide along a model of 0, and then stays too high. So one that is high is
        also started on the way to the `witnesses` of the interval's ends.
        """

        def delta_at(place):
            delta = self.refit(self.best, k, place)
            for step in (each - self.best for each in witnesses):
                if (
                    delta > ONE_ERROR_OUT[1]
                    and 0 < (place - self.best[k]) * step[k] <= step[k] ** 2
                ):
                    start = self.best + (place - self.best[k]) / step[k] * step
                    delta = min(delta, self.refit(start, k, place))
            return delta

        places = self.best[k] - error, self.best[k] + error
        deltas = [delta_at(x) for x in places if self.lower[k] <= x <= self.upper[k]]
        if deltas and max(deltas) < ONE_ERROR_OUT[0]:
            return f"is too small: Δ is at most {max(deltas):.2f} there"
        if deltas and min(deltas) > ONE_ERROR_OUT[1]:
            return f"is too large: Δ is at least {min(deltas):.2f} there"
        return None

    def open_end(self, k, side, witness):
        """What is wrong with an open end, if anything."""
        bound = self.upper[k] if side > 0 else self.lower[k]
        far = self.best[k] + side * FAR * (abs(self.best[k]) or 1e-3)
        place = min(bound, far) if side > 0 else max(bound, far)
        if side < 0 and 0 <= bound < self.best[k] / FAR:
            place = self.best[k] / FAR
        if witness is not None and np.isinf(bound):  # with no bound, amplitudes grow by cancelling
            place = self.best[k] + side * CANCELLING * self._size_of(k, side)
        if witness is not None and side * (witness[k] - place) >= -AT_THE_PLACE * abs(place):
            delta = self.statistic(witness) - self.least
        else:
            delta = self.held(k, place, witness)
        return (
            f"is falsely open: Δ is {delta:.2f} at {place:.3g}" if delta > LEVEL + SLACK else None
        )

    def _size_of(self, k, side):
        """That of a best value. If it is 0 but for rounding, the least decade that is felt."""
        moved = self.best.copy()
        for size in abs(self.best[k]) * 10.0 ** np.arange(30):
            moved[k] = self.best[k] + side * size
            if self.statistic(moved) - self.least > _FELT:
                return size
        return abs(self.best[k])

    def limit_of_a_lone_amplitude(self, counts):
        """The 95% limit by quadrature, or None if the source is detected on enough counts."""

        def delta(value):
            return self.statistic(np.array([value])) - self.least

        least, best = self.lower[0], self.best[0]
        if counts >= FEW_COUNTS and delta(least) > LEVEL:
            return None
        step = 1e-12
        while delta(best + step) < 30 and best + 2 * step < self.upper[0]:
            step *= 2
        values = np.linspace(least, best + step, 200)
        heights = [np.exp(-delta(each) / 2) for each in values]
        areas = integrate.cumulative_simpson(heights, x=values, initial=0)
        return np.interp(0.95 * areas[-1], areas, values)
