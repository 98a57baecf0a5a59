"""Intervals of an astropy fit, in the terms and the units of the model that was returned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from astropy.modeling import Model

from ..core.types import FloatArray
from ..inference.estimates import Estimates
from ..inference.estimators import LAMBDA
from ..inference.quantities import (
    checked_functions,
    checked_percent,
    estimate,
    parameter_quantities,
    users_quantity,
)
from .problem import Problem


@dataclass(frozen=True)
class LastFit:
    """A problem at its minimum, and its model with units.

    `factors` turn each of the problem's parameters into the unit that it has in `model`.
    """

    problem: Problem
    model: Model
    factors: FloatArray

    def intervals(
        self, percent: float, of: Mapping[str, Callable[[Model], object]] | None
    ) -> Estimates:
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
        return estimate(
            terms, lambda values: problem.predict(values / scale), at, quantities, percent
        ).estimates
