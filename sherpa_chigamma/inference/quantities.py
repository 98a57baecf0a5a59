"""The value, the error and the interval of any function of a fit's parameters.

Sherpa's sessions, astropy's fitters and the command all come here.
"""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.messages import Message
from ..core.ranges import LEAST_PERCENT, MOST_PERCENT
from ..core.types import FloatArray
from ..core.warning import listed, warn
from ..numerics.bank import is_idle
from ..numerics.convergence import check_convergence, differs
from ..numerics.derivatives import jacobian_over
from ..numerics.problem import Parameters
from .errors import calibrated_errors
from .estimates import Estimate, Estimates
from .intervals import Fitted, Interval, Quantity, profile_intervals
from .moves import moved_most, warn_of_a_lower_minimum
from .results import ParameterErrors, why_no_error
from .solution import Solution, linearise_within


@dataclass(frozen=True)
class Estimated:
    """Estimates, with the fit that they belong to. It `has_moved` if a lower minimum turned up."""

    estimates: Estimates
    values: FloatArray
    solution: Solution
    errors: ParameterErrors
    intervals: dict[str, Interval]
    has_moved: bool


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


def estimate(fitted: Fitted, quantities: Sequence[Quantity], percent: float | None) -> Estimated:
    """Estimate quantities of a fit, with intervals if `percent` is given."""
    given = fitted.at.values
    intervals = [Interval()] * len(quantities)
    if percent is not None:
        fitted, intervals = _with_intervals(fitted, quantities, percent)
    solution = linearise_within(fitted.limits, fitted.terms, fitted.predict, fitted.at)
    errors = calibrated_errors(solution)
    estimates = {}
    for quantity, interval in zip(quantities, intervals, strict=True):
        error, remark = _error_of(quantity, solution, errors)
        estimates[quantity.name] = Estimate(
            quantity.function(fitted.at.values),
            error,
            interval.parts[0][0] if interval.parts else math.nan,
            interval.parts[-1][1] if interval.parts else math.nan,
            Message(quantity.note, remark, *interval.notes),
            quantity.name,
            quantity.unit,
            percent,
            interval.parts,
        )
    by_name = dict(zip(estimates, intervals, strict=True))
    witnesses = {name: each.witnesses for name, each in by_name.items()}
    has_moved = not np.array_equal(fitted.at.values, given)
    found = Estimates(estimates, witnesses)
    return Estimated(found, fitted.at.values, solution, errors, by_name, has_moved)


def without_idle_shapes(result: Estimated) -> Estimated:
    """The same, with no value for the shape of a component whose normalisation is 0."""
    idle = idle_shapes(result.solution)
    note = Message("It has no value, as its component is 0 at the best fit.", kind="no value")
    estimates = dict(result.estimates)
    for name in idle.intersection(estimates):
        estimates[name] = replace(estimates[name], value=math.nan, note=note)
    witnesses = {name: each.witnesses for name, each in result.intervals.items()}
    return replace(result, estimates=Estimates(estimates, witnesses))


@np.errstate(all="ignore")
def idle_shapes(solution: Solution) -> set[str]:
    """The names of the parameters that lose all effect because another is at its bound."""
    if not (solution.at_bound.any() and solution.loose.any()):
        return set()
    at, in_sigma = solution.parameters, solution.terms.in_sigma(solution.predict)
    nearest = np.where(at.values - at.lower < at.upper - at.values, at.lower, at.upper)
    values = np.where(solution.at_bound, nearest, at.values)  # 1e-12 may be as good as 0
    loose = np.flatnonzero(solution.loose).tolist()
    return {at.names[k] for k in loose if is_idle(in_sigma, at, values, k)}


def _with_intervals(
    given: Fitted, quantities: Sequence[Quantity], percent: float
) -> tuple[Fitted, list[Interval]]:
    """The fit and its intervals, with the warnings that belong to them."""
    terms = given.terms
    weights = terms.own_weights[terms.own_weights > 0]
    if not np.allclose(weights, weights.mean(), atol=0):
        warn(
            "unequal weights",
            "With unequal weights χ²_λ is no likelihood, so an interval may be too tight or too "
            "wide. The 1σ errors allow for the weights.",
        )
    fitted, intervals = profile_intervals(given, quantities, percent)
    before, after = (terms.statval(fitted.predict(each.at.values)) for each in (given, fitted))
    if differs(before, after):
        move = terms, fitted.predict, given.at, fitted.at
        was_no_minimum = check_convergence(terms.objective(fitted.predict), given.at).failure
        warn_of_a_lower_minimum(*move, [] if was_no_minimum else moved_most(*move))
    pairs = zip(quantities, intervals, strict=True)
    if ends := [f"the {word} end of {each.name}" for each, found in pairs for word in found.failed]:
        warn(
            "failed ends",
            f"The search for {listed(ends)} failed, so the interval may be too tight. Freeze or "
            "bound the parameters that the data hardly constrain.",
        )
    return fitted, intervals


def _error_of(quantity: Quantity, solution: Solution, errors: ParameterErrors) -> tuple[float, str]:
    """The 1σ error, and a sentence if there is none."""
    if quantity.parameter is not None:
        cause = why_no_error(errors, errors.parnames[quantity.parameter])
        remark = _no_error(f"it is {cause}") if cause else ""
        return errors.errors[quantity.parameter], remark
    error = function_error(quantity.function, solution, errors)
    if np.isnan(error):
        return error, _no_error(_why_not(quantity, solution, errors))
    return error, ""


def _no_error(cause: str) -> Message:
    return Message(f"It has no 1σ error, as {cause}.", kind="no error")


def _why_not(quantity: Quantity, solution: Solution, errors: ParameterErrors) -> str:
    """The first parameter that a function depends on, and that has no error itself."""
    function = quantity.function
    if solution.exchange is not None:
        function = solution.exchange.of(function)
    at = solution.parameters
    (slopes,) = jacobian_over(lambda values: np.array([function(values)]), at, solution.steps)
    for names in (errors.unconstrained, errors.at_bound):
        for name in at.named(slopes != 0):
            if name in names:
                return f"{name} is {why_no_error(errors, name)}"
    return "no free parameter changes it"


def function_error(
    function: Callable[[FloatArray], float], solution: Solution, errors: ParameterErrors
) -> float:
    """The calibrated error of a function of the parameters, with those at a bound held there."""
    covariance = errors.covariance
    if solution.exchange is not None:
        function = solution.exchange.of(function)
        covariance = calibrated_errors(replace(solution, exchange=None), judge=False).covariance
    steps = solution.steps * ~solution.at_bound
    return propagated_error(function, solution.parameters, covariance, steps)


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
