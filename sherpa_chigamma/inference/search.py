"""Bounds, scaling and restarts around a derivative-free minimiser such as SciPy's Powell.

SciPy's own bounded Powell searches the whole allowed range along each line, which fails with
bounds as wide as Sherpa's. Clipping leaves flat ground outside a bound to be stranded on. So
the minimiser runs unbounded, on parameters scaled to order one and reflected at their bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..core.types import FloatArray

Objective = Callable[[FloatArray], float]

#: An unbounded minimiser: (objective, start, most evaluations) -> best point.
Minimiser = Callable[[Objective, FloatArray, int], FloatArray]

EVALUATIONS_PER_PARAMETER = 5000
TOLERANCE = 1e-10

_STEP = 0.5  # the first step, in units of a parameter's size
_WALL = 1e100  # stands in for a statistic that is not finite
_SETTLED = 1e-7  # a restart that gains less than this confirms the minimum


@dataclass(frozen=True)
class Found:
    """Where a search ended."""

    x: FloatArray
    value: float
    success: bool
    message: str
    nfev: int


def reflect(x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Fold `x` back into its bounds, as between two mirrors."""
    if not ((x < lower) | (x > upper)).any():
        return x
    x = x.copy()
    for k, (value, low, high) in enumerate(zip(x, lower, upper, strict=True)):
        if low == high:
            x[k] = low
        elif not low <= value <= high:
            near, inward = (low, 1.0) if value < low else (high, -1.0)
            depth = abs(value - near) % (2 * (high - low))
            x[k] = near + inward * min(depth, 2 * (high - low) - depth)
    return np.clip(x, lower, upper)


def typical_size(x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The unit in which to measure each parameter."""
    size = np.where(x == 0, 1.0, np.abs(x))
    return np.where(upper > lower, np.minimum(size, upper - lower), size)


def powell(tolerance: float = TOLERANCE) -> Minimiser:
    """SciPy's unbounded Powell method."""

    def minimise(objective: Objective, start: FloatArray, maxfev: int) -> FloatArray:
        options = {"xtol": 1e-3, "ftol": tolerance, "maxfev": maxfev}
        return np.atleast_1d(
            optimize.minimize(objective, start, method="Powell", options=options).x
        )

    return minimise


def search(
    minimise: Minimiser,
    objective: Objective,
    start: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    maxfev: int | None = None,
) -> Found:
    """Run `minimise` inside the bounds, again and again until a fresh start gains nothing."""
    maxfev = EVALUATIONS_PER_PARAMETER * start.size if maxfev is None else maxfev
    best_x, best, nfev = np.clip(start, lower, upper), math.inf, 0
    limits = list(zip(lower.tolist(), upper.tolist(), strict=True))

    def tracked(x: FloatArray) -> float:
        nonlocal best_x, best, nfev
        nfev += 1
        # On a few numbers, Python's own comparisons are several times as fast as NumPy's.
        for each, (low, high) in zip(x.tolist(), limits, strict=False):
            if not low < each < high:
                if not np.isfinite(x).all():
                    return _WALL
                x = reflect(x, lower, upper)
                break
        value = float(objective(x))
        if not abs(value) < _WALL:
            return _WALL
        if value < best:
            best_x, best = x, value
        return value

    def run() -> None:
        unit = _STEP * typical_size(best_x, lower, upper)
        origin = best_x - unit
        minimise(lambda z: tracked(origin + unit * z), np.ones(start.size), maxfev - nfev)

    def gained_on(earlier: float) -> bool:
        return earlier - best > _SETTLED + 1e-12 * abs(best)

    def ended(success: bool, message: str) -> Found:
        return Found(best_x, best, success, message, nfev)

    with np.errstate(all="ignore"):
        tracked(best_x)
        while nfev < maxfev:
            before = best
            run()
            if best == math.inf:
                return ended(False, "the statistic is not finite")
            if nfev >= maxfev or gained_on(before):
                continue
            # A parameter stranded near 0 has too small a unit to move by. Try bolder steps.
            centre, level = best_x, best
            flat = [
                k
                for k in np.flatnonzero(lower < upper).tolist()
                if _is_flat(tracked, centre, k, level)
            ]
            if gained_on(level):
                continue
            # An amplitude at its bound of 0 leaves the shape flat, and is a minimum all the same.
            gap = np.minimum(centre - lower, upper - centre)
            if flat and level != 0 and not (gap <= 1e-6 * np.abs(start)).any():
                return ended(
                    False, f"the statistic does not vary with free parameter no. {flat[0] + 1}"
                )
            return ended(True, "converged")
    return ended(False, f"the search did not settle in {maxfev} evaluations")


def _is_flat(objective: Objective, x: FloatArray, k: int, level: float) -> bool:
    """Whether steps small and large in parameter `k` leave the objective at `level`."""
    changes = []
    # Nothing tells the size of a parameter that is exactly 0, so try them all.
    sizes = (1e-3 * abs(x[k]), 1e-2 * max(abs(x[k]), 1.0)) if x[k] else np.logspace(-30, 0, 16)
    for size in sizes:
        for step in (size, -size):
            moved = x.copy()
            moved[k] += step
            changes.append(abs(objective(moved) - level))
    return max(changes) <= 1e-13 * abs(level)
