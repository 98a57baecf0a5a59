"""The last fit of one of our fitters, as the analyses take it.

The fitter works in the units of the data. The problem is in those of the model that the user has,
which differ after a fit in place.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.modeling import Model, Parameter

from ..analysis.adapter import Adapter, DataSet
from ..analysis.shown import Shown
from ..core import exposures, progress
from ..core.types import FloatArray, IntArray
from ..inference.estimates import Estimate
from ..inference.estimators import ESTIMATORS
from ..inference.problem import Prediction, Problem
from ..inference.refinement import warn_that_it_is_not_needed
from ..inference.results import ParameterErrors
from ..inference.simulation import drawn_counts
from ..inference.terms import Terms
from ..numerics.convergence import Minimum, check_convergence, differs
from ..numerics.optimisers import powell, trust_region
from ..numerics.problem import Function, by_rows
from .hints import hints_of
from .info import fit_info
from .last_fit import LastFit
from .members import Member
from .shown import shown
from .solving import Solver, with_errors

if TYPE_CHECKING:
    from .fitters import PoissonFitter


class AstropyAdapter(Adapter):
    """A fit of one model, or a joint one. It keeps the `fitter` that made it up to date."""

    way_to_lambda = "Fit with PoissonFitter('lambda')."
    way_to_doubt_gamma = "Fit again with PoissonFitter('lambda') before you doubt the model."

    def __init__(self, last: LastFit, fitter: PoissonFitter | None = None) -> None:
        if not ESTIMATORS[last.settings.statistic].calibrated:
            raise ValueError(
                f"This needs χ²_γ or χ²_λ, and not the statistic {last.settings.statistic!r}. "
                "Fit with Chi2GammaFitter() or PoissonFitter('lambda')."
            )
        if len(last.tasks) > 1:
            raise ValueError(
                "This needs one model, and the fit is of a model set. Fit each member alone."
            )
        if last.is_fitted:
            last.let_go_of_changed_models()
        self._last = last
        self._fitter = fitter
        self._task = last.tasks[0]
        self._factors = last.factors

    @property
    def is_least_squares(self) -> bool:
        return self._last.settings.statistic == "gamma"

    @property
    def tested(self) -> set[float]:
        return self._last.tested

    @contextmanager
    def working(self) -> Iterator[None]:
        last, task, fitter = self._last, self._task, self._fitter
        at, terms, settings, was_fitted = task.parameters, task.terms, last.settings, last.is_fitted
        state = {} if fitter is None else vars(fitter).copy()
        try:
            with progress.watched():
                yield
        except BaseException:
            task.terms, last.settings, last.is_fitted = terms, settings, was_fitted
            if fitter is not None and task.parameters is not at:
                task.move(at.values)
                fitter.__dict__.update(state)
                last.update_models(fitter.fit_info)
            raise

    def problem(self) -> Problem:
        task, factors = self._task, self._factors
        own = task.parameters
        at = replace(
            own, values=factors * own.values, lower=factors * own.lower, upper=factors * own.upper
        )
        predict = Prediction(
            by_rows(lambda values: task.predict(values / factors)),
            by_rows(lambda values: task.by_astropy(values / factors)),
        )
        units = [""] * factors.size
        for data_set, numbers in zip(self._last.data_sets, task.numbers, strict=True):
            for name, k in zip(data_set.members[0].names, numbers, strict=True):
                units[k] = str(getattr(data_set.model, name).unit or "")
        return Problem(
            self._task.terms,
            predict,
            at,
            declared=at,
            units=units,
            hints=hints_of(self._last).times(factors),
            optimisers=[trust_region, powell()],
            sky=self._last.settings.sky,
        ).settled()

    def number_of(self, parameter: Parameter | str) -> int:
        if not isinstance(parameter, Parameter | str):
            kind = type(parameter).__name__
            raise TypeError(f"Give a parameter's name, such as 'amplitude_0', and not {kind}.")
        names = self._task.parameters.names
        if isinstance(parameter, str) and parameter in names:
            return names.index(parameter)
        pairs = zip(self._last.data_sets, self._task.numbers, strict=True)
        for i, (data_set, numbers) in enumerate(pairs):
            model, free = data_set.model, data_set.members[0].names
            for name in model.param_names:
                if isinstance(parameter, str):
                    is_it = parameter == (f"{name}[{i}]" if self._last.is_joint else name)
                else:
                    is_it = parameter is getattr(model, name)
                if is_it and name not in free:
                    raise ValueError(f"{name} is fixed or tied. Free it, and fit again.")
                if is_it:
                    return int(numbers[free.index(name)])
        name = parameter if isinstance(parameter, str) else f"This {parameter.name}"
        raise ValueError(
            f"{name} is not in the fitted model, whose free parameters are {', '.join(names)}."
        )

    def numbers_in_each(self, parameter: Parameter | str) -> list[int]:
        name = parameter.name if isinstance(parameter, Parameter) else parameter
        if not (self._last.is_joint and isinstance(name, str)):
            return [self.number_of(name)]
        name = name.partition("[")[0]
        return [self.number_of(f"{name}[{i}]") for i in range(len(self._task.members))]

    def data_sets(self) -> list[DataSet]:
        def of_member(member: Member, own: IntArray) -> Function:
            return lambda values: member.predict((values / self._factors)[own])

        pairs = zip(self._task.members, self._task.numbers, strict=True)
        return [
            DataSet(self._name_of(i), of_member(member, own), own.tolist())
            for i, (member, own) in enumerate(pairs)
        ]

    def held(self) -> list[Estimate]:
        found = []
        for i, data_set in enumerate(self._last.data_sets):
            model = data_set.model
            suffix = f"[{i}]" if self._last.is_joint else ""
            for name in model.param_names:
                if name not in data_set.members[0].names:
                    each = getattr(model, name)
                    note = "tied" if each.tied else ""
                    found.append(
                        Estimate(
                            value=float(each.value),
                            error=np.nan,
                            lower=np.nan,
                            upper=np.nan,
                            note=note,
                            name=name + suffix,
                            unit=str(each.unit or ""),
                        )
                    )
        return found

    def _name_of(self, i: int) -> str:
        given = self._last.data_sets[i].model.name
        return str(given or (f"Data set {i}" if self._last.is_joint else ""))

    def function_of(self, function: Callable[..., object]) -> Callable[[FloatArray], object]:
        data_sets = self._last.data_sets
        scratch = [each.model.copy() for each in data_sets]

        def evaluate(values: FloatArray) -> object:
            for model, data_set, own in zip(scratch, data_sets, self._task.numbers, strict=True):
                expanded = data_set.members[0].expand((values / self._factors)[own])
                model.parameters = data_set.factors * expanded
            with np.errstate(all="ignore"):
                return function(scratch if self._last.is_joint else scratch[0])

        return evaluate

    def move(self, values: FloatArray) -> None:
        """It never goes up: on a known sky the fit itself may be negative, and lower than ours."""
        objective = self._task.terms.objective(self._task.predict)
        here, there = objective(self._task.parameters.values), objective(values / self._factors)
        if there < here or not differs(here, there):
            self._report(self._checked(values))

    def finish(self, minimum: Minimum) -> Minimum:
        """The integrals over bins are sharpened there, and a fitter that refines does so."""
        checked = self._checked(minimum.parameters.values)
        self._task.nfev += minimum.evaluations
        concluded = Solver("trf", self._task, {}).conclude(checked, self._last.settings.refine)
        self._report(concluded)
        return minimum if concluded is checked else self.problem().check()

    def refine(self) -> Model | list[Model]:
        if not self.is_least_squares:
            warn_that_it_is_not_needed()
        with self.working():
            self._last.settings = replace(self._last.settings, refine=self.is_least_squares)
            self.finish(self.problem().check())
        return self._last.fitted

    def _checked(self, values: FloatArray) -> Minimum:
        """Move the task, and check it there."""
        task = self._task
        task.move(values / self._factors)
        checked = check_convergence(task.terms.objective(task.predict), task.parameters)
        return replace(checked, parameters=task.parameters)

    def _report(self, minimum: Minimum) -> None:
        last, task = self._last, self._task
        info = fit_info(task, minimum, last.settings.method)
        solutions = with_errors(last.settings, [task], info, warns=False)
        last.update_models(info)
        last.is_fitted = True
        if self._fitter is not None:
            self._fitter.fit_info, self._fitter._solutions = info, solutions

    def result(self, minimum: Minimum, errors: ParameterErrors, first_statistic: float) -> Any:
        return self._last.fitted

    def shown(self) -> list[Shown]:
        terms, found = self._task.terms, []
        shares = zip(
            terms.parts, *map(terms.shares, (terms.own_weights, terms.weights)), strict=True
        )
        for i, (data_set, (bins, *weights)) in enumerate(
            zip(self._last.data_sets, shares, strict=True)
        ):
            found.append(
                shown(data_set, self._name_of(i), Terms(terms.estimator, [bins], *weights))
            )
        return found

    def copy(self) -> Self:
        return type(self)(copy.deepcopy(self._last))

    def stretches(self, exposure: Any) -> list[float]:
        return [
            exposures.factor(each) for each in exposures.for_each(exposure, len(self._task.members))
        ]

    def simulated(self, exposure: Any, rng: np.random.Generator) -> list[Any]:
        stretches = self.stretches(1.0 if exposure is None else exposure)
        found = []
        for member, stretch in zip(self._task.members, stretches, strict=True):
            model = member.everywhere()
            fitted = np.arange(model.size)[member.counts.kept]
            counts = drawn_counts(member.bins, fitted, model.reshape(-1), stretch, rng)
            found.append(counts.reshape(model.shape))
        return found

    def way_to_the_minimum(self) -> str:
        return "Call best_fit(fitter) first."
