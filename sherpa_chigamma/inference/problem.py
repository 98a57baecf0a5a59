"""The problem: all that an analysis knows of a fit, in whichever framework it was made.

An adapter makes it (`analysis.adapter`). Nothing in it moves the user's model: parameters are
plain arrays of the free values, and the model is a function of those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.types import FloatArray
from ..numerics.convergence import Minimum, check_convergence
from ..numerics.exchange import Exchange, Limit
from ..numerics.minimise import Optimiser
from ..numerics.problem import Function, Objective, Parameters, is_same
from . import limits as counts_limits
from .estimators import LAMBDA
from .hints import Hints
from .solution import Solution, linearise_within
from .terms import Terms

_LEAST_WIDTH = float(np.finfo(np.float32).tiny)  # as both frameworks give their Gaussians


class Prediction:
    """The model's counts in every bin, as a function of a point or of rows of points.

    It takes a `quick` way, until that is found to differ from the framework's `own`.
    """

    def __init__(self, quick: Function, own: Function) -> None:
        self.own = own
        self._function = quick

    def __call__(self, values: FloatArray) -> FloatArray:
        """The counts."""
        return self._function(values)

    @np.errstate(all="ignore")
    def confirm(self, values: FloatArray) -> bool:
        """Whether it gives the framework's own counts at a point.

        If not, it does from now on, in every copy of its problem.
        """
        if self._function is self.own or is_same(self._function(values), self.own(values)):
            return True
        self.give_up()
        return False

    def give_up(self) -> None:
        """Take the framework's own way from now on."""
        self._function = self.own


@dataclass(frozen=True)
class Problem:
    """Counts, a model of them, and its free parameters.

    Attributes
    ----------
    terms : Terms
        The statistic, with the bins of all the data sets and their weights.
    predict : Prediction
        The model in those bins.
    at : Parameters
        The present values, and the bounds that every analysis keeps to.
    declared : Parameters
        The same with only the bounds that the model gives each parameter itself.
    units : sequence of str
        Of the parameters.
    hints : Hints
        Where the search should look.
    optimisers : sequence of Optimiser
        Those that go downhill, in the order in which they are tried.
    limits : sequence of Limit
        On functions of several parameters, which are no bounds on any one.
    largest : float
        The largest value that the framework can give a parameter.
    sky : float
        Known counts in every bin, which `predict` includes but which are not the source's.
    """

    terms: Terms
    predict: Prediction
    at: Parameters
    declared: Parameters
    units: Sequence[str]
    hints: Hints
    optimisers: Sequence[Optimiser]
    limits: Sequence[Limit] = ()
    largest: float = math.inf
    sky: float = 0.0

    @property
    def objective(self) -> Objective:
        """What is minimised."""
        return self.terms.objective(self.predict)

    def statistic(self, values: FloatArray) -> float:
        """Its value at a point, as the user is told it."""
        return self.terms.statval(self.predict(values))

    def moved_to(self, values: FloatArray) -> Self:
        """The same problem at other values, and `settled` there."""
        return self.within(self.at.at(values)).settled()

    def settled(self) -> Self:
        """The same, with the bounds that the hints add at the present values, and inside those.

        An energy that lies in the fitted band stays there, since outside it a line can have any
        strength. A width whose sign changes nothing is positive, or each minimum would be two.
        """
        at = self.at
        values, lower, upper = at.values.copy(), at.lower.copy(), at.upper.copy()
        for k, (low, high) in self.hints.band.items():
            if low <= values[k] <= high and max(lower[k], low) < min(upper[k], high):
                lower[k], upper[k] = max(lower[k], low), min(upper[k], high)
        for k in self.hints.even:
            if np.isinf([lower[k], upper[k]]).all():
                values[k], lower[k] = abs(values[k]), _LEAST_WIDTH
        return self.within(Parameters(at.names, values, lower, upper).at(values))

    def within(self, at: Parameters) -> Self:
        """The same problem at other values and inside other bounds."""
        return replace(self, at=at)

    def by_lambda(self) -> Self:
        """The same counts and model with χ²_λ, and without any weights of a refinement."""
        return replace(
            self, terms=replace(self.terms, estimator=LAMBDA, weights=self.terms.own_weights)
        )

    def for_far_searches(self) -> Self:
        """The same, with no bound beyond the `largest` value, which such a search can reach."""
        lower, upper = np.clip([self.at.lower, self.at.upper], -self.largest, self.largest)
        return self.within(replace(self.at, lower=lower, upper=upper))

    def without_negative_sources(self) -> Self:
        """The same, with a bound of 0 on each amplitude that could make the source negative."""

        def source(values: FloatArray) -> FloatArray:
            return self.predict(values) - self.sky

        return self.within(counts_limits.without_negative_sources(self.terms, source, self.at))

    def solution(self) -> Solution:
        """The fit, made linear about the present values."""
        return linearise_within(self.limits, self.terms, self.predict, self.at)

    def check(self) -> Minimum:
        """Whether the present values are a minimum."""
        exchange = Exchange(self.at, self.limits)
        objective = self.terms.objective(exchange.of(self.predict))
        return check_convergence(objective, exchange.variables)
