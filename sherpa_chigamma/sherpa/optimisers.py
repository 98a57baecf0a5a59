"""Sherpa's optimisers in the form that `numerics.minimise` runs."""

from typing import Any

import numpy as np
from sherpa.optmethods import LevMar, NelderMead, OptMethod

from ..core.types import FloatArray
from ..numerics.minimise import Optimiser
from ..numerics.optimisers import powell, walled
from ..numerics.problem import Objective, Parameters
from .expressions import LARGEST

_LEVMAR_TOLERANCE = 1e-11  # relative: with Sherpa's default, a large statistic stops short


class SherpaOptimiser:
    """Runs a method on the objective itself, so that no parameter of the user's model is moved.

    Attributes
    ----------
    extra : dict
        What the method said of its last run. LevMar's has the covariance.
    """

    def __init__(self, method: OptMethod) -> None:
        self._method = method
        self.extra: dict[str, Any] = {}

    def __call__(self, objective: Objective, start: Parameters, _: int) -> tuple[FloatArray, int]:
        """One run, within the method's own limit of evaluations."""

        def callback(values: FloatArray) -> tuple[float, FloatArray]:
            residuals = walled(objective.function(np.asarray(values)))
            return float(residuals.dot(residuals)), residuals

        lower, upper = np.maximum(start.lower, -LARGEST), np.minimum(start.upper, LARGEST)
        _, end, _, _, self.extra = self._method.fit(callback, start.values, lower, upper)
        return np.array(end, dtype=np.float64), self.extra.get("nfev") or 1


def usual_optimisers() -> list[Optimiser]:
    """Those of our own fits in Sherpa, in the order in which they are tried."""
    methods = LevMar(ftol=_LEVMAR_TOLERANCE), NelderMead()
    return [*map(SherpaOptimiser, methods), powell()]
