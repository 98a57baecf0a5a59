"""The last fit of a fitter: its model's errors, and its intervals in that model's units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..inference.estimators import LAMBDA
from ..inference.intervals import Fitted
from ..inference.quantities import (
    Estimated,
    checked_functions,
    checked_percent,
    estimate,
    parameter_quantities,
    users_quantity,
)
from ..inference.solution import Solution
from ..numerics.convergence import check_convergence
from .components import alike
from .info import fit_info
from .members import Problem
from .solving import Settings, concluded


@dataclass(frozen=True)
class LastFit:
    """A problem at its minimum, and its model with units.

    `factors` turn each of the problem's parameters into the unit that it has in `model`.
    """

    settings: Settings
    problem: Problem
    model: Model
    factors: FloatArray

    def set_errors(self, info: OptimizeResult) -> None:
        """Give the model a covariance matrix, or a set a stack of them; or clear an earlier one."""
        model, names = self.model, list(self.problem.names)
        # The public setter refuses None, and hands out errors by a count that a tie of None upsets.
        model._cov_matrix = model._stds = None
        for name in model.param_names:
            getattr(model, name).std = None
        if not self.settings.calc_uncertainties:
            return
        scale = self.factors[self.problem.free]
        stack = (info.param_cov * np.outer(scale, scale)).reshape(-1, scale.size, scale.size)
        is_one = info.param_cov.ndim == 2
        matrices = [Covariance(each, names) for each in stack]
        errors = [StandardDeviations(each, names) for each in stack]
        model._cov_matrix, model._stds = (matrices[0], errors[0]) if is_one else (matrices, errors)
        for name in names:
            getattr(model, name).std = errors[0][name] if is_one else [e[name] for e in errors]

    def move(self, values: FloatArray) -> tuple[OptimizeResult, list[Solution]]:
        """Move the fit and its model to a minimum that `intervals` met, in the model's units."""
        problem = self.problem
        problem.terms = replace(problem.terms, estimator=LAMBDA)
        problem.move(values / self.factors[problem.free])
        self.model.parameters = self.factors * problem.values
        checked = check_convergence(problem.terms.objective(problem.predict), problem.parameters)
        checked = replace(checked, parameters=problem.parameters)
        infos = [fit_info(problem, checked, self.settings.method)]
        info, solutions = concluded(self.settings, [problem], infos)
        self.set_errors(info)
        return info, solutions

    def intervals(
        self, percent: float, of: Mapping[str, Callable[[Model], object]] | None
    ) -> Estimated:
        """Estimates of the free parameters, and of the functions in `of`."""
        percent = checked_percent(percent)
        problem = self.problem
        scale = self.factors[problem.free]
        own = problem.parameters
        at = replace(
            own, values=scale * own.values, lower=scale * own.lower, upper=scale * own.upper
        )
        scratch = self.model.copy()

        def evaluate(function: Callable[[Model], object], values: FloatArray) -> object:
            scratch.parameters = self.factors * problem.expand(values / scale)
            with np.errstate(all="ignore"):
                return function(scratch)

        units = [str(getattr(scratch, name).unit or "") for name in at.names]
        quantities = parameter_quantities(at, units)
        for name, function in checked_functions(of, at.names).items():
            quantities.append(users_quantity(name, partial(evaluate, function), at))
        # The fitter's χ²_λ takes a negative model for 0, so a search could hide an empty bin under
        # an infinitely deep line. This form is the same where the model is sound, and forbids that.
        terms = replace(problem.terms, estimator=LAMBDA)
        fitted = Fitted(
            terms,
            lambda values: problem.predict(values / scale),
            lambda values: problem.by_astropy(values / scale),
            at,
            alike(self.model, problem.free),
        )
        return estimate(fitted, quantities, percent)
