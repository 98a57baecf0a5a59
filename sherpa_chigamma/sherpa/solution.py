"""The statistic of a Sherpa `Fit`, a descent by its own optimisers, and its kind of results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sherpa.fit import Fit, FitResults

from ..core.types import FloatArray
from ..inference.terms import Terms
from ..numerics.convergence import Minimum
from ..numerics.minimise import Optimiser, minimise_within
from ..numerics.problem import Objective, Parameters
from .bounds import shared_limits
from .datasets import members
from .expressions import varying
from .prediction import model_function
from .stat import CountsStat, terms_in, without_a_misleading_q


def terms_of(fit: Fit) -> Terms:
    """The bins and weights of all the data sets."""
    return Terms.joined([terms_in(fit.stat, data) for data, _ in members(fit.data, fit.model)])


def minimise_fit(fit: Fit, optimisers: Sequence[Optimiser], bounded: Parameters) -> Minimum:
    """Move a fit down from where it is, inside the bounds of these parameters."""
    start = bounded.at(np.array(fit.model.thawedpars))
    minimum = minimise_within(shared_limits(fit.model), objective_of(fit), start, optimisers)
    fit.model.thawedpars = minimum.parameters.values
    return minimum


def results_of(
    fit: Fit, minimum: Minimum, first_statistic: float, extra: dict[str, Any]
) -> FitResults:
    """Sherpa's kind of results, for a fit that is at this minimum."""
    outcome = minimum.converged, minimum.parameters.values, fit.calc_stat(), minimum.message
    extra = extra | {"nfev": minimum.evaluations}
    with without_a_misleading_q(fit.stat):
        return FitResults(fit, (*outcome, extra), first_statistic, "")


def objective_of(fit: Fit) -> Objective:
    """The residuals of a fit of any statistic, as a function of its free parameters."""
    if isinstance(fit.stat, CountsStat):
        return terms_of(fit).objective(model_function(fit))

    def residuals() -> FloatArray:
        return np.asarray(fit.stat.calc_stat(fit.data, fit.model)[1])

    return Objective(varying(fit.model, residuals, np.nan * residuals()))
