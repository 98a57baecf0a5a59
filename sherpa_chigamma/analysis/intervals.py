"""Intervals and limits of a fit's parameters, and of any function of them."""

import math
from collections.abc import Callable, Mapping, Sequence

from sherpa.fit import Fit

from ..core import remedies
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.intervals import Fitted, Quantity
from ..inference.quantities import (
    Estimated,
    checked_functions,
    checked_percent,
    estimate,
    parameter_quantities,
    users_quantity,
    without_idle_shapes,
)
from ..numerics.convergence import differs
from ..sherpa.bounds import free_parameters, shared_limits, within_sherpas_range
from ..sherpa.expressions import varying
from ..sherpa.parts import alike
from ..sherpa.prediction import by_sherpa, model_function, prepared
from ..sherpa.private import Id
from ..sherpa.refining import warn_of_doubts
from ..sherpa.sessions import FitOrIds, resolve, way_to_the_whole_fit
from ..sherpa.solution import check_fit, terms_of
from ..spectra.hints import plan_of
from ..spectra.lines import LINE_ENERGIES, ranges_in_band


def intervals(
    fit: FitOrIds = None,
    *others: Id,
    bkg: bool = False,
    percent: float = 90,
    of: Mapping[str, Callable[[], object]] | None = None,
) -> Mapping[str, Estimate]:
    """The profile interval of each free parameter, and of any functions of them.

    An interval is the whole range of its quantity over the region in which χ²_λ has risen by less
    than its level. It holds at a bound, and is then a limit. If a lower minimum turns up, the
    parameters move to it, with a warning.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2lambda``. By default, what the session's ``fit()`` fits.
    bkg : bool
        Take what ``fit_bkg()`` fits.
    percent : float
        The level of the intervals.
    of : dict, optional
        Maps a name to a function with no arguments that reads the model and returns a number,
        such as ``lambda: ui.eqwidth(pl, pl + line)``.

    Returns
    -------
    mapping
        An `Estimate` for each parameter's full name, and for each name in `of`. It prints as a
        table, and ``astropy.table.Table`` takes it.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> level = Const1D("level")
    >>> level.c0 = 3
    >>> fit = Fit(Data1D("counts", range(10), [3] * 10), level, Chi2Lambda())
    >>> found = intervals(fit)["level.c0"]
    >>> round(found.lower, 2), round(found.upper, 2)
    (2.19, 3.99)
    """
    percent = checked_percent(percent)
    target = resolve(fit, others, bkg)
    chosen = target.fit
    require_chi2lambda(chosen)
    if advice := way_to_the_whole_fit(target):
        warn(
            "part of a joint fit",
            f"These intervals, and the parameters, are now those of a smaller fit. {advice}",
        )
    at = free_parameters(chosen.model)
    quantities = parameters_of(chosen)
    for name, function in checked_functions(of, at.names).items():
        quantities.append(users_quantity(name, varying(chosen.model, function, math.nan), at))
    return estimated(chosen, quantities, percent).estimates


def require_chi2lambda(fit: Fit, what: str = "Intervals") -> None:
    """Refuse χ²_γ, which is no likelihood, and whose profile does not hold at low counts."""
    if fit.stat.estimator.least_squares:
        raise ValueError(
            f"{what} need χ²_λ. Type set_stat('chi2lambda'), or give the Fit stat=Chi2Lambda(), "
            "and then sherpa_chigamma.best_fit()."
        )


def parameters_of(fit: Fit) -> list[Quantity]:
    """A quantity for each free parameter."""
    units = [each.units for each in fit.model.get_thawed_pars()]
    return parameter_quantities(free_parameters(fit.model), units)


def estimate_of(fit: Fit, quantities: Sequence[Quantity], percent: float | None) -> Estimate:
    """The last of some quantities, for a user's own call. The others only help its search."""
    if percent is None:
        warn_of_doubts(check_fit(fit), told=tuple(p.fullname for p in fit.model.get_thawed_pars()))
    else:
        percent = checked_percent(percent)
        require_chi2lambda(fit)
    return estimated(fit, quantities, percent).estimates[quantities[-1].name]


def fitted_of(fit: Fit, for_a_survey: bool = True) -> Fitted:
    """A prepared fit, as `inference` takes it."""
    at = within_sherpas_range(free_parameters(fit.model))  # a thick absorber can need more
    plan = plan_of(fit, at, chosen=[], seeks_all=True) if for_a_survey else None
    functions = model_function(fit), by_sherpa(fit)
    return Fitted(terms_of(fit), *functions, at, alike(fit.model), shared_limits(fit.model), plan)


def estimated(fit: Fit, quantities: Sequence[Quantity], percent: float | None) -> Estimated:
    """Estimate quantities of a fit, and leave it at the lowest minimum that was met."""
    with prepared(fit):
        result = estimate(fitted_of(fit, for_a_survey=percent is not None), quantities, percent)
        result = without_idle_shapes(result)
    if percent is not None:
        _warn_of_lines_outside_the_band(fit, result.estimates)
    fit.model.thawedpars = result.values
    return result


def warn_of_a_fit_that_is_not_best(fitted: Fitted, lowest: FloatArray, what: str) -> None:
    """For a figure, which moves no parameter. `what` is its subject and its verb."""
    here, there = (
        fitted.terms.statval(fitted.predict(each)) for each in (fitted.at.values, lowest)
    )
    if differs(here, there):
        warn(
            "figure of a lower minimum",
            f"The {what} about a minimum that is lower than this fit by {here - there:.3g}.",
            remedies.MOVE_TO_THE_LOWEST,
        )


def _warn_of_lines_outside_the_band(fit: Fit, estimates: Mapping[str, Estimate]) -> None:
    for each, (low, high) in ranges_in_band(fit).items():
        if each.name.lower() not in LINE_ENERGIES or each.fullname not in estimates:
            continue
        found = estimates[each.fullname]
        least = each.min if math.isnan(found.lower) else found.lower
        most = each.max if math.isnan(found.upper) else found.upper
        if least < low or most > high:
            warn(
                "interval leaves the data",
                f"The interval of {each.fullname} leaves the fitted band, where a line can have "
                f"any strength. That widens other intervals: bound it to {low:.3g} and {high:.3g}.",
            )
