"""Test whether a parameter is 0, by simulating the fit without it (Protassov et al. 2002)."""

import functools
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core import remedies
from ..core.messages import Message
from ..core.types import FloatArray
from ..inference.nested import Component, Hypothesis, NestedFits, felt_strength, without_effect
from ..inference.plans import plan_of
from ..inference.problem import Problem
from ..inference.simulation import Simulator
from ..numerics.convergence import better
from ..numerics.problem import Function, Parameters
from ..parallel import Workers
from . import checks
from .adapter import Adapter
from .fitting import at_a_minimum, descent, lowest_minimum
from .simulated import Significance
from .simulating import Simulate, checked_simulations, seed_of, test_by, warn_if_missed
from .snapshot import Snapshot

_AS_GOOD_AS_ZERO = 1e-20  # some of Sherpa's amplitudes stop there


def significance(
    adapter: Adapter, parameter: object, simulations: int, rng: np.random.Generator | int | None
) -> Significance:
    """The public function of that name."""
    simulations, seed = checked_simulations(simulations), seed_of(rng)
    listed = parameter if isinstance(parameter, list | tuple) else [parameter]
    if not listed:
        raise ValueError("The list of parameters to test is empty.")
    tested = sorted(set(map(adapter.number_of, listed)))
    with adapter.working():
        problem = adapter.problem()
        at = problem.declared
        for k in tested:
            require_room_for_zero(at.names[k], at.lower[k], at.upper[k])
        checks.before_the_fit(adapter, problem)
        test = NullTest(adapter, at_a_minimum(problem), tested)
        result = test.run(simulations, seed, Workers(), "Simulating")
        # A model that misses the continuum can make any component significant.
        solution = problem.within(test.minimum.parameters).solution()
        if solution.model.size > solution.basis.shape[1]:
            checks.tested(adapter, solution)
        adapter.move(test.minimum.parameters.values)
    return result


def require_room_for_zero(name: str, least: float, most: float) -> None:
    """Refuse to test a parameter whose bounds keep it from 0."""
    if least > _AS_GOOD_AS_ZERO or most < -_AS_GOOD_AS_ZERO:
        cause = f"{name} cannot be 0: it lies between {least:g} and {most:g}."
        raise ValueError(Message(cause, remedies.TEST_A_STRENGTH))


class NullTest:
    """The test of some free parameters of a fit, which it does not move.

    Attributes
    ----------
    minimum : Minimum
        The lowest minimum of the whole model.
    """

    def __init__(self, adapter: Adapter, problem: Problem, tested: Sequence[int]) -> None:
        self._adapter = adapter
        problem = problem.for_far_searches().without_negative_sources()
        terms = problem.terms
        self._name = ", ".join(problem.at.names[k] for k in tested)
        self._hypothesis = _hypothesis(problem, tested)
        problem = problem.within(self._hypothesis.null.at(problem.at.values))
        self._simulations = _Simulations(problem, self._hypothesis)
        with np.errstate(all="ignore"):
            self._observed = self._simulations.fits.fit(self._simulations.terms)
        if not self._observed.converged:
            raise ValueError(
                Message(
                    f"The fits with and without {self._name} did not converge.",
                    remedies.START_NEARER,
                )
            )
        sought, _ = lowest_minimum(problem, plan_of(problem, any_sign=True))
        self.minimum = better(descent(problem.moved_to(self._observed.values)), sought)
        is_refined = (terms.weights != terms.own_weights).any()
        searched = problem.statistic(self._observed.values)
        lowest = problem.statistic(self.minimum.parameters.values)
        if not is_refined:
            warn_if_missed(searched - lowest, self._observed.delta)

    def run(self, simulations: int, seed: int, pool: Workers, label: str | None) -> Significance:
        """Simulate, and show the progress if it has a `label`."""
        simulate: Simulate = self._simulations.simulate
        if pool.executor is not None:
            simulate = _Remote(Snapshot(self._adapter), self._hypothesis)
        return test_by(simulate, self._name, self._observed.delta, simulations, seed, pool, label)


