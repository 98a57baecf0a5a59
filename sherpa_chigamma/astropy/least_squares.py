"""The methods 'trf', 'lm' and 'linear', on astropy's own fitters.

Those fitters take only a model and data of one shape. So they are given a stand-in model, whose
output is our residuals and whose parameters are the free ones, scaled to order one.
"""

from __future__ import annotations

import functools
import threading
import warnings
from typing import Any

import numpy as np
from astropy.modeling.core import Fittable1DModel
from astropy.modeling.fitting import LinearLSQFitter, TRFLSQFitter
from astropy.modeling.parameters import Parameter
from astropy.utils.exceptions import AstropyUserWarning
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..inference.linear import jacobian, possible_gain
from ..inference.search import reflect, typical_size
from .problem import Problem

_EVALUATIONS = 1000
_RESTARTS = 4
_CONVERGED = 1e-6  # the statistic's possible gain: a thousandth of σ
_UNSETTLED = 1e-2  # a tenth of σ

_spare = threading.local()  # stand-ins not in use: making one costs a tenth of a small fit


def nonlinear(fitter_type: Any, problem: Problem, options: dict[str, Any]) -> Any:
    """Run astropy's fitter, and rescale and run it again until it has converged.

    SciPy stops when a step is small beside the largest parameter, and calls that success.
    """
    options = {"maxiter": _EVALUATIONS, **options}
    if fitter_type is not TRFLSQFitter and problem.weights.size < len(problem.free):
        raise ValueError("Method 'lm' needs at least as many bins as free parameters.")
    nfev, gain = 0, np.inf
    for attempt in range(_RESTARTS):
        info = _run(fitter_type(), problem, options, attempt == 0 and problem.has_derivatives)
        nfev += info.nfev
        before, gain = gain, possible_gain(problem.parameters, info.fun, info.jac)
        if info.status == 0 or gain < _CONVERGED or gain > 0.9 * before:
            break
    info.update(x=problem.parameters.values, nfev=nfev, statval=2 * float(info.cost))
    if info.success and gain > _UNSETTLED * max(1.0, 1e-3 * info.statval):
        info.update(success=False, message="it stopped short of a minimum")
    return info


def _run(fitter: Any, problem: Problem, options: dict[str, Any], analytic: bool) -> Any:
    start, lower, upper = problem.parameters.values, problem.lower, problem.upper
    unit = typical_size(start, lower, upper)
    origin = start - unit
    bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
    mirrored = bounded and not isinstance(fitter, TRFLSQFitter)  # only that one holds bounds

    def at(z: FloatArray) -> FloatArray:
        x = origin + unit * z
        if mirrored:
            return reflect(x, lower, upper)
        return np.minimum(np.maximum(x, lower), upper) if bounded else x  # against rounding

    def residuals(z: FloatArray) -> FloatArray:
        found = problem.residuals(at(z))
        # astropy gives up at a value that is not finite. A wall makes it step back.
        return found if np.isfinite(found.sum()) else np.full(found.size, 1e30)

    def derivatives(z: FloatArray) -> FloatArray:
        x, slope = at(z), unit
        if mirrored and (x != origin + unit * z).any():  # in a mirror, a step may run backwards
            slope = unit * np.sign(at(z + 1e-9) - x)
        rows = (
            problem.derivatives(x) if analytic else jacobian(problem.residuals, x, lower, upper).T
        )
        rows *= slope[:, None]
        return rows if np.isfinite(rows.sum()) else np.nan_to_num(rows, posinf=0, neginf=0)

    limits = [(None, None)] * start.size
    if bounded and not mirrored:
        pairs = zip((lower - origin) / unit, (upper - origin) / unit, strict=True)
        limits = [pair if pair[0] < pair[1] else (None, None) for pair in pairs]
    spare = vars(_spare)
    model = spare.pop(str(start.size), None) or _stand_in(start.size, linear=False)()
    model.functions[:] = residuals, derivatives
    for name, pair in zip(model.param_names, limits, strict=True):
        getattr(model, name).value, getattr(model, name).bounds = 1.0, pair
    zeros = np.zeros(problem.weights.size)
    with np.errstate(all="ignore"):
        quietly(fitter, model, zeros, zeros, inplace=True, **options)
    model.functions.clear()
    spare[str(start.size)] = model

    info = fitter.fit_info
    problem.move(at(info.x))
    info.update(jac=info.jac / unit, grad=info.grad / unit)
    return info


def linear(problem: Problem, options: dict[str, Any]) -> Any:
    """Solve with `LinearLSQFitter`."""
    assert problem.shifted is not None
    fitter, data = LinearLSQFitter(), problem.shifted.values
    arguments = {"weights": problem.factor, "inplace": True, **options}
    if problem.is_pointwise and len(problem.model) == 1 and isinstance(problem.counts.kept, slice):
        fitter(
            problem.model, *(each.reshape(-1) for each in problem.coordinates), data, **arguments
        )
        x = fitter.fit_info["params"].reshape(-1)
    else:
        x, units = problem.parameters.values, np.eye(len(problem.free))
        offset = problem.predict(0 * x)
        basis = np.array([problem.predict(unit) - offset for unit in units])
        norms = np.linalg.norm(basis * problem.factor, axis=1)
        used = norms > 0
        model = _stand_in(int(used.sum()), linear=True)()
        model.functions[:] = None, lambda _: basis[used] / norms[used, None]
        fitter(model, np.zeros(data.size), data - offset, **arguments)
        x[used] = model.parameters / norms[used]
    problem.move(x)
    determined = bool(fitter.fit_info["rank"] == x.size)
    squares = np.ravel(fitter.fit_info["residuals"])  # empty unless the fit is overdetermined
    return OptimizeResult(
        fitter.fit_info,
        x=x,
        params=x,
        nfev=1,
        statval=float(squares[0]) if squares.size else problem.statval(x),
        success=determined,
        message="solved" if determined else "the data do not determine every coefficient",
    )


def quietly(call: Any, *arguments: Any, **options: Any) -> Any:
    """Call a fitter or optimiser without its own warning of failure. We give the final word."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit may be unsuccessful", AstropyUserWarning)
        return call(*arguments, **options)


@functools.cache
def _stand_in(size: int, linear: bool) -> Any:
    """A model class of `size` parameters. Its `functions` of them give values and derivatives."""

    def evaluate(self: Any, x: FloatArray, *p: Any) -> Any:
        return self.functions[0](np.array(p).reshape(-1))

    def fit_deriv(self: Any, x: FloatArray, *p: Any) -> Any:
        return self.functions[1](np.array(p).reshape(-1))

    members = {f"p{i}": Parameter(default=0.0) for i in range(size)}
    members |= {"evaluate": evaluate, "fit_deriv": fit_deriv, "linear": linear}
    members["functions"] = functools.cached_property(lambda self: [])
    return type("_StandIn", (Fittable1DModel,), members)
