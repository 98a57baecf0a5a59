"""Hand a Sherpa `Fit` to `inference`, and its optimisers to the rule of convergence."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np
from sherpa.fit import Fit, FitResults
from sherpa.models import CompositeModel, Model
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

T = TypeVar("T")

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


def within_sherpas_range(at: Parameters) -> Parameters:
    """The parameters with their infinite bounds put back to what Sherpa can hold."""
    lower, upper = np.clip([at.lower, at.upper], -_UNBOUNDED, _UNBOUNDED)
    return replace(at, lower=lower, upper=upper)


def components(model: Model) -> list[Model]:
    """The components of a model, each once however often it stands."""
    return list(dict.fromkeys(each for each in model if not isinstance(each, CompositeModel)))


def varying(model: Model, evaluate: Callable[[], T], invalid: T) -> Callable[[FloatArray], T]:
    """Give `evaluate` as a function of the thawed parameters, which leaves them as they were.

    Its value is `invalid` where a linked parameter would leave its own limits.
    """

    def function(values: FloatArray) -> T:
        start = model.thawedpars
        try:
            # Unlike par.val, this keeps the value that reset() returns to.
            model.thawedpars = values.clip(-_UNBOUNDED, _UNBOUNDED)
            return evaluate()
        except ParameterErr:
            return invalid
        finally:
            model.thawedpars = start

    return function


def model_function(fit: Fit) -> Function:
    """The model in every fitted bin, as a function of the free parameters."""
    return varying(fit.model, lambda: predicted(fit), np.full(terms_of(fit).weights.size, np.nan))


@contextmanager
def prepared(fit: Fit) -> Iterator[None]:
    """Have Sherpa drop the energies that cannot reach the fitted channels, as its own fit does."""
    fit.model.startup(cache=True)
    try:
        yield
    finally:
        fit.model.teardown()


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
