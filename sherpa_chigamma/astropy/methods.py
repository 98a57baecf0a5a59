"""The five ways to minimise, on the routines that astropy's own fitters call."""

import functools
import warnings
from typing import Any

import numpy as np
from astropy.modeling.optimizers import DEFAULT_ACC, DEFAULT_EPS, Simplex
from scipy.optimize import least_squares

from ..core.types import FloatArray
from ..numerics.derivatives import jacobian_over
from ..numerics.minimise import Optimiser
from ..numerics.optimisers import SEARCH_TOLERANCE, Statistic, powell, scaled, walled
from ..numerics.problem import Function, Objective, Parameters
from ..numerics.scaling import Scaling
from .task import Task

Options = dict[str, Any]

LEAST_SQUARES = "trf", "lm"

#: The options that each method takes.
OPTIONS = {
    **dict.fromkeys(LEAST_SQUARES, ("maxiter", "acc", "epsilon", "estimate_jacobian")),
    **dict.fromkeys(("simplex", "powell"), ("maxiter", "acc")),
    "linear": ("rcond",),
}


def check_options(method: str, options: Options) -> None:
    """Refuse an option that the method does not take."""
    if unknown := options.keys() - OPTIONS[method]:
        raise TypeError(f"Method '{method}' has no option '{min(unknown)}'.")


def make_optimiser(method: str, task: Task, options: Options) -> Optimiser:
    """One run of a method. What its routine reports goes to the task's `info`."""
    if method == "linear":
        return lambda *_: (_linear(task, options), 1)
    if method == "powell":
        return powell(options.get("acc", SEARCH_TOLERANCE))
    if method == "simplex":
        return scaled(functools.partial(_simplex, options.get("acc", 1e-7)))
    return functools.partial(_least_squares, method, task, options)


def _simplex(acc: float, statistic: Statistic, start: FloatArray, maxfev: int) -> FloatArray:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # The rule of convergence has the last word.
        warnings.filterwarnings("ignore", "The fit may be unsuccessful")
        found = Simplex()(statistic, start, (), maxfun=maxfev, acc=acc, ftol=1e-9, maxiter=np.inf)
    return np.asarray(found[0])


def _least_squares(
    method: str,
    task: Task,
    options: Options,
    objective: Objective,
    start: Parameters,
    budget: int,
) -> tuple[FloatArray, int]:
    """Run SciPy's routine on the parameters rescaled to order one."""
    space = Scaling(objective, start)
    if budget < 2 or not space.moving.size:
        return start.values, 0

    def residuals(z: FloatArray) -> FloatArray:
        return walled(objective.function(space(z)))

    def derivatives(z: FloatArray) -> FloatArray:
        x, step = space(z), 1e-4 * space.units
        # In a mirror, a step runs backwards.
        slopes = np.where(space(z + 1e-4) < x, -1.0, 1.0) if method == "lm" else 1.0
        columns = jacobian_over(objective.function, start.at(x), step) * space.units * slopes
        return np.nan_to_num(columns[:, space.moving], posinf=0, neginf=0)

    bounds = np.transpose(space.bounds()) if method == "trf" else (-np.inf, np.inf)
    tolerance = options.get("acc", DEFAULT_ACC)
    with np.errstate(all="ignore"):
        task.info = result = least_squares(
            residuals, space.ones, derivatives, bounds, method, xtol=tolerance, max_nfev=budget
        )
    return space(result.x), result.nfev


def as_astropy(
    method: str, task: Task, predict: Function, options: Options
) -> tuple[FloatArray, int]:
    """Where SciPy ends when it is called as astropy's own fitter calls it; and its cost.

    That is on the parameters as they are, with the model's own derivatives if it has them.
    """
    start = task.parameters
    misfit = task.terms.misfit

    def residuals(x: FloatArray) -> FloatArray:
        return walled(misfit.residuals(predict(start.clip(x))))

    def jacobian(x: FloatArray) -> FloatArray:
        x = start.clip(x)
        return (misfit.slopes(predict(x)) * task.members[0].derivatives(x)).T

    takes_own = task.has_derivatives and not options.get("estimate_jacobian")
    try:
        with np.errstate(all="ignore"):
            result = least_squares(
                residuals,
                start.values,
                jacobian if takes_own else "2-point",
                (start.lower, start.upper) if method == "trf" else (-np.inf, np.inf),
                method,
                xtol=options.get("acc", DEFAULT_ACC),
                diff_step=options.get("epsilon", DEFAULT_EPS),
                max_nfev=options["maxiter"],
            )
    except ValueError:  # as for derivatives that are not finite: other routes remain
        return start.values, 0
    task.info = result
    return start.clip(result.x), result.nfev


def _linear(task: Task, options: Options) -> FloatArray:
    """The solution, with the `info` and the default `rcond` of astropy's ``LinearLSQFitter``."""
    data, variance = task.terms.data
    x, factor = task.parameters.values.copy(), np.sqrt(task.terms.weights / variance)
    offset = task.predict(0 * x)
    basis = factor * np.array([task.predict(unit) - offset for unit in np.eye(x.size)])
    norms = np.linalg.norm(basis, axis=1)
    used = norms > 0
    scaled_values, residuals, rank, singular_values = np.linalg.lstsq(
        basis[used].T / norms[used], factor * (data - offset), options.get("rcond")
    )
    x[used] = scaled_values / norms[used]
    task.info = {
        "residuals": residuals,
        "rank": rank,
        "singular_values": singular_values,
        "params": x,
    }
    return x
