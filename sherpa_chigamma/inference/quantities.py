"""The value, the error and the interval of any function of a fit's parameters.

Sherpa's sessions, astropy's fitters and the command all come here.
"""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.ranges import LEAST_PERCENT, MOST_PERCENT
from ..core.types import FloatArray
from ..core.warning import warn
from ..numerics.convergence import differs
from ..numerics.derivatives import jacobian_over
from ..numerics.problem import Function, Parameters
from .errors import calibrated_errors
from .estimates import Estimate, Estimates
from .intervals import Interval, Quantity, profile_intervals
from .results import ParameterErrors, why_no_error
from .solution import Solution, linearise
from .terms import Terms


@dataclass(frozen=True)
class Estimated:
    """Estimates, with the fit that they belong to. That may be lower than the one given."""

    estimates: Estimates
    solution: Solution
    errors: ParameterErrors
    intervals: dict[str, Interval]


def checked_percent(percent: object) -> float:
    """The level of an interval, or an error that says what one is."""
    if isinstance(percent, numbers.Real) and LEAST_PERCENT <= float(percent) <= MOST_PERCENT:
        return float(percent)
    raise ValueError(
        f"percent must be a number from {LEAST_PERCENT:g} to {MOST_PERCENT}, such as 90 or 68.27, "
        f"and not {percent!r}."
    )


def parameter_quantities(at: Parameters, units: Sequence[str]) -> list[Quantity]:
    """A quantity for each parameter. Components may share a name, and are then numbered."""
    quantities = []
    for k, (name, unit) in enumerate(zip(at.names, units, strict=True)):
        if earlier := at.names[:k].count(name):
            name = f"{name} ({earlier + 1})"
        quantities.append(Quantity.of_parameter(name, k, unit))
    return quantities


def checked_functions(of: object, taken: Sequence[str]) -> Mapping[str, Callable[..., object]]:
    """The argument `of`, whose names must differ from those that are `taken`."""
    if of is None:
        return {}
    if not isinstance(of, Mapping):
        raise TypeError("of must be a dict that maps a name to a function, as in {'ratio': f}.")
    for name, function in of.items():
        if not isinstance(name, str) or not callable(function):
            raise TypeError(f"of must map names to functions, but {name!r} has {function!r}.")
        if name in taken:
            raise ValueError(f"of has the name {name!r}, which is a parameter's. Choose another.")
    return of


def users_quantity(name: str, evaluate: Callable[[FloatArray], object], at: Parameters) -> Quantity:
    """A quantity from a user's function, which may return an astropy Quantity."""

    def function(values: FloatArray) -> float:
        result = evaluate(values)
        number = np.asarray(getattr(result, "value", result))
        if number.size != 1 or number.dtype.kind not in "iuf":
            raise ValueError(f"The function for {name!r} must return one number, not {result!r}.")
        return float(number.item())

    if not np.isfinite(function(at.values)):
        raise ValueError(f"The function for {name!r} is not finite at the fit.")
    unit = getattr(evaluate(at.values), "unit", None)
    return Quantity(name, function, str(unit or ""))


def estimate(
    terms: Terms,
    predict: Function,
    at: Parameters,
    quantities: Sequence[Quantity],
    percent: float | None,
) -> Estimated:
    """Estimate quantities of the fit at `at`, with intervals if `percent` is given."""
    intervals = [Interval()] * len(quantities)
    if percent is not None:
        before = terms.statval(predict(at.values))
        at, intervals = profile_intervals(terms, predict, at, quantities, percent)
        after = terms.statval(predict(at.values))
        if differs(before, after):
            warn(
                f"A minimum that is lower by {before - after:.3g} turned up. The values and the "
                "intervals are those of that one."
            )
    solution = linearise(terms, predict, at)
    errors = calibrated_errors(solution)
    estimates = {}
    for quantity, interval in zip(quantities, intervals, strict=True):
        error, remark = _error_of(quantity, solution, errors)
        estimates[quantity.name] = Estimate(
            quantity.function(at.values),
            error,
            interval.lower,
            interval.upper,
            " ".join(filter(None, [quantity.note, remark, *interval.notes])),
            quantity.name,
            quantity.unit,
            percent,
        )
    return Estimated(
        Estimates(estimates), solution, errors, dict(zip(estimates, intervals, strict=True))
    )


def _error_of(quantity: Quantity, solution: Solution, errors: ParameterErrors) -> tuple[float, str]:
    """The 1σ error, and a sentence if there is none."""
    if quantity.parameter is not None:
        cause = why_no_error(errors, errors.parnames[quantity.parameter])
        remark = f"It has no 1σ error, as it is {cause}." if cause else ""
        return errors.errors[quantity.parameter], remark
    steps = solution.steps * ~solution.at_bound
    error = propagated_error(quantity.function, solution.parameters, errors.covariance, steps)
    if np.isnan(error):
        return error, "It has no 1σ error, as it depends on no parameter or on one that has none."
    return error, ""


def propagated_error(
    function: Callable[[FloatArray], float],
    at: Parameters,
    covariance: FloatArray,
    steps: FloatArray,
) -> float:
    """A function's error by linear propagation over `steps`. A step of 0 holds a parameter."""
    (gradient,) = jacobian_over(lambda values: np.array([function(values)]), at, steps)
    matters = gradient != 0
    variance = gradient[matters] @ covariance[np.ix_(matters, matters)] @ gradient[matters]
    return float(np.sqrt(variance)) if variance > 0 else np.nan
