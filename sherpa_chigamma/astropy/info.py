"""A fitter's ``fit_info``, with the meanings that astropy's own fitters give its fields."""

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..numerics.convergence import Minimum
from ..numerics.minimise import OUT_OF_EVALUATIONS
from .members import Problem

_CONVERGED = (1, 2, 3, 4)  # SciPy's values of status


def fit_info(problem: Problem, minimum: Minimum, method: str) -> OptimizeResult:
    """What is reported of one problem, which is at its end."""
    info, at, terms, counts = (
        OptimizeResult(problem.info),
        minimum.parameters,
        problem.terms,
        problem.counts,
    )
    model = problem.predict(at.values)
    info.update(x=at.values, nfev=problem.nfev, message=minimum.message)
    info.update(success=minimum.converged, statval=terms.statval(model))
    if info.get("rank", info.x.size) < info.x.size:
        info.update(success=False, message="The data do not determine every coefficient.")
    if not info.success:
        info.status = 0 if minimum.failure == OUT_OF_EVALUATIONS else -1
    elif info.get("status") not in _CONVERGED:
        info.status = 2

    def in_every_bin(values: FloatArray) -> FloatArray:
        full = np.zeros((np.prod(counts.shape), *values.shape[1:]))
        full[counts.kept] = values
        return full

    # Clients divide this by their own weights to get model − data.
    passed = np.where(np.isfinite(counts.given_weights), counts.given_weights, 1.0)
    info.fun = in_every_bin(passed * (model - counts.bins.net))
    if method == "simplex":
        info.update(final_func_val=info.statval, num_function_calls=info.nfev)
        info.exit_mode = int(not info.success)
    elif method in ("trf", "lm") and minimum.jacobian is not None:
        jac = minimum.jacobian * terms.unit**0.5
        grad = terms.residuals(model) @ jac
        # As in SciPy, a slope that leads to a bound counts by the room that is left.
        room = np.where(grad < 0, at.upper - at.values, at.values - at.lower)
        room = np.where(np.isfinite(room) & (method == "trf"), room, 1.0)
        near = 1e-6 / np.maximum(np.linalg.norm(jac, axis=0), 1e-150)
        held = 1 * (at.upper - at.values < near) - (at.values - at.lower < near)
        info.update(jac=in_every_bin(jac), grad=grad, cost=info.statval / 2)
        info.update(optimality=float(np.abs(grad * room).max()), active_mask=held * jac.any(axis=0))
    return info


def combined(infos: list[OptimizeResult]) -> OptimizeResult:
    """What is reported of a model set."""
    worst = min(infos, key=lambda info: (info.success, info.message == "converged"))
    totals = {name: sum(info[name] for info in infos) for name in ("statval", "nfev")}
    outcome = {name: worst[name] for name in ("success", "status", "message")}
    return OptimizeResult(totals | outcome, params=np.column_stack([info.x for info in infos]))
