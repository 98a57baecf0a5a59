"""Simulate spectra like a fitted one, and fit each with every statistic."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from sherpa import stats
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit
from sherpa.optmethods import LevMar
from sherpa.utils.err import EstErr, FitErr

from ..analysis.fitting import descent
from ..core.types import FloatArray
from ..inference.errors import calibrated_errors
from ..inference.quantities import function_error, propagated_error
from ..numerics.convergence import Minimum
from ..numerics.problem import Parameters
from ..ogip.selection import group_by_background, regroup
from ..sherpa.bounds import free_parameters
from ..sherpa.optimisers import usual_optimisers
from ..sherpa.poisson import is_modelled
from ..sherpa.prediction import prepared
from ..sherpa.refining import refine_fit
from ..sherpa.sessions import Target
from ..sherpa.simulation import Twin
from ..sherpa.solution import minimise_fit
from ..sherpa.stat import Chi2Gamma, Chi2Lambda, CountsStat
from ..spectra.adapter import SpectralAdapter
from ..spectra.photons import energy_flux
from ..spectra.subjects import Subject
from .building import build_model
from .options import Job
from .quiet import collected_warnings

OURS = ("chi2gamma", "chi2gamma refined", "chi2lambda")

_BACKGROUND_GROUP = 5  # counts: how wstat's careful users group
_STATS = {
    "chi2gamma": Chi2Gamma,
    "chi2gamma refined": Chi2Gamma,
    "chi2lambda": Chi2Lambda,
    "chi2gehrels": stats.Chi2Gehrels,
    "chi2xspecvar": stats.Chi2XspecVar,
    "chi2modvar": stats.Chi2ModVar,
    "cstat": stats.CStat,
    "wstat": stats.WStat,
    "wstat grouped": stats.WStat,
}


@dataclass(frozen=True)
class Share:
    """A share of the simulations. `stretch` multiplies the exposure."""

    job: Job
    truth: tuple[float, ...]
    stretch: float
    seed: int
    numbers: range


def statistic_names(data: DataPHA) -> list[str]:
    """The statistics that are compared. Sherpa has no likelihood for a modelled background."""
    unfit = ["cstat" if data.subtracted else "wstat"]
    if any(is_modelled(data.get_background(key)) for key in data.background_ids):
        unfit.append("wstat")
    return [name for name in _STATS if not name.startswith(tuple(unfit))]


def run_share(share: Share) -> FloatArray:
    """Results by simulation, statistic, (value, error), and parameter, with the flux last.

    The values of a fit that failed are NaN.
    """
    with collected_warnings():
        trial = _Trial(share)
        results = []
        for number in share.numbers:
            trial.draw(np.random.default_rng([share.seed, number]))
            results.append([trial.fit(name) for name in trial.names])
    return np.array(results)


class _Trial:
    """A copy of the spectrum whose counts are drawn from the fit, and its fits."""

    def __init__(self, share: Share) -> None:
        loaded = share.job.load()
        self.share = share
        self.source = build_model(share.job.fit).source
        self.source.thawedpars = share.truth
        models = {loaded.data: loaded.data.get_full_response()(self.source)}
        self.twin = Twin(loaded.data, models, share.stretch)
        self.data = data = self.twin.data
        self.names = statistic_names(data)
        self.model = data.get_full_response()(self.source)
        subject = Subject(Fit(data, self.model, Chi2Gamma()), data, self.source)
        self.flux = energy_flux(subject, self.source, share.job.flux_band([loaded]))
        self.rival = deepcopy(data)  # for wstat, in groups of its own

    def draw(self, rng: np.random.Generator) -> None:
        self.twin.draw(rng)
        if self.share.job.data.group is not None:
            regroup(self.data, self.share.job.data.group)

    def fit(self, name: str) -> FloatArray:
        """The values and errors that one statistic gives, starting from the truth."""
        self.source.thawedpars = self.share.truth
        data, model = self.data, self.model
        if name == "wstat grouped":
            data = self.rival
            data.counts = self.data.counts
            for key in data.background_ids:
                data.get_background(key).counts = self.data.get_background(key).counts
            group_by_background(data, _BACKGROUND_GROUP)
            model = data.get_full_response()(self.source)
        if data.background_ids:
            data.subtracted = not name.startswith("wstat")
        fit = Fit(data, model, _STATS[name](), LevMar(maxfev=1))
        failed = np.full((2, len(self.share.truth) + 1), np.nan)
        try:
            if name not in OURS:
                fit.fit()  # one step, since only Sherpa's own fit knows what it would refuse
                fit.method = LevMar()
            minimum = _minimum(fit, name)
        except FitErr:  # as when one of Sherpa's statistics meets a bin whose error is 0
            return failed
        if not minimum.converged:
            return failed
        at = minimum.parameters
        fit.model.thawedpars = at.values
        values = [*at.values, self.flux(at.values)]
        return np.array([values, _errors(fit, at, self.flux)])


def _minimum(fit: Fit, name: str) -> Minimum:
    """The one that the truth leads to, with the statistic of this name."""
    adapter = SpectralAdapter(Target(fit))
    with prepared(fit):
        if name == "chi2gamma refined":
            return refine_fit(fit, usual_optimisers(), free_parameters(fit.model))
        if name in OURS:
            return descent(adapter.problem())
        return minimise_fit(fit, adapter.optimisers(), free_parameters(fit.model))


def _errors(fit: Fit, at: Parameters, flux: Callable[[FloatArray], float]) -> list[float]:
    """Of the parameters and the flux. Ours are calibrated, and the others are ``covar``'s."""
    if isinstance(fit.stat, CountsStat):
        solution = SpectralAdapter(Target(fit)).problem().solution()
        errors = calibrated_errors(solution)
        return [*errors.errors, function_error(flux, solution)]
    size, found = len(fit.model.thawedpars), None
    with suppress(EstErr):  # it refuses a poor fit, which is then a fit with no errors
        found = fit.est_errors().extra_output
    covariance = np.full((size, size), np.nan if found is None else found, dtype=np.float64)
    steps = 1e-3 * np.sqrt(np.nan_to_num(np.abs(np.diag(covariance)), nan=1e-60))
    return [*np.sqrt(np.diag(covariance)), propagated_error(flux, at, covariance, steps)]