def _inside_the_band(at: Parameters, ranges: dict[int, tuple[float, float]]) -> Parameters:
    """The parameters, with some bounded by the fitted band."""
    lower, upper = at.lower.copy(), at.upper.copy()
    for k, (low, high) in ranges.items():
        lower[k], upper[k] = max(lower[k], low), min(upper[k], high)
        if lower[k] >= upper[k]:
            raise ValueError(f"The bounds of {at.names[k]} keep it outside the fitted band.")
    return replace(at, lower=lower, upper=upper).at(at.values)


def _hypothesis(problem: Problem, tested: Sequence[int]) -> Hypothesis:
    """Fit without the `tested` parameters."""
    terms, predict, at = problem.terms, problem.predict, problem.at
    null = at
    with np.errstate(all="ignore"):
        for k in tested:
            null = _with_zero(null, k, predict)
        searched = without_effect(terms, predict, null, tested)
        ranges = problem.hints.ranges_of_places
        places = {j: ranges[j] for j in searched if j in ranges}
        searched.sort(key=lambda each: each in places)
        null = _inside_the_band(null, places)
        without = problem.within(null.holding_numbers([*tested, *searched]))
        if not without.at.held.all():
            minimum, _ = lowest_minimum(without, plan_of(without, any_sign=True))
            null = null.at(minimum.parameters.values)
        components = []
        for k in tested:
            others = [j for j in tested if j != k]
            theirs = without_effect(terms, predict, null, others) if others else []
            own = tuple(j for j in searched if j not in theirs)
            components.append(Component(k, own, felt_strength(terms, predict, null, k)))
    unplaced = set(searched).difference(*(each.searched for each in components))
    if unplaced:
        raise ValueError(
            f"{at.names[min(unplaced)]} has no effect with any one of the tested parameters alone, "
            "so it cannot be searched. Freeze it, or start each component inside the band."
        )
    return Hypothesis(null, tuple(components))


def _with_zero(at: Parameters, k: int, predict: Function) -> Parameters:
    values = at.values.copy()
    values[k] = 0.0
    null = at.at(values)
    if abs(null.values[k]) > _AS_GOOD_AS_ZERO:
        raise ValueError(
            f"{at.names[k]} cannot be 0: a parameter that is linked to it has a limit."
        )
    if not np.isfinite(predict(null.values)).all():
        raise ValueError(f"{at.names[k]} cannot be 0: the model is not finite there.")
    return null


class _Simulations:
    """Draws counts from the null fit, and finds their Δ."""

    def __init__(self, problem: Problem, hypothesis: Hypothesis) -> None:
        terms, predict = problem.terms, problem.predict
        # Refined weights belong to the data alone, so the test does without them.
        self.terms, keep = replace(terms, weights=terms.own_weights).kept()
        with np.errstate(all="ignore"):
            self.fits = NestedFits(
                self.terms, lambda values: predict(values)[..., keep], hypothesis
            )
        self._simulator = Simulator(self.terms, self.fits.null_model)

    @np.errstate(all="ignore")
    def simulate(self, task: tuple[int, range]) -> FloatArray:
        """Δ for these numbers, or NaN. Each has its own stream, however the work is shared out."""
        seed, wanted = task
        deltas = np.full(len(wanted), np.nan)
        for i, number in enumerate(wanted):
            outcome = self.fits.fit(self._simulator.draw(np.random.default_rng([seed, number])))
            if outcome.converged:
                deltas[i] = outcome.delta
        return deltas


@dataclass(frozen=True)
class _Remote:
    """The same work in another process, which sets it up only once."""

    snapshot: Snapshot
    hypothesis: Hypothesis

    def __call__(self, task: tuple[int, range]) -> FloatArray:
        return _simulations_of(self.snapshot, pickle.dumps(self.hypothesis)).simulate(task)


@functools.lru_cache(1)
def _simulations_of(snapshot: Snapshot, hypothesis: bytes) -> _Simulations:
    return _Simulations(snapshot.problem, pickle.loads(hypothesis))
