"""Sherpa's optimisers in the form that `numerics.minimise` runs."""

import numpy as np
from sherpa.optmethods import OptMethod

from ..core.types import FloatArray
from ..numerics.minimise import Optimiser
from ..numerics.optimisers import walled
from ..numerics.problem import Objective, Parameters
from .expressions import LARGEST


def optimiser_of(method: OptMethod) -> Optimiser:
    """Run a method on the objective itself, so that no parameter of the user's model is moved."""

    def run(objective: Objective, start: Parameters, budget: int) -> tuple[FloatArray, int]:
        def callback(values: FloatArray) -> tuple[float, FloatArray]:
            residuals = walled(objective.function(np.asarray(values)))
            return float(residuals @ residuals), residuals

        bounds = np.clip([start.lower, start.upper], -LARGEST, LARGEST)
        _, end, _, _, extra = method.fit(callback, start.values, *bounds)
        return np.array(end, dtype=np.float64), extra.get("nfev") or 1

    return run
