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
from ..inference.background import background_level
from ..inference.errors import calibrated_errors
from ..inference.quantities import function_error, propagated_error
from ..inference.simulation import Means
from ..numerics.convergence import Minimum
from ..numerics.problem import Parameters
from ..ogip.selection import group_by_background, regroup
from ..sherpa.bounds import free_parameters
from ..sherpa.datasets import background_scale, fitted_channels
from ..sherpa.optimisers import usual_optimisers
from ..sherpa.poisson import is_modelled
from ..sherpa.prediction import prepared
from ..sherpa.refining import refine_fit
from ..sherpa.sessions import Target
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
        twin = _Twin(share)
        results = []
        for number in share.numbers:
            twin.draw(np.random.default_rng([share.seed, number]))
            results.append([twin.fit(name) for name in twin.names])
    return np.array(results)


class _Twin:
    """A copy of the spectrum, whose counts are drawn from the fit."""

    def __init__(self, share: Share) -> None:
        loaded = share.job.load()
        self.share, self.data = share, loaded.data
        data = self.data
        data.syserror = None  # the simulated counts have none
        self.names = statistic_names(data)
        self.positions = fitted_channels(data)[0]
        for each in (data, *map(data.get_background, data.background_ids)):
            each.exposure *= share.stretch
        self.source = build_model(share.job.fit).source
        self.source.thawedpars = share.truth
        self.model = data.get_full_response()(self.source)
        subject = Subject(Fit(data, self.model, Chi2Gamma()), data, self.source)
        self.flux = energy_flux(subject, self.source, share.job.flux_band([loaded]))
        self.counted: list[DataPHA] = []
        self.modelled: list[tuple[DataPHA, FloatArray]] = []  # with their means
        self.means = self._means(data.eval_model(self.model)[self.positions])
        self.rival = deepcopy(data)  # for wstat, in groups of its own

    def _means(self, source: FloatArray) -> Means:
        """Those of the channels, given the source's. It sorts the backgrounds by their kind."""
        data, stretch = self.data, self.share.stretch
        backgrounds, scales, known = [], [], np.zeros(source.size)
        for key in data.background_ids:
            other = data.get_background(key)
            counts = other.counts[self.positions]
            scale = background_scale(data, key)[self.positions]
            if is_modelled(other):
                other.staterror = other.staterror * np.sqrt(stretch)
                self.modelled.append((other, stretch * np.maximum(counts, 0.0)))
                known += scale * self.modelled[-1][1]
            else:
                level = background_level(scale * counts, scale, np.ones(scale.size))
                self.counted.append(other)
                backgrounds.append(stretch * level / scale)
                scales.append(scale)
        background, scale = np.reshape([backgrounds, scales], (2, -1, source.size))
        mean = source + known + (scale * background).sum(axis=0)
        return Means(mean, background, scale, known, np.zeros(source.size))

    def draw(self, rng: np.random.Generator) -> None:
        def fill(data: DataPHA, values: FloatArray) -> None:
            data.counts = np.zeros(data.size)
            data.counts[self.positions] = values

        for other, mean in self.modelled:  # each scatters as its own errors say
            fill(other, rng.normal(mean, other.staterror[self.positions]))
        drawn = self.means.draw(rng)
        fill(self.data, drawn.counts)
        for other, (counts, _) in zip(self.counted, drawn.backgrounds, strict=True):
            fill(other, counts)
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
