"""SciPy's Powell minimiser as a Sherpa method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sherpa.optmethods import OptMethod

from ..inference import search
from .choices import offer


def _powell(
    fcn: Callable[..., Any],
    x0: ArrayLike,
    xmin: ArrayLike,
    xmax: ArrayLike,
    ftol: float = search.TOLERANCE,
    maxfev: int | None = None,
) -> tuple[bool, Any, float, str, dict[str, Any]]:
    # Saved sessions refer to this function by name.
    start, lower, upper = (np.array(each, dtype=np.float64) for each in (x0, xmin, xmax))
    found = search.search(search.powell(ftol), lambda x: fcn(x)[0], start, lower, upper, maxfev)
    extra = {"info": int(not found.success), "nfev": found.nfev}
    return found.success, found.x, found.value, found.message, extra


class Powell(OptMethod):
    """Powell's direction-set method, from SciPy, with bounds.

    Select it with ``set_method("powell")``. It starts afresh from each result until that gains
    nothing, and reports failure if it runs out of evaluations or ends on flat ground.

    Parameters
    ----------
    name : str, optional
        The method's name in Sherpa's output.
    **options
        ``ftol``, the relative change in the statistic that ends a run (1e-10), and ``maxfev``,
        the most evaluations (5,000 for each free parameter).
    """

    def __init__(self, name: str = "powell", **options: Any) -> None:
        super().__init__(name, _powell, **options)


offer(Powell, "sherpa.optmethods")
