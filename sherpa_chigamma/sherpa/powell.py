"""SciPy's Powell minimiser as a Sherpa method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sherpa.optmethods import OptMethod

from ..core.types import FloatArray
from ..numerics.minimise import minimise
from ..numerics.optimisers import EVALUATIONS_PER_PARAMETER, SEARCH_TOLERANCE, powell
from ..numerics.problem import Objective, Parameters
from .choices import offer


def _powell(
    fcn: Callable[[FloatArray], tuple[float, FloatArray | None]],
    x0: ArrayLike,
    xmin: ArrayLike,
    xmax: ArrayLike,
    ftol: float = SEARCH_TOLERANCE,
    maxfev: int | None = None,
) -> tuple[bool, FloatArray, float, str, dict[str, int]]:
    # Saved sessions refer to this function by name.
    x, lower, upper = (np.array(each, dtype=np.float64) for each in (x0, xmin, xmax))
    names = tuple(f"free parameter {k + 1}" for k in range(x.size))
    start = Parameters(names, x, lower, upper).at(x)
    value, vector = fcn(start.values)
    # Not every statistic sums the squares of the vector that it returns.
    if vector is not None and np.isclose(np.square(vector).sum(), value, 1e-9, 0):
        objective = Objective(lambda x: np.array(fcn(x)[1], dtype=np.float64))
    else:
        objective = Objective(lambda x: np.array([fcn(x)[0]], dtype=np.float64), is_scalar=True)
    budget = EVALUATIONS_PER_PARAMETER * x.size if maxfev is None else maxfev
    minimum = minimise(objective, start, [powell(ftol)], budget)
    extra = {"info": int(not minimum.converged), "nfev": minimum.evaluations}
    return minimum.converged, minimum.parameters.values, minimum.statistic, minimum.message, extra


class Powell(OptMethod):
    """Powell's direction-set method, from SciPy, with bounds.

    Select it with ``set_method("powell")``. It goes on until it is at a minimum, and reports
    failure if it runs out of evaluations or ends where a parameter has no effect.

    Parameters
    ----------
    name : str, optional
        The method's name in Sherpa's output.
    **options
        ``ftol``, the relative change in the statistic that ends a run (1e-10), and ``maxfev``,
        the most evaluations (5,000 for each free parameter).
    """

    def __init__(self, name: str = "powell", **options: float | None) -> None:
        super().__init__(name, _powell, **options)


offer(Powell, "sherpa.optmethods")
