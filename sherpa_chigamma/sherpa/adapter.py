"""A Sherpa fit, as the analyses take it. `spectra.adapter` adds what needs a response."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from sherpa.data import Data
from sherpa.fit import Fit, FitResults
from sherpa.models import Parameter

from ..analysis.adapter import Adapter, DataSet
from ..analysis.checks import warn_of_doubts
from ..analysis.shown import Shown
from ..core import exposures, remedies
from ..core.messages import about
from ..core.times import start_times
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.errors import calibrated_errors
from ..inference.estimates import Estimate
from ..inference.hints import Hints
from ..inference.problem import Prediction, Problem
from ..inference.results import ParameterErrors
from ..numerics.convergence import Minimum
from ..numerics.minimise import Optimiser
from ..numerics.problem import is_same
from . import private
from .bounds import free_parameters, own_limits, shared_limits
from .datasets import members
from .expressions import LARGEST, varying
from .hints import hints_without_responses
from .optimisers import SherpaOptimiser, usual_optimisers
from .parts import components, free_namesake, parameter_of, require_free
from .prediction import (
    by_sherpa,
    is_prepared,
    model_function,
    moved_values,
    pieces_of,
    predicted,
    prepared,
)
from .refining import refine_fit
from .sessions import Target, way_to_the_whole_fit
from .shown import shown
from .simulation import backgrounds_of, simulated, stretch_of
from .solution import results_of, terms_of

_tested: WeakKeyDictionary[Data, set[float]] = WeakKeyDictionary()


class SherpaAdapter(Adapter):
    """A `Fit`, with the session that it came from, if any."""

    way_to_lambda = (
        "Type set_stat('chi2lambda'), or give the Fit stat=Chi2Lambda(), and then "
        "sherpa_chigamma.best_fit()."
    )
    way_to_doubt_gamma = remedies.REFIT_WITH_LAMBDA

    def __init__(self, target: Target) -> None:
        self.target = target
        self.fit = target.fit

    @property
    def is_least_squares(self) -> bool:
        return bool(self.fit.stat.estimator.least_squares)

    @property
    def tested(self) -> set[float]:
        first, _ = members(self.fit.data, self.fit.model)[0]
        return _tested.setdefault(first, set())

    @contextmanager
    def working(self) -> Iterator[None]:
        start = self.fit.model.thawedpars
        terms_of(self.fit)  # so that bad data get our own error
        try:
            with prepared(self.fit):
                yield
        except BaseException:
            self.fit.model.thawedpars = start
            raise

    def problem(self) -> Problem:
        model = self.fit.model
        at, terms, own = free_parameters(model), terms_of(self.fit), by_sherpa(self.fit)
        predict = Prediction(model_function(self.fit) if is_prepared(self.fit) else own, own)
        predict.confirm(at.values)
        return Problem(
            terms,
            predict,
            at,
            declared=own_limits(model),
            units=[each.units for each in model.get_thawed_pars()],
            hints=self.hints(),
            optimisers=self.optimisers(),
            limits=shared_limits(model),
            largest=LARGEST,
        ).settled()

    def hints(self) -> Hints:
        """Where the shapes of the model may lie."""
        return hints_without_responses(self.fit)

    def optimisers(self) -> list[Optimiser]:
        """Those that suit the model."""
        return usual_optimisers()

    def number_of(self, parameter: Parameter | str) -> int:
        found = parameter_of(parameter, self.fit.model)
        require_free(found)
        return int(self.fit.model.get_thawed_pars().index(found))

    def numbers_in_each(self, parameter: Parameter | str) -> list[int]:
        pairs, numbers = members(self.fit.data, self.fit.model), []
        if not isinstance(parameter, str) or "." in parameter:
            parameter = free_namesake(parameter, self.fit.model)  # it may be linked to a shared one
        for data, model in pairs:
            try:
                numbers.append(self.number_of(free_namesake(parameter, model)))
            except ValueError as error:
                if len(pairs) == 1:
                    raise
                raise ValueError(about(data.name, str(error))) from None
        return numbers

    def data_sets(self) -> list[DataSet]:
        spectra = [data for data, _ in members(self.fit.data, self.fit.model)]
        times = start_times([getattr(each, "header", {}) for each in spectra])
        return [
            DataSet(data.name, partial(_of_an_array, piece.function), piece.needs, time)
            for data, piece, time in zip(spectra, pieces_of(self.fit), times, strict=True)
        ]

    def held(self) -> list[Estimate]:
        own = (each for part in components(self.fit.model) for each in part.pars)
        return [
            Estimate(
                float(x.val), note="" if x.link is None else "tied", name=x.fullname, unit=x.units
            )
            for x in own
            if x.frozen and not x.hidden
        ]

    def function_of(self, function: Callable[..., object]) -> Callable[[FloatArray], object]:
        return varying(self.fit.model, function, math.nan)

    def move(self, values: FloatArray) -> None:
        self.fit.model.thawedpars = values

    def result(
        self, minimum: Minimum, errors: ParameterErrors, first_statistic: float
    ) -> FitResults:
        extra = {"covar": errors.covariance}
        return self._kept(results_of(self.fit, minimum, first_statistic, extra))

    def refine(self) -> FitResults:
        fit = self.fit
        start, first_model = free_parameters(fit.model), predicted(fit)
        optimiser = SherpaOptimiser(fit.method)
        minimum = refine_fit(fit, [optimiser], start)
        terms, extra = terms_of(fit), optimiser.extra
        if extra.get("covar") is not None:  # the optimiser saw the statistic in units of 1σ
            extra = extra | {"covar": extra["covar"] / terms.unit}
        results = results_of(fit, minimum, terms.statval(first_model), extra)
        warn_of_doubts(minimum, advice="Start nearer, or use another method.")
        if minimum.converged and not minimum.unidentifiable_at_bound and self.is_least_squares:
            # With very few counts, χ²_γ can come to rest on a spike, where no value means anything.
            found = calibrated_errors(self.problem().solution())
            if names := ", ".join(found.unconstrained + found.nonlinear):
                warn(
                    "refined fit is loose",
                    f"The refined fit hardly determines {names}. Try chi2lambda.",
                )
        if self.target.session is not None:
            self.target.session.set_stat(fit.stat)
        return self._kept(results)

    def _kept(self, results: FitResults) -> FitResults:
        """Results, which any session now has for ``get_fit_results``."""
        if self.target.session is not None:
            results.datasets = self.target.ids
            private.store_results(self.target.session, results)
        return results

    def shown(self) -> list[Shown]:
        return [shown(*pair, self.fit.stat) for pair in members(self.fit.data, self.fit.model)]

    def copy(self) -> Self:
        fit = self.fit
        twin = Fit(*copy.deepcopy((fit.data, fit.model, fit.stat)))
        moved = moved_values(fit.model)
        with np.errstate(all="ignore"):
            is_whole = is_same(by_sherpa(twin)(moved), by_sherpa(fit)(moved))
        if not is_whole:
            raise ValueError(
                "A function in the model reads a parameter or a component from the session, so a "
                "copy of the fit would not follow it. Make that a parameter of the function "
                "itself, and link it. Or use draws(), which needs no copy."
            )
        return type(self)(Target(twin))

    def stretches(self, exposure: Any) -> list[float]:
        found: dict[Data, float] = {}
        for data, own in self._observed(exposure):
            found |= dict.fromkeys([data, *backgrounds_of(data)], stretch_of(data, own))
        return [found[data] for data, _ in members(self.fit.data, self.fit.model)]

    def simulated(self, exposure: Any, rng: np.random.Generator) -> list[Any]:
        models = dict(members(self.fit.data, self.fit.model))
        pairs = self._observed(exposure)
        return [simulated(data, models, stretch_of(data, own), rng) for data, own in pairs]

    def _observed(self, exposure: Any) -> list[tuple[Data, Any]]:
        """Each data set that is no other's background, with its exposure."""
        data_sets = [data for data, _ in members(self.fit.data, self.fit.model)]
        backgrounds = [other for data in data_sets for other in backgrounds_of(data)]
        observed = [data for data in data_sets if data not in backgrounds]
        return list(zip(observed, exposures.for_each(exposure, len(observed)), strict=True))

    @contextmanager
    def allowing_for_backgrounds(self) -> Iterator[None]:
        """A block in which each background that has no model of its own is subtracted."""
        data_sets = [data for data, _ in members(self.fit.data, self.fit.model)]
        changed = [
            data
            for data in data_sets
            if any(other not in data_sets for other in backgrounds_of(data)) and not data.subtracted
        ]
        try:
            for data in changed:
                data.subtracted = True
            yield
        finally:
            for data in changed:
                data.subtracted = False

    def way_to_the_minimum(self) -> str:
        return way_to_the_whole_fit(self.target) or super().way_to_the_minimum()


def _of_an_array(function: Callable[[list[float]], FloatArray], values: FloatArray) -> FloatArray:
    return function(values.tolist())
