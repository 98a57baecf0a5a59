"""Profile intervals of χ²_λ, for the parameters and the fluxes."""

from collections.abc import Mapping
from contextlib import suppress
from operator import itemgetter

import numpy as np
from scipy import optimize, special
from sherpa.estmethods import Confidence
from sherpa.fit import Fit
from sherpa.models import Model
from sherpa.optmethods import LevMar
from sherpa.utils.err import SherpaErr

from ..core.statistics import STATISTICS
from ..core.types import FloatArray
from ..core.warning import warn
from ..numerics.convergence import TOLERANCE
from ..numerics.problem import Function
from ..numerics.profile import LowerMinimum, Profiler, sigmas
from ..sherpa.solution import free_parameters, objective_of, terms_of
from .minimise import reach_minimum

_RESTARTS = 5
_MOST_FOR_CONF = 3  # free parameters
_FEW_COUNTS = 10
_CLOSE_ENOUGH = 1e-3  # of the statistic, in each refit: a tenth of conf's own tolerance

Ends = dict[str, tuple[float, float]]


def intervals(fit: Fit, fluxes: Mapping[str, Function], percent: float) -> Ends:
    """The ends of each interval, NaN where it is open. A lower minimum on the way moves the fit."""
    _warn_of_few_counts(fit, percent)
    for _ in range(_RESTARTS):
        try:
            return _ends(fit, fluxes, sigmas(percent))
        except LowerMinimum as found:
            (fit.model.thawedpars,) = found.args
            reach_minimum(fit)
    raise ValueError("lower minima keep turning up, so there are no intervals. Freeze a parameter.")


def _warn_of_few_counts(fit: Fit, percent: float) -> None:
    """Below a few counts in all, a profile's upper end is too low. Say by how much."""
    counts = sum(bins.counts.sum() for bins in terms_of(fit).parts)
    if counts < _FEW_COUNTS:
        exact = special.gammaincinv(counts + 1, 0.5 + percent / 200)
        rise = sigmas(percent) ** 2
        profile = optimize.brentq(
            lambda m: STATISTICS["lambda"].terms(np.array(counts), np.array(m)) - rise,
            counts + 1e-9,
            2 * exact,
        )
        warn(
            f"With only {counts:.0f} counts, upper limits from a profile are too tight. The exact "
            f"Poisson limit is {exact:.2f} counts, background included. With no background, "
            f"multiply the upper ends of the flux and the amplitude by {exact / profile:.2f}."
        )


def _ends(fit: Fit, fluxes: Mapping[str, Function], level: float) -> Ends:
    at = free_parameters(fit.model)
    profiler = Profiler(objective_of(fit).function, at)
    quantities = {name: itemgetter([k]) for k, name in enumerate(at.names)} | dict(fluxes)
    known: Ends = {}
    # With more parameters, or at a bound, conf's refits are slow and can stop short.
    if len(at.names) <= _MOST_FOR_CONF and not profiler.at_bound:
        known = dict(zip(at.names, _by_conf(fit, level, profiler.least), strict=True))
    ends = {}
    for name, quantity in quantities.items():
        pairs = zip((-1.0, 1.0), known.get(name, (np.nan, np.nan)), strict=True)
        low, high = (e if np.isfinite(e) else profiler.end(quantity, level, s) for s, e in pairs)
        ends[name] = float(low), float(high)
    return ends


class _Remembering(LevMar):
    """Does each refit of ``conf`` once. Its root finder can ask for each three times."""

    def __init__(self, model: Model, ftol: float) -> None:
        self.free = model.get_thawed_pars()
        self.done: dict[object, tuple[object, ...]] = {}
        super().__init__(ftol=ftol)

    def fit(
        self, statfunc: Function, pars: FloatArray, *args: object, **kwargs: object
    ) -> tuple[object, ...]:
        held = tuple(par.val if par.frozen else None for par in self.free)
        if (key := (held, tuple(pars))) not in self.done:
            self.done[key] = super().fit(statfunc, pars, *args, **kwargs)
        return self.done[key]


def _by_conf(fit: Fit, level: float, least: float) -> list[tuple[float, float]]:
    """The ends that Sherpa's ``conf`` finds, and NaN for the others."""
    start, method = fit.model.thawedpars, Confidence()
    method.config.update(sigma=level, soft_limits=True, parallel=False, max_rstat=np.inf)
    fit.method = _Remembering(fit.model, ftol=_CLOSE_ENOUGH / (least + 1.0))
    fit.estmethod, offsets = method, np.full((2, len(start)), np.nan)
    with suppress(SherpaErr), np.errstate(all="ignore"):  # as with no degrees of freedom
        found = fit.est_errors()
        offsets = np.array([found.parmins, found.parmaxes], dtype=np.float64)
    if fit.calc_stat() < least - 2 * TOLERANCE:
        raise LowerMinimum(fit.model.thawedpars)
    moved, fit.model.thawedpars = fit.model.thawedpars, start
    return list(zip(*(offsets + moved), strict=True))
