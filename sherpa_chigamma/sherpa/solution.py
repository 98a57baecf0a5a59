"""Hand a Sherpa `Fit` to `inference`, and its optimisers to the rule of convergence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.models import Model
from sherpa.optmethods import OptMethod

from ..core.types import FloatArray
from ..inference.solution import Solution, linearise
from ..inference.terms import Terms
from ..numerics.convergence import Minimum, check_convergence
from ..numerics.minimise import Optimiser, minimise
from ..numerics.problem import Objective, Parameters
from .datasets import members
from .expressions import UNBOUNDED, varying
from .prediction import model_function
from .stat import CountsStat, terms_in


def terms_of(fit: Fit) -> Terms:
    """The bins and weights of all the data sets."""
    return Terms.joined([terms_in(fit.stat, data) for data, _ in members(fit.data, fit.model)])


def free_parameters(model: Model) -> Parameters:
    """The thawed parameters of a model, with their soft limits. It must have some."""
    thawed = model.get_thawed_pars()
    if not thawed:
        raise ValueError("The model has no free parameters. Thaw one.")
    values, lower, upper = (
        np.array([getattr(each, name) for each in thawed], dtype=np.float64)
        for name in ("val", "min", "max")
    )
    return Parameters(
        tuple(each.fullname for each in thawed),
        values,
        np.where(lower < -UNBOUNDED, -np.inf, lower),
        np.where(upper > UNBOUNDED, np.inf, upper),
    )


def within_sherpas_range(at: Parameters) -> Parameters:
    """The parameters with their infinite bounds put back to what Sherpa can hold."""
    lower, upper = np.clip([at.lower, at.upper], -UNBOUNDED, UNBOUNDED)
    return replace(at, lower=lower, upper=upper)


@contextmanager
def moved_to(fit: Fit, parameters: Parameters) -> Iterator[None]:
    """Move a fit to these parameters, and back again if the block raises an error."""
    start = fit.model.thawedpars
    try:
        fit.model.thawedpars = parameters.values
        yield
    except BaseException:
        fit.model.thawedpars = start
        raise


def solution_of(fit: Fit) -> Solution:
    """The fit, made linear about its current parameters."""
    return linearise(terms_of(fit), model_function(fit), free_parameters(fit.model))


def check_fit(fit: Fit) -> Minimum:
    """Whether a fit is at its minimum."""
    return check_convergence(objective_of(fit), free_parameters(fit.model))


def minimise_fit(fit: Fit, methods: Sequence[OptMethod]) -> tuple[Minimum, FitResults]:
    """The minimum by Sherpa's own ``fit``, with `methods` in turn; and the last results."""
    own = fit.method
    results = []

    def running(method: OptMethod) -> Optimiser:
        def run(objective: Objective, start: Parameters, budget: int) -> tuple[FloatArray, int]:
            fit.method = method
            fit.model.thawedpars = start.values
            results.append(fit.fit())
            return np.array(results[-1].parvals), results[-1].nfev or 1

        return run

    try:
        minimum = minimise(objective_of(fit), free_parameters(fit.model), [*map(running, methods)])
    finally:
        fit.method = own
    return minimum, results[-1]


def objective_of(fit: Fit) -> Objective:
    """The residuals of a fit of any statistic, as a function of its free parameters."""
    if isinstance(fit.stat, CountsStat):
        return terms_of(fit).objective(model_function(fit))

    def residuals() -> FloatArray:
        return np.asarray(fit.stat.calc_stat(fit.data, fit.model)[1])

    return Objective(varying(fit.model, residuals, np.nan * residuals()))
