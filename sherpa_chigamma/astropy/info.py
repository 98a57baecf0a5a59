"""A fitter's ``fit_info``, with the meanings that astropy's own fitters give its fields."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..numerics.convergence import Minimum
from ..numerics.minimise import OUT_OF_EVALUATIONS
from .measured import Counts
from .task import Task

_CONVERGED = (1, 2, 3, 4)  # SciPy's values of status


def fit_info(task: Task, minimum: Minimum, method: str) -> OptimizeResult:
    """What is reported of one task, which is at its end."""
    info, at, terms = OptimizeResult(task.info), minimum.parameters, task.terms
    model = task.predict(at.values)
    info.update(x=at.values, nfev=task.nfev, message=minimum.message)
    info.update(success=minimum.converged, statval=terms.statval(model))
    info.dof = model.size - at.values.size
    if info.get("rank", info.x.size) < info.x.size:
        info.update(success=False, message="The data do not determine every coefficient.")
    if not info.success:
        info.status = 0 if minimum.failure == OUT_OF_EVALUATIONS else -1
    elif info.get("status") not in _CONVERGED:
        info.status = 2

    funs = []
    for member, own in zip(task.members, terms.shares(model), strict=True):
        counts = member.counts
        # Clients divide this by their own weights to get model − data.
        passed = np.where(np.isfinite(counts.given_weights), counts.given_weights, 1.0)
        fun = _in_every_bin(passed * (own - counts.bins.net), counts)
        funs.append(fun if counts.first_rows is None else fun[counts.first_rows])
    info.fun = np.concatenate(funs)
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
        rows = map(_in_every_bin, terms.shares(jac), (each.counts for each in task.members))
        info.update(jac=np.concatenate(list(rows)), grad=grad, cost=info.statval / 2)
        info.update(optimality=float(np.abs(grad * room).max()), active_mask=held * jac.any(axis=0))
    return info


def _in_every_bin(values: FloatArray, counts: Counts) -> FloatArray:
    full = np.zeros((math.prod(counts.shape), *values.shape[1:]))
    full[counts.kept] = values
    return full


def combined(infos: list[OptimizeResult]) -> OptimizeResult:
    """What is reported of a model set."""
    worst = min(infos, key=lambda info: (info.success, info.message == "converged"))
    totals = {name: sum(info[name] for info in infos) for name in ("statval", "nfev", "dof")}
    outcome = {name: worst[name] for name in ("success", "status", "message")}
    return OptimizeResult(totals | outcome, params=np.column_stack([info.x for info in infos]))
