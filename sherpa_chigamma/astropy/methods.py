"""The five ways to minimise, on astropy's own fitters and optimisers.

Those fitters take only a model and data of one shape. So they are given a stand-in model, whose
output is our residuals and whose parameters are the free ones, scaled to order one.
"""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.modeling.core import Fittable1DModel, Model
from astropy.modeling.fitting import LinearLSQFitter, LMLSQFitter, TRFLSQFitter
from astropy.modeling.optimizers import DEFAULT_ACC, DEFAULT_EPS, Simplex
from astropy.modeling.parameters import Parameter
from scipy.optimize import least_squares

from ..core.types import FloatArray
from ..numerics.derivatives import jacobian_over
from ..numerics.minimise import Optimiser
from ..numerics.optimisers import SEARCH_TOLERANCE, Statistic, powell, scaled, walled
from ..numerics.problem import Function, Objective, Parameters
from ..numerics.scaling import Scaling
from .task import Task

Options = dict[str, Any]

LEAST_SQUARES = {"trf": TRFLSQFitter, "lm": LMLSQFitter}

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
    """One run of a method. What its fitter reports goes to the task's `info`."""
    if method == "linear":
        return lambda *_: (_linear(task, options), 1)
    if method == "powell":
        return powell(options.get("acc", SEARCH_TOLERANCE))
    if method == "simplex":
        return scaled(functools.partial(_simplex, options.get("acc", 1e-7)))
    return functools.partial(_least_squares, method, task, options)


def _simplex(acc: float, statistic: Statistic, start: FloatArray, maxfev: int) -> FloatArray:
    with _quietly():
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
    """Run astropy's fitter on the rescaled parameters."""
    space, fitter = Scaling(objective, start), LEAST_SQUARES[method]()
    if budget < 2 or not space.moving.size:
        return start.values, 0

    def residuals(z: FloatArray) -> FloatArray:
        return walled(objective.function(space(z)))

    def derivatives(z: FloatArray) -> FloatArray:
        x, step = space(z), 1e-4 * space.units
        # In a mirror, a step runs backwards.
        slopes = np.where(space(z + 1e-4) < x, -1.0, 1.0) if method == "lm" else 1.0
        columns = jacobian_over(objective.function, start.at(x), step) * space.units * slopes
        return np.nan_to_num(columns[:, space.moving].T, posinf=0, neginf=0)

    model = _stand_in(space.moving.size, linear=False)(*space.ones)
    model.functions[:] = residuals, derivatives
    for name, pair in zip(model.param_names, space.bounds(), strict=True):
        getattr(model, name).bounds = tuple(pair) if method == "trf" else (None, None)
    zeros = np.zeros(task.terms.weights.size)
    with _quietly():
        fitter(model, zeros, zeros, inplace=True, maxiter=budget, acc=options.get("acc", 1e-7))
    task.info = fitter.fit_info
    return space(fitter.fit_info.x), fitter.fit_info.nfev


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
    fitter, (data, variance) = LinearLSQFitter(), task.terms.data
    x, factor = task.parameters.values.copy(), np.sqrt(task.terms.weights / variance)
    offset = task.predict(0 * x)
    basis = np.array([task.predict(unit) - offset for unit in np.eye(x.size)])
    norms = np.linalg.norm(basis * factor, axis=1)
    used = norms > 0
    model = _stand_in(int(used.sum()), linear=True)()
    model.functions[:] = None, lambda _: basis[used] / norms[used, None]
    fitter(model, np.zeros(data.size), data - offset, weights=factor, inplace=True, **options)
    x[used] = model.parameters / norms[used]
    task.info = fitter.fit_info | {"params": x}
    return x


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep an optimiser's own remarks from the user. The rule of convergence has the last word."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "The fit may be unsuccessful|Using LMLSQ|Model is linear")
        yield


@functools.cache
def _stand_in(size: int, linear: bool) -> Callable[..., Model]:
    """A model class of `size` parameters. Its `functions` of them give values and derivatives."""

    def evaluate(self: Model, x: FloatArray, *p: FloatArray) -> object:
        return self.functions[0](np.array(p).reshape(-1))

    def fit_deriv(self: Model, x: FloatArray, *p: FloatArray) -> object:
        return self.functions[1](np.array(p).reshape(-1))

    members = {f"p{i}": Parameter(default=0.0) for i in range(size)}
    members |= {"evaluate": evaluate, "fit_deriv": fit_deriv, "linear": linear}
    members["functions"] = functools.cached_property(lambda self: [])
    return type("_StandIn", (Fittable1DModel,), members)
