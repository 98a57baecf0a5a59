"""What one run of a fitter minimises: one model's statistic, or the sum of several data sets'."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..core.types import FloatArray
from ..inference.estimators import Estimator
from ..inference.solution import Solution, linearise
from ..inference.terms import Terms
from ..numerics.problem import Parameters
from .members import Member


class Task:
    """Some `members`, as functions of their free parameters together.

    In a joint fit, a parameter that is not `shared` has its data set's number after its name, as
    in ``amplitude_0[1]``. A shared one starts from its first value, inside all its bounds.

    Attributes
    ----------
    parameters : Parameters
        The free ones, as they now stand.
    numbers : list of ndarray
        For each member, the numbers of its own among those.
    """

    def __init__(
        self, members: Sequence[Member], estimator: Estimator, shared: Collection[str] | None = None
    ) -> None:
        self.members = members
        self.is_joint = shared is not None
        self.parameters = members[0].parameters
        self.numbers = [np.arange(self.parameters.values.size)]
        if shared is not None:
            self._join(shared)
        weights = np.concatenate([each.counts.weights for each in members])
        self.terms = Terms(estimator, [each.bins for each in members], weights, weights)
        self.terms.check_estimate()
        self.info: dict[str, Any] = {}  # what the method last reported
        self.nfev = 0
        self.clear_solution: Solution | None = None  # which the check of an easy fit leaves

    def _join(self, shared: Collection[str]) -> None:
        rows: dict[str, tuple[float, float, float]] = {}
        self.numbers = []
        for i, member in enumerate(self.members):
            at = member.parameters
            names = [name if name in shared else f"{name}[{i}]" for name in at.names]
            for name, value, lower, upper in zip(names, at.values, at.lower, at.upper, strict=True):
                first, least, most = rows.get(name, (value, lower, upper))
                rows[name] = first, max(least, lower), min(most, upper)
                if rows[name][1] > rows[name][2]:
                    raise ValueError(f"{name} is shared, but no value is inside all its bounds.")
            self.numbers.append(np.array([list(rows).index(name) for name in names], dtype=np.intp))
        values, lower, upper = np.reshape(list(rows.values()), (-1, 3)).T
        self.parameters = Parameters(tuple(rows), values, lower, upper).at(values)
        self.move(self.parameters.values)

    def move(self, x: FloatArray) -> None:
        """Take `x` as the free parameters."""
        self.parameters = self.parameters.at(x)
        for member, own in zip(self.members, self.numbers, strict=True):
            member.values = member.expand(self.parameters.values[own])
        self.clear_solution = None

    def predict(self, x: FloatArray) -> FloatArray:
        """The expected counts in the bins that are fitted."""
        if not self.is_joint:
            return self.members[0].predict(x)
        pairs = zip(self.members, self.numbers, strict=True)
        return np.concatenate([member.predict(x[own]) for member, own in pairs])

    def by_astropy(self, x: FloatArray) -> FloatArray:
        """The same, with each model evaluated whole, as astropy's own fitters do it."""
        pairs = zip(self.members, self.numbers, strict=True)
        return np.concatenate([member.by_astropy(x[own]) for member, own in pairs])

    @property
    def has_derivatives(self) -> bool:
        """Whether the one model has derivatives of its own."""
        return not self.is_joint and self.members[0].has_derivatives

    def sharpen(self) -> tuple[bool, bool]:
        """Make each integral over bins accurate here. Says whether any changed, and all are."""
        found = [m.integral.sharpen(m.values) for m in self.members if m.integral is not None]
        return any(changed for changed, _ in found), all(accurate for _, accurate in found)

    def solution(self) -> Solution:
        """The fit, made linear about its present parameters."""
        return self.clear_solution or linearise(self.terms, self.predict, self.parameters)
