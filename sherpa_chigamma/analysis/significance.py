"""Test whether a parameter is 0, by simulating the fit without it (Protassov et al. 2002)."""

import functools
import numbers
import pickle
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..core import remedies
from ..core.messages import Message
from ..core.ranges import MOST_SIMULATIONS
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.limits import without_negative_sources
from ..inference.nested import Component, Hypothesis, NestedFits, felt_strength, without_effect
from ..inference.simulation import Simulator
from ..inference.terms import Terms
from ..numerics.convergence import better
from ..numerics.problem import Function, Parameters
from ..parallel import Workers, spread
from ..sherpa.bounds import free_parameters, within_sherpas_range
from ..sherpa.parts import parameter_of
from ..sherpa.prediction import model_function, prepared
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, is_a_data_set, resolve
from ..sherpa.solution import solution_of, terms_of
from ..spectra import checks
from ..spectra.fitted import spectra_of
from ..spectra.hints import plan_of, set_by_the_user
from ..spectra.lines import ranges_in_data
from .fitting import descent, lowest_minimum
from .simulated import Significance
from .snapshot import Snapshot

_SHARE = 20  # simulations in one task
_AS_GOOD_AS_ZERO = 1e-20  # some of Sherpa's amplitudes stop there
_MISSED = 0.2  # of 1 + Δ: a search that falls shorter than this has missed a valley
_MANY_FAILED = 0.01


