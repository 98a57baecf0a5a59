"""Hand a Sherpa `Fit` to `inference`, and its optimisers to the rule of convergence."""

from collections.abc import Callable, Sequence

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.models import Model
from sherpa.optmethods import OptMethod
from sherpa.utils.err import ParameterErr

from ..core.types import FloatArray
from ..inference.solution import Solution, linearise
from ..inference.terms import Terms
from ..numerics.convergence import Minimum, check_convergence
from ..numerics.minimise import Optimiser, minimise
from ..numerics.problem import Function, Objective, Parameters
from .datasets import members
from .stat import CountsStat, terms_in

_UNBOUNDED = 1e38  # Sherpa's largest value stands for no bound


def terms_of(fit: Fit) -> Terms:
    """The bins and weights of all the data sets."""
    return Terms.joined([terms_in(fit.stat, data) for data, _ in members(fit.data, fit.model)])


def predicted(fit: Fit) -> FloatArray:
    """The model in every fitted bin."""
    pairs = members(fit.data, fit.model)
    return np.concatenate([data.eval_model_to_fit(model) for data, model in pairs], dtype=float)


def free_parameters(model: Model) -> Parameters:
    """The thawed parameters of a model, with their soft limits."""
    thawed = model.get_thawed_pars()
    values, lower, upper = (
        np.array([getattr(each, name) for each in thawed], dtype=np.float64)
        for name in ("val", "min", "max")
    )
    return Parameters(
        tuple(each.fullname for each in thawed),
        values,
        np.where(lower < -_UNBOUNDED, -np.inf, lower),
        np.where(upper > _UNBOUNDED, np.inf, upper),
    )


def varying(model: Model, evaluate: Callable[[], FloatArray]) -> Function:
    """Give `evaluate` as a function of the thawed parameters, which leaves them as they were."""

    def function(x: FloatArray) -> FloatArray:
        start = model.thawedpars
        try:
            # Unlike par.val, this keeps the value that reset() returns to.
            model.thawedpars = x.clip(-_UNBOUNDED, _UNBOUNDED)
            return evaluate()
        except ParameterErr:  # a linked parameter has left its own limits
            model.thawedpars = start
            return evaluate() * np.nan
        finally:
            model.thawedpars = start

    return function


def solution_of(fit: Fit) -> Solution:
    """The fit, made linear about its current parameters."""
    predict = varying(fit.model, lambda: predicted(fit))
    return linearise(terms_of(fit), predict, free_parameters(fit.model))


def check_fit(fit: Fit) -> Minimum:
    """Whether a fit is at its minimum."""
    return check_convergence(objective_of(fit), free_parameters(fit.model))


def minimise_fit(
    fit: Fit, methods: Sequence[OptMethod], first: Sequence[Optimiser] = ()
) -> tuple[Minimum, FitResults]:
    """Take a fit of any statistic to its minimum, by the `first` runs and `methods` in turn."""
    own, results = fit.method, None

    def running(method: OptMethod) -> Optimiser:
        def run(_: Objective, start: Parameters, __: int) -> tuple[FloatArray, int]:
            nonlocal results
            fit.method, fit.model.thawedpars = method, start.values
            results = fit.fit()
            return np.array(results.parvals), results.nfev or 1

        return run

    try:
        minimum = minimise(
            objective_of(fit), free_parameters(fit.model), [*first, *map(running, methods)]
        )
    finally:
        fit.method = own
    return minimum, results


def objective_of(fit: Fit) -> Objective:
    """The residuals of a fit of any statistic, as a function of its free parameters."""
    if isinstance(fit.stat, CountsStat):
        return terms_of(fit).objective(varying(fit.model, lambda: predicted(fit)))
    return Objective(varying(fit.model, lambda: fit.stat.calc_stat(fit.data, fit.model)[1]))
