"""Functions of a fit's parameters, as users give them, and their 1σ errors."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.messages import Message
from ..core.ranges import LEAST_PERCENT, MOST_PERCENT
from ..core.types import FloatArray
from ..numerics.derivatives import jacobian_over
from ..numerics.nodes import is_idle
from ..numerics.problem import Parameters
from .errors import linear_covariance
from .intervals import Quantity
from .problem import Problem
from .results import ParameterErrors, why_no_error
from .solution import Solution
from .witness import Claim, Witness

_FIXED = "no free parameter changes it"
_FROM_THE_PROFILE = Message(
    "Its 1σ error is from the profile, as the model is far from linear over it.",
    kind="error from the profile",
)


def checked_percent(percent: object) -> float:
    """The level of an interval, or an error that says what one is."""
    if isinstance(percent, numbers.Real) and LEAST_PERCENT <= float(percent) <= MOST_PERCENT:
        return float(percent)
    raise ValueError(
        f"percent must be a number from {LEAST_PERCENT:g} to {MOST_PERCENT}, such as 90 or 68.27, "
        f"and not {percent!r}."
    )


def parameter_quantities(problem: Problem) -> list[Quantity]:
    """A quantity for each parameter. Components may share a name, and are then numbered."""
    names, quantities = problem.at.names, []
    for k, (name, unit) in enumerate(zip(names, problem.units, strict=True)):
        if earlier := names[:k].count(name):
            name = f"{name} ({earlier + 1})"
        quantities.append(replace(Quantity.of_parameter(name, k, unit), note=_kept_in(problem, k)))
    return quantities


def _kept_in(problem: Problem, k: int) -> str:
    """A note on an energy that the fitted band keeps from its own bounds."""
    if k not in problem.hints.band:
        return ""
    at, own, (low, high) = problem.at, problem.declared, problem.hints.band[k]
    if not (own.lower[k] < at.lower[k] == low or own.upper[k] > at.upper[k] == high):
        return ""
    words = f"It is kept inside the fitted band, from {low:.4g} to {high:.4g}."
    return Message(words, kind="kept in the band", low=low, high=high)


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
    unit = getattr(evaluate(at.values), "unit", None)  # at the fit, an error is the user's to see

    def function(values: FloatArray) -> float:
        try:
            result = evaluate(values)
        except (ArithmeticError, ValueError):  # as for the logarithm of an amplitude of 0
            return math.nan
        number = np.asarray(getattr(result, "value", result))
        if number.size != 1 or number.dtype.kind not in "iuf":
            raise ValueError(f"The function for {name!r} must return one number, not {result!r}.")
        return float(number.item())

    if not np.isfinite(function(at.values)):
        raise ValueError(f"The function for {name!r} is not finite at the fit.")
    return Quantity(name, function, str(unit or ""))


@np.errstate(all="ignore")
def idle_shapes(solution: Solution) -> set[str]:
    """The names of the parameters that lose all effect because another is at its bound."""
    if not (solution.at_bound.any() and solution.loose.any()):
        return set()
    at, in_sigma = solution.parameters, solution.terms.in_sigma(solution.predict)
    nearest = np.where(at.values - at.lower < at.upper - at.values, at.lower, at.upper)
    is_near = solution.at_bound & (np.abs(nearest - at.values) <= solution.steps)
    values = np.where(is_near, nearest, at.values)  # 1e-12 may be as good as 0
    loose = np.flatnonzero(solution.loose).tolist()
    return {at.names[k] for k in loose if is_idle(in_sigma, at, values, k)}


def errors_of(
    quantities: Sequence[Quantity], solution: Solution, errors: ParameterErrors
) -> list[tuple[float, str]]:
    """The 1σ error of each, and a sentence if there is none."""
    functions = [each.function for each in quantities if each.parameter is None]
    of_functions = iter(_function_errors(functions, solution))

    def error_of(quantity: Quantity) -> tuple[float, str]:
        if quantity.parameter is not None:
            cause = why_no_error(errors, errors.parnames[quantity.parameter])
            remark = _no_error(f"it is {cause}") if cause else ""
            return errors.errors[quantity.parameter], remark
        linear, error = next(of_functions)
        if linear < quantity.noise * abs(quantity.function(np.array(errors.parvals))):
            return math.nan, _no_error(_FIXED)
        if np.isnan(linear):
            return error, _no_error(_why_not(quantity, solution, errors))
        if np.isnan(error):
            return error, _no_error("it is not constrained by the data")
        return error, "" if error == linear else _FROM_THE_PROFILE

    return list(map(error_of, quantities))


def _no_error(cause: str) -> Message:
    return Message(f"It has no 1σ error, as {cause}.", kind="no error", is_fixed=cause == _FIXED)


def _why_not(quantity: Quantity, solution: Solution, errors: ParameterErrors) -> str:
    """The first parameter that a function depends on, and that has no error itself."""
    function = quantity.function
    if solution.exchange is not None:
        function = solution.exchange.of(function)
    at = solution.parameters
    slopes = _slopes(function, at, solution.steps)
    for names in (errors.unconstrained, errors.at_bound):
        for name in at.named(slopes != 0):
            if name in names:
                return f"{name} is {why_no_error(errors, name)}"
    return _FIXED


def function_error(function: Callable[[FloatArray], float], solution: Solution) -> float:
    """The calibrated error of a function of the parameters, with those at a bound held there."""
    ((_, error),) = _function_errors([function], solution)
    return error


def _function_errors(
    functions: Sequence[Callable[[FloatArray], float]], solution: Solution
) -> list[tuple[float, float]]:
    """For each, that of linear propagation, and what its witness leaves of it."""
    if not functions:
        return []
    covariance, claims = linear_covariance(solution, is_calibrated=True), []
    for function in functions:
        if solution.exchange is not None:
            function = solution.exchange.of(function)
        slopes = _slopes(function, solution.parameters, solution.steps * ~solution.at_bound)
        claims.append(Claim(function, slopes, _propagated(slopes, covariance)))
    checked = iter(Witness(solution).checked([x for x in claims if not np.isnan(x.error)]))
    return [(x.error, x.error if np.isnan(x.error) else next(checked)) for x in claims]


def propagated_error(
    function: Callable[[FloatArray], float],
    at: Parameters,
    covariance: FloatArray,
    steps: FloatArray,
) -> float:
    """A function's error by linear propagation over `steps`. A step of 0 holds a parameter."""
    return _propagated(_slopes(function, at, steps), covariance)


def _slopes(
    function: Callable[[FloatArray], float], at: Parameters, steps: FloatArray
) -> FloatArray:
    return np.asarray(jacobian_over(lambda values: np.array([function(values)]), at, steps)[0])


def _propagated(slopes: FloatArray, covariance: FloatArray) -> float:
    matters = slopes != 0
    variance = slopes[matters] @ covariance[np.ix_(matters, matters)] @ slopes[matters]
    return float(np.sqrt(variance)) if variance > 0 else np.nan