def significance(
    parameter: Parameter | str | Sequence[Parameter | str],
    fit: FitOrIds = None,
    *others: Id,
    simulations: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> Significance:
    """Test whether a parameter is 0: whether a line, an absorber or the source itself is real.

    The fit without it is simulated, with its backgrounds, and each simulation is fitted as the
    data are. Parameters that matter only with it, such as a line's energy, are searched over their
    range, inside the fitted band. The parameters are left at the best fit.

    Parameters
    ----------
    parameter : sherpa.models.Parameter or str, or a list of them
        A free parameter, or its name, as in ``line.ampl``. Its bounds say which signs are sought:
        give an emission line a minimum of 0, and an absorption line a maximum of 0. A list, as
        for two lines, asks whether all of them are 0.
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    simulations : int
        The smallest p-value that can be shown is about one over this.
    rng : numpy.random.Generator or int, optional
        The simulations come from a fixed seed unless this is given.

    Returns
    -------
    Significance

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.models import Polynom1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> trend = Polynom1D("trend")
    >>> trend.c1.thaw()
    >>> fit = Fit(Data1D("counts", range(6), [5, 9, 6, 8, 7, 8]), trend, Chi2Lambda())
    >>> significance(trend.c1, fit, simulations=100).pvalue > 0.3
    True
    """
    is_whole = isinstance(simulations, numbers.Real) and simulations % 1 == 0
    if not (is_whole and 1 <= simulations <= MOST_SIMULATIONS):
        raise ValueError(
            f"simulations must be a whole number from 1 to {MOST_SIMULATIONS:,}, "
            f"and not {simulations!r}."
        )
    seed = _seed_of(rng)
    _refuse_parameters_as_ids([fit, *others])
    target = resolve(fit, others)
    chosen = target.fit
    listed = parameter if isinstance(parameter, list | tuple) else [parameter]
    tested = numbers_of(listed, chosen.model)
    checks.before_the_fit(chosen, spectra_of(target))
    with prepared(chosen):
        test = NullTest(chosen, tested, set_by_the_user(chosen))
        result = test.run(int(simulations), seed, Workers(), "Simulating")
        # A model that misses the continuum can make any component significant.
        solution = solution_of(chosen, test.minimum.parameters)
        if solution.model.size > solution.basis.shape[1]:
            checks.tested(chosen, solution)
    chosen.model.thawedpars = test.minimum.parameters.values
    return result


def _seed_of(rng: np.random.Generator | int | None) -> int:
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if rng is None or (isinstance(rng, numbers.Integral) and rng >= 0):
        return int(rng or 0)
    raise TypeError(f"rng must be a numpy.random.Generator or a seed of 0 or more, not {rng!r}.")


def _refuse_parameters_as_ids(ids: Sequence[object]) -> None:
    for each in ids:
        name = each.fullname if isinstance(each, Parameter) else each
        if isinstance(name, str) and "." in name and not is_a_data_set(name):
            raise ValueError(
                f"{name} stands where a data set's id should. To test several parameters at once, "
                "give them in a list, as in significance(['fe.norm', 'fe2.norm'])."
            )


def numbers_of(parameters: Sequence[Parameter | str], model: Model) -> list[int]:
    """The places among a model's free parameters of some that can be tested, or an error."""
    found = [parameter_of(each, model) for each in parameters]
    if not found:
        raise ValueError("The list of parameters to test is empty.")
    for each in found:
        require_testable(each)
    return sorted(set(map(model.get_thawed_pars().index, found)))


def require_testable(parameter: Parameter) -> None:
    """Refuse a parameter that is not free, or cannot be 0."""
    name = parameter.fullname
    if parameter.link is not None:
        raise ValueError(f"{name} is linked to {parameter.link.fullname}. Test that, or unlink it.")
    if parameter.frozen:
        raise ValueError(f"{name} is frozen, so it cannot be tested. Thaw it.")
    if parameter.min > _AS_GOOD_AS_ZERO or parameter.max < -_AS_GOOD_AS_ZERO:
        raise ValueError(
            Message(
                f"{name} cannot be 0: it lies between {parameter.min:g} and {parameter.max:g}.",
                remedies.TEST_A_STRENGTH,
            )
        )


class NullTest:
    """The test of some free parameters of a prepared fit, which it does not move.

    `chosen` are the parameters whose values the user has set.

    Attributes
    ----------
    minimum : Minimum
        The lowest minimum of the whole model.
    """

    def __init__(self, fit: Fit, tested: Sequence[int], chosen: Collection[Parameter]) -> None:
        self._fit = fit
        terms = terms_of(fit)
        predict = model_function(fit)
        at = within_sherpas_range(free_parameters(fit.model))
        at = without_negative_sources(terms, predict, at)
        self._name = ", ".join(at.names[k] for k in tested)
        self._hypothesis = _hypothesis(fit, terms, predict, at, tested, chosen)
        at = self._hypothesis.null.at(at.values)
        self._simulations = _Simulations(terms, predict, self._hypothesis)
        with np.errstate(all="ignore"):
            self._observed = self._simulations.fits.fit(self._simulations.terms)
        if not self._observed.converged:
            raise ValueError(
                Message(
                    f"The fits with and without {self._name} did not converge.",
                    remedies.START_NEARER,
                )
            )
        sought, _ = lowest_minimum(fit, plan_of(fit, at, chosen, seeks_all=False))
        self.minimum = better(descent(fit, at.at(self._observed.values)), sought)
        is_refined = (terms.weights != terms.own_weights).any()
        searched = terms.statval(predict(self._observed.values))
        lowest = terms.statval(predict(self.minimum.parameters.values))
        if searched - lowest > _MISSED * (1 + self._observed.delta) and not is_refined:
            warn(
                "test missed a minimum",
                f"The best fit is lower by {searched - lowest:.3g} than the end of the "
                "search that each simulation gets. The test uses that search, so it may miss a "
                "real component. Narrow the bounds of its parameters, or freeze some.",
            )

    def run(self, simulations: int, seed: int, pool: Workers, label: str | None) -> Significance:
        """Simulate, with a progress bar if it has a `label`."""
        simulate: Callable[[tuple[int, range]], FloatArray] = self._simulations.simulate
        if pool.executor is not None:
            simulate = _Remote(Snapshot(self._fit), self._hypothesis)
        starts = range(0, simulations, _SHARE)
        tasks = [(seed, range(first, min(first + _SHARE, simulations))) for first in starts]
        done = dict(spread(simulate, tasks, pool, label))
        deltas = np.concatenate([done[i] for i in range(len(tasks))])
        result = Significance._of(self._name, self._observed.delta, deltas, seed)
        if result.failed > _MANY_FAILED * simulations:
            warn(
                "failed simulations",
                f"{result.failed} simulations could not be fitted, which makes the p-value too "
                "large. Freeze the parameters that the data hardly determine.",
            )
        return result


def _inside_the_band(at: Parameters, ranges: dict[int, tuple[float, float]]) -> Parameters:
    """The parameters, with some bounded by the fitted band."""
    lower, upper = at.lower.copy(), at.upper.copy()
    for k, (low, high) in ranges.items():
        lower[k], upper[k] = max(lower[k], low), min(upper[k], high)
        if lower[k] >= upper[k]:
            raise ValueError(f"The bounds of {at.names[k]} keep it outside the fitted band.")
    return replace(at, lower=lower, upper=upper).at(at.values)


def _hypothesis(
    fit: Fit,
    terms: Terms,
    predict: Function,
    at: Parameters,
    tested: Sequence[int],
    chosen: Collection[Parameter],
) -> Hypothesis:
    """Fit without the `tested` parameters."""
    null = at
    with np.errstate(all="ignore"):
        for k in tested:
            null = _with_zero(null, k, predict)
        searched = without_effect(terms, predict, null, tested)
        free = fit.model.get_thawed_pars()
        in_band = ranges_in_data(fit)
        energies = {j: in_band[free[j]] for j in searched if free[j] in in_band}
        searched.sort(key=lambda each: each in energies)
        null = _inside_the_band(null, energies)
        start = null.holding_numbers([*tested, *searched])
        if not start.held.all():
            minimum, _ = lowest_minimum(fit, plan_of(fit, start, chosen, seeks_all=False))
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

    def __init__(self, terms: Terms, predict: Function, hypothesis: Hypothesis) -> None:
        # Refined weights belong to the data alone, so the test does without them.
        self.terms, keep = replace(terms, weights=terms.own_weights).kept()
        with np.errstate(all="ignore"):
            self.fits = NestedFits(self.terms, lambda values: predict(values)[keep], hypothesis)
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
    return _Simulations(snapshot.terms, snapshot.predict, pickle.loads(hypothesis))
