"""SciPy's optimisers in the form that `minimise` runs, on scaled coordinates.

`trust_region` is the trust-region reflective method (Branch, Coleman & Li 1999, SIAM J. Sci.
Comput. 21, 1), for a sum of squares. `powell` is Powell's direction-set method (1964, Computer J.
7, 155), which needs only the statistic. SciPy's own bounded form of that searches the whole allowed
range along each line, which fails with bounds as wide as Sherpa's, so it gets mirrors instead.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..core.types import FloatArray
from .minimise import Optimiser
from .problem import Objective, Parameters
from .scaling import Scaling

Statistic = Callable[[FloatArray], float]

#: A search that takes no derivatives and no bounds: (statistic, start, most evaluations).
Search = Callable[[Statistic, FloatArray, int], object]

#: The default budget of such a search, and the relative change that ends one of its runs.
EVALUATIONS_PER_PARAMETER = 5000
SEARCH_TOLERANCE = 1e-10

_LINE_TOLERANCE = 1e-3  # of each of Powell's line searches: a closer one is wasted on the next
_WALL = 1e100  # stands in for what is not finite, and can still be squared

# SciPy sizes the first step, and those of the derivatives, by the coordinates themselves. Starting
# them at 11 allows a first step of several units, with derivatives over a thousandth of one.
_SHIFT = 10.0
_DERIVATIVE_STEP = 1e-4
_TRF_TOLERANCE = 1e-8  # SciPy's own default
_STEPS_PER_PARAMETER = 100  # SciPy's own default; `minimise` then starts it again


def walled(residuals: FloatArray) -> FloatArray:
    """Optimisers give up at residuals that are not finite. A wall makes them step back."""
    return residuals if math.isfinite(residuals.dot(residuals)) else np.full(residuals.size, _WALL)


def trust_region(
    objective: Objective, start: Parameters, budget: int, tolerance: float = _TRF_TOLERANCE
) -> tuple[FloatArray, int]:
    """A run of SciPy's TRF method, which slides along a bound where Sherpa's LevMar creeps.

    It ends at a step that lowers the statistic by less than the share `tolerance`.
    """
    scaling = Scaling(objective, start)
    if not scaling.moving.size or budget < 1:
        return start.values, 0
    result = optimize.least_squares(
        lambda shifted: walled(objective.function(scaling(shifted - _SHIFT))),
        scaling.ones + _SHIFT,
        bounds=scaling.bounds().T + _SHIFT,
        ftol=tolerance if tolerance > np.finfo(float).eps else None,  # or SciPy would warn
        diff_step=_DERIVATIVE_STEP,
        max_nfev=min(budget, _STEPS_PER_PARAMETER * scaling.moving.size),
    )
    end = scaling(result.x - _SHIFT)
    # TRF stays just inside a bound that it has reached, so move onto it.
    at_lower = scaling.moving[result.active_mask < 0]
    at_upper = scaling.moving[result.active_mask > 0]
    end[at_lower] = start.lower[at_lower]
    end[at_upper] = start.upper[at_upper]
    return end, result.nfev


def powell(tolerance: float = SEARCH_TOLERANCE) -> Optimiser:
    """SciPy's Powell method. A run ends at this relative change in the statistic."""

    def search(statistic: Statistic, start: FloatArray, budget: int) -> None:
        options = {"xtol": _LINE_TOLERANCE, "ftol": tolerance, "maxfev": budget}
        optimize.minimize(statistic, start, method="Powell", options=options)

    return scaled(search)


def scaled(search: Search) -> Optimiser:
    """An optimiser made of a search that knows nothing of scales or bounds."""

    def run(objective: Objective, start: Parameters, budget: int) -> tuple[FloatArray, int]:
        scaling = Scaling(objective, start)
        watched = _Watched(objective, scaling)
        if scaling.moving.size and budget > 0:
            search(watched, scaling.ones, budget)
        return watched.lowest, watched.evaluations

    return run


class _Watched:
    """The statistic of scaled coordinates. A search that is cut short may not return its lowest."""

    def __init__(self, objective: Objective, scaling: Scaling) -> None:
        self._objective = objective
        self._scaling = scaling
        self._least = math.inf
        self.lowest = scaling.start.values
        self.evaluations = 0

    def __call__(self, coordinates: FloatArray) -> float:
        self.evaluations += 1
        values = self._scaling(coordinates)
        if not math.isfinite(sum(values.tolist())):
            return _WALL
        statistic = self._objective(values)
        if statistic < self._least:
            self._least = statistic
            self.lowest = values
        return min(statistic, _WALL)
