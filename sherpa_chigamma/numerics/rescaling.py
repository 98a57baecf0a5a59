"""Parameters as an optimiser should see them: of order one, and reflected at their bounds.

SciPy's own bounded Powell searches the whole allowed range along each line, which fails with
bounds as wide as Sherpa's. Clipping leaves flat ground outside a bound to be stranded on.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..core.types import FloatArray
from .convergence import Landscape, Run
from .derivatives import Effect, Parameters, effects, norm

Objective = Callable[[FloatArray], float]

#: An unbounded minimiser without derivatives: (objective, start, most evaluations) -> its end.
Minimiser = Callable[[Objective, FloatArray, int], FloatArray]

EVALUATIONS_PER_PARAMETER = 5000
TOLERANCE = 1e-10

_FAR = 1e4
_WALL = 1e100  # stands in for a statistic that is not finite


class Rescaled:
    """Coordinates z, which are 1 at the start, for the parameters that have an effect there.

    A unit is the distance that could take up all the residuals or, if that is less, a part of
    the distance over which the model stays linear.
    """

    def __init__(self, landscape: Landscape, start: Parameters) -> None:
        centre = landscape.function(start.values)
        reach = math.sqrt(max(abs(landscape.total(centre)), 1.0))

        def unit(effect: Effect) -> float:
            if effect.wide is None:
                return 0.0
            if effect.near is None or landscape.scalar:
                return effect.wide.step * (reach if landscape.scalar else 1.0)
            return min(0.3 * effect.length, reach / norm(effect.near.slope))

        found = effects(landscape.function, start, centre) if reach < math.inf else []
        self.start, self.units = start, np.array([*map(unit, found)] or 0 * start.values)
        self.moving = np.flatnonzero(self.units)
        self.ones = np.ones(self.moving.size)
        self._matrix = np.diag(self.units)[:, self.moving]
        self._limits = list(zip(start.lower.tolist(), start.upper.tolist(), strict=True))

    def __call__(self, z: FloatArray) -> FloatArray:
        """The parameters at `z`."""
        x: FloatArray = self.start.values + self._matrix.dot(z - 1.0)
        # On a few numbers, Python's own comparisons are several times as fast as NumPy's.
        for k, (value, (low, high)) in enumerate(zip(x.tolist(), self._limits, strict=False)):
            if not low <= value <= high:
                x[k] = reflect(value, low, high)
        return x

    def bounds(self) -> FloatArray:
        """A row of the least and the greatest z for each coordinate."""
        room = np.array([self.start.lower, self.start.upper]) - self.start.values
        return 1.0 + within_reach(room[:, self.moving] / self.units[self.moving]).T


def within_reach(room: FloatArray) -> FloatArray:
    """Distances to bounds in units of about σ, with the far ones made infinite.

    SciPy's TRF scales each step by the distance to its bound. Given one of 1e30, it moves that
    parameter alone.
    """
    return np.where(np.abs(room) > _FAR, np.copysign(np.inf, room), room)


def linear_only(landscape: Landscape, at: Parameters) -> Parameters:
    """The parameters, with all but the linear ones held between equal bounds."""
    found = effects(landscape.function, at, landscape.function(at.values))
    free = [each.length == math.inf for each in found]
    return Parameters(at.names, at.values, *np.where(free, [at.lower, at.upper], at.values))


def reflect(value: float, low: float, high: float) -> float:
    """Fold a value that is out of bounds back into them, as between two mirrors."""
    near, inward = (low, 1.0) if value < low else (high, -1.0)
    depth = abs(value - near) % (2 * (high - low))
    return min(max(near + inward * min(depth, 2 * (high - low) - depth), low), high)


def walled(residuals: FloatArray) -> FloatArray:
    """Optimisers give up at residuals that are not finite. A wall makes them step back."""
    return residuals if np.isfinite(residuals @ residuals) else np.full(residuals.size, _WALL)


def direction_set(tolerance: float = TOLERANCE) -> Minimiser:
    """SciPy's unbounded Powell method."""

    def minimise(objective: Objective, start: FloatArray, maxfev: int) -> FloatArray:
        options = {"xtol": 1e-3, "ftol": tolerance, "maxfev": maxfev}
        return np.atleast_1d(
            optimize.minimize(objective, start, method="Powell", options=options).x
        )

    return minimise


def trust_region(landscape: Landscape, start: Parameters, budget: int) -> tuple[FloatArray, int]:
    """A run of SciPy's TRF method, which slides along a bound where Sherpa's LevMar creeps."""
    space = Rescaled(landscape, start)
    if not space.moving.size:
        return start.values, 0
    shift = 10.0  # SciPy sizes its first step, and those of its derivatives, by the coordinates
    found = optimize.least_squares(
        lambda z: walled(landscape.function(space(z - shift))),
        space.ones + shift,
        bounds=space.bounds().T + shift,
        diff_step=1e-4,
        max_nfev=min(budget, 100 * space.moving.size),
    )
    end, held = space(found.x - shift), np.zeros(start.values.size)
    held[space.moving] = found.active_mask  # TRF stays just inside a bound
    return np.select([held < 0, held > 0], [start.lower, start.upper], end), found.nfev


def searching(minimise: Minimiser) -> Run:
    """A run of a minimiser that knows nothing of scales or bounds."""

    def run(landscape: Landscape, start: Parameters, budget: int) -> tuple[FloatArray, int]:
        space = Rescaled(landscape, start)
        best, least, nfev = start.values, math.inf, 0

        def objective(z: FloatArray) -> float:
            nonlocal best, least, nfev
            nfev, x = nfev + 1, space(z)
            value = landscape(x) if math.isfinite(sum(x.tolist())) else math.inf
            if value < least:
                best, least = x, value
            return min(value, _WALL)

        if space.moving.size and budget > 0:
            minimise(objective, space.ones, budget)
        return best, nfev

    return run
