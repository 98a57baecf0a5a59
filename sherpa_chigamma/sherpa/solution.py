"""Hand a Sherpa `Fit` to `inference`, and its optimisers to the rule of convergence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.optmethods import OptMethod

from ..core.types import FloatArray
from ..inference.solution import Solution, linearise_within
from ..inference.terms import Terms
from ..numerics.convergence import Minimum, check_convergence
from ..numerics.exchange import Exchange
from ..numerics.minimise import Optimiser, minimise
from ..numerics.problem import Objective, Parameters
from .bounds import free_parameters, shared_limits
from .datasets import members
from .expressions import varying
from .prediction import model_function
from .stat import CountsStat, terms_in


def terms_of(fit: Fit) -> Terms:
    """The bins and weights of all the data sets."""
    return Terms.joined([terms_in(fit.stat, data) for data, _ in members(fit.data, fit.model)])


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


def solution_of(fit: Fit, at: Parameters | None = None) -> Solution:
    """The fit, made linear about these parameters or else its current ones."""
    at = at or free_parameters(fit.model)
    return linearise_within(shared_limits(fit.model), terms_of(fit), model_function(fit), at)


def check_fit(fit: Fit) -> Minimum:
    """Whether a fit is at its minimum."""
    exchange = Exchange(free_parameters(fit.model), shared_limits(fit.model))
    return check_convergence(Objective(exchange.of(objective_of(fit).function)), exchange.variables)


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
