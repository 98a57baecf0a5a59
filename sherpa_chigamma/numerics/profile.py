"""The profile interval of any function of the parameters, such as a flux.

The fit is pulled toward a trial value by one more residual. Wherever it comes to rest, no
parameters give that value of the function with a lower statistic: it is a point of the profile.
"""

import math

import numpy as np
from scipy import optimize, special

from ..core.types import FloatArray
from .convergence import TOLERANCE
from .derivatives import bounds_reached, sensitivities
from .problem import Function, Parameters
from .scaling import within_reach

_SLACK = 0.15  # how softly the fit is pulled: this share of the distance counts as the level
_CLOSE = 0.01  # of the level, in σ
_ORIGIN = 10.0  # of the coordinates, which sets the optimiser's first step to several σ
_TRIALS, _RESTARTS = 40, 6
_DECADES = 12  # an end that is farther below a positive value is taken for 0


class LowerMinimum(Exception):
    """The fit was not at its lowest minimum. The argument holds better parameters."""


def sigmas(percent: float) -> float:
    """The half-width in σ of a central interval."""
    return float(special.ndtri(0.5 + percent / 200))


class Profiler:
    """Finds the ends of intervals around a minimum of the sum of squares of `residuals`."""

    def __init__(self, residuals: Function, at: Parameters) -> None:
        self.residuals, self.at = residuals, at
        centre = residuals(at.values)
        found = sensitivities(residuals, at, centre)
        self.least = float(centre @ centre)
        self.at_bound = not np.isnan(bounds_reached(at, found)).all()
        # A shape has no effect while its amplitude is 0, but gains one as soon as that is pulled.
        blind = np.minimum(0.1 * np.abs(at.values) + 0.01, at.upper - at.lower)
        self.units = np.array(
            [
                each.one_sigma.step if each.one_sigma else b
                for each, b in zip(found, blind, strict=True)
            ]
        )
        self.bounds = _ORIGIN + within_reach(
            (np.array([at.lower, at.upper]) - at.values) / self.units
        )
        columns = np.column_stack(
            [each.one_sigma.slope if each.one_sigma else 0 * centre for each in found]
        )
        scaled = np.nan_to_num(columns * self.units)
        self.covariance = np.linalg.inv(scaled.T @ scaled + 1e-3 * np.eye(self.units.size))

    def end(self, quantity: Function, level: float, side: float) -> float:
        """Where the statistic has risen by level², on the `side` of −1 or 1.

        It is NaN if a bound, or the range of the quantity, ends before that.
        """
        best = float(quantity(self.at.values)[0])
        found = self._end(quantity, level, side)
        if side < 0 < best and not abs(found) > 0.2 * best:  # it may lie decades down

            def logarithm(x: FloatArray) -> FloatArray:
                return np.log(np.maximum(quantity(x) / best, 1e-30))

            lower = best * math.exp(self._end(logarithm, level, side, _DECADES * math.log(10)))
            return found if math.isnan(lower) else lower
        return found

    def _end(self, quantity: Function, level: float, side: float, most: float = math.inf) -> float:
        start = np.full(self.units.size, _ORIGIN)
        best = float(quantity(self.at.values)[0])
        slope = self._derivatives(quantity, start, np.array([best]))[0]
        distance = level * math.sqrt(slope @ self.covariance @ slope)
        # Each trial is (distance asked, distance reached, σ there).
        inside, outside = (0.0, 0.0, 0.0), None
        for _ in range(_TRIALS if 0 < distance < most else 0):
            z, rise = self._pulled(
                quantity, best + side * distance, _SLACK * distance / level, start
            )
            trial = distance, side * (float(quantity(self._values(z))[0]) - best), rise
            near = outside or inside if rise < level else inside
            if abs(rise - level) < _CLOSE * level:
                return best + side * float(_interpolate(near, trial, level)[1])
            if rise > level:
                outside = trial
            elif outside is None and not 0.5 * distance < trial[1] < most:
                return math.nan
            else:
                inside, start = trial, z
            if outside is not None and rise < level and outside[0] < 1.05 * distance:
                outside = None  # it may have been a fit that stopped short, from a worse start
            if outside is None:
                growth = 1.15 if trial[1] < 0.9 * distance else 1.0
                distance *= min(max(level / max(rise, 1e-3), growth), 4.0)
            else:
                room = outside[0] - inside[0]
                aim = _interpolate(inside, outside, level)[0]
                distance = min(max(aim, inside[0] + 0.02 * room), outside[0] - 0.02 * room)
        return math.nan if outside is None else best + side * outside[1]

    def _values(self, z: FloatArray) -> FloatArray:
        return self.at.at(self.at.values + (z - _ORIGIN) * self.units).values

    def _derivatives(self, function: Function, z: FloatArray, centre: FloatArray) -> FloatArray:
        steps = 1e-3 * np.maximum(1.0, 1e-2 * np.abs(z - _ORIGIN))
        steps[z + steps > self.bounds[1]] *= -1
        moved = [function(self._values(z + step)) - centre for step in np.diag(steps)]
        return np.asarray(np.nan_to_num(np.column_stack(moved) / steps))

    def _pulled(
        self, quantity: Function, target: float, slack: float, start: FloatArray
    ) -> tuple[FloatArray, float]:
        """The coordinates at which the pulled fit rests, and the rise there in σ."""
        latest = np.empty(0)

        def pulled(x: FloatArray) -> FloatArray:
            return np.append(self.residuals(x), (quantity(x) - target) / slack)

        def function(z: FloatArray) -> FloatArray:
            nonlocal latest
            latest = pulled(self._values(z))
            return latest

        # Near a bound or in a curved valley a run stops short, so several parameters get more.
        runs, tolerance = (1, 1e-3) if start.size <= 2 else (_RESTARTS, 2e-4)
        before = math.inf
        for _ in range(runs):
            with np.errstate(all="ignore"):
                found = optimize.least_squares(
                    function,
                    np.clip(start, self.bounds[0] + 1e-3, self.bounds[1] - 1e-3),
                    lambda z: self._derivatives(pulled, z, latest),  # always at the last z
                    self.bounds,
                    ftol=tolerance / (self.least + 1.0),
                    xtol=None,
                    gtol=1e-12,
                    max_nfev=300,
                )
            if before - found.cost < 1e-3:
                break
            before, start = found.cost, found.x
        rise = float(found.fun[:-1] @ found.fun[:-1]) - self.least
        if rise < -2 * TOLERANCE:
            raise LowerMinimum(self._values(found.x))
        return found.x, math.sqrt(max(rise, 0.0))


def _interpolate(a: tuple[float, ...], b: tuple[float, ...], level: float) -> FloatArray:
    """The trial at `level`, on the line through two others."""
    share = (level - a[2]) / (b[2] - a[2]) if a[2] != b[2] else 1.0
    return np.asarray(np.add(a, min(share, 1.1) * np.subtract(b, a)))
