"""Simulated faint sources, and their intervals against a dense grid."""

import functools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from sherpa.astro.data import DataARF, DataPHA, DataRMF
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness.files import chandra_response
from harness.grid import Grid, GridRegion
from harness.problems import adapter_of
from harness.simulation import NINETY, coarse_response
from sherpa_chigamma.analysis.intervals import estimated
from sherpa_chigamma.inference.quantities import parameter_quantities
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.sherpa.parts import components
from sherpa_chigamma.spectra.bands import Band
from sherpa_chigamma.spectra.fluxes import flux_quantities
from sherpa_chigamma.spectra.subjects import Subject
from sherpa_chigamma.xspec.catalogue import set_xsabund

BAND = Band(0.5, 7)

CHANNELS = 512  # which reach 7.5 keV

SHORT = 0.1  # of Δ

FAR = 1e10  # times the best value: what a yardstick must show for an end that is many decades out

# Each is a model, and the true values of its free parameters, with any amplitude at 1.
MODELS = {
    "power law": ("tbabs*powlaw1d", [1, 1.8, 1]),
    "disk": ("tbabs*diskbb", [0.5, 0.6, 1]),
    "blackbody": ("tbabs*bbodyrad", [0.5, 0.4, 1]),
    "power law and disk": ("tbabs*(powlaw1d+diskbb)", [0.5, 1.8, 1e-3, 0.3, 30]),
    "known slope": ("powlaw1d", [1]),
}


class Case(NamedTuple):
    model: str
    counts: float
    background: float = 5  # counts in the source region
    scale: float = 0.2

    def __str__(self):
        return "-".join(map(str, self)).replace(" ", "_")


def empty_spectrum():
    """One with 3C 273's response, whose energies are added up five to one."""
    (edges, matrix), real = coarse_response("3c273"), chandra_response("3c273")[1]
    ones = np.ones(edges.size - 1, dtype=np.uint64)
    bounds = {"e_min": real.e_min[:CHANNELS], "e_max": real.e_max[:CHANNELS]}
    rows = matrix[:CHANNELS].T.ravel()
    rmf = DataRMF("", CHANNELS, edges[:-1], edges[1:], ones, ones, CHANNELS * ones, rows, **bounds)
    data = DataPHA("source", np.arange(1, CHANNELS + 1), np.zeros(CHANNELS), exposure=1, backscal=1)
    data.set_response(DataARF("", edges[:-1], edges[1:], 1.0 * ones), rmf)
    data.set_analysis("energy")
    data.notice(BAND.low, BAND.high)
    return data


class Source:
    """Draws a case's spectra, and fits each from the model's default values."""

    def __init__(self, case):
        self.case, self.data = case, empty_spectrum()
        text, truth = MODELS[case.model]
        self.model = parse(text)
        if "tbabs" in text:
            set_xsabund("angr")
        else:
            self.model.gamma.set(val=1.8, frozen=True)
        self.fit = Fit(self.data, self.data.get_full_response()(self.model), cg.Chi2Lambda())
        self.defaults, self.model.thawedpars = self.model.thawedpars, truth
        factor = case.counts / self.data.eval_model_to_fit(self.fit.model).sum()
        for each in self.model.get_thawed_pars():
            if each.name in ("ampl", "norm"):
                each.val *= factor
        self.mean = self.data.eval_model(self.fit.model)
        self.level = np.full(CHANNELS, case.background / self.data.mask.sum())
        self.quantities = parameter_quantities(adapter_of(self.fit).problem())
        self.quantities += flux_quantities(
            Subject(self.fit, self.data, self.model), self.model, BAND
        )
        values = np.array(self.model.thawedpars)
        self.truth = {each.name: each.function(values) for each in self.quantities}
        if case.background:
            other = DataPHA("background", self.data.channel, np.zeros(CHANNELS), exposure=1)
            other.backscal = 1 / case.scale
            self.data.set_background(other)
            self.data.subtract()

    def draw(self, rng):
        self.data.counts = rng.poisson(self.mean + self.level)
        if self.case.background:
            self.data.get_background().counts = rng.poisson(self.level / self.case.scale)

    def intervals(self, names=None):
        """The 90% intervals, of all the quantities or of some."""
        self.model.thawedpars = self.defaults
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cg.ChiGammaWarning)
            cg.best_fit(self.fit)
            wanted = [each for each in self.quantities if names is None or each.name in names]
            adapter = adapter_of(self.fit)
            with adapter.working():
                return estimated(adapter.move, adapter.problem(), wanted, 90).estimates

    @functools.cached_property
    def grid(self):
        return Grid(self.data, *components(self.model))


def ends_of(estimates):
    """For each end: its name, its estimate, its side, its value, and whether it was warned of."""
    for name, each in estimates.items():
        for side, word, end in ((-1, "lower", each.lower), (1, "upper", each.upper)):
            yield name, each, side, end, f"{word} end failed" in each.note


def tally(verdicts):
    kinds = "right", "short", "falsely open", "open by its area", "undetected", "warned of"
    return {kind: verdicts.count(kind) for kind in kinds}


def against_grid(source):
    """How many ends are right, and how many are not, by a dense grid."""
    estimates = source.intervals()
    region = GridRegion(source.grid, source.fit)
    ceiling = min(source.fit.calc_stat(), region.least) + NINETY
    inner, outer = region.ranges(ceiling - SHORT), region.ranges(ceiling + SHORT)
    verdicts = []
    for name, each, side, end, failed in ends_of(estimates):
        reach, farthest = inner[name][side > 0], outer[name][side > 0]
        if failed:
            verdicts.append("warned of")
        elif not np.isnan(end):
            verdicts.append("short" if side * (reach - end) > 0 else "right")
        elif source.grid.is_unbounded(name, side, farthest, each.value, FAR):
            verdicts.append("right")
        elif "not detected" in each.note:
            verdicts.append("undetected")
        else:
            by_area = side > 0 and "does not converge" in each.note
            verdicts.append("open by its area" if by_area else "falsely open")
    return tally(verdicts)


def simulate(measure, task):
    case, first, size = task
    source, rng = Source(case), np.random.default_rng([zlib.crc32(str(case).encode()), first])
    rows = []
    for _ in range(size):
        source.draw(rng)
        with np.errstate(all="ignore"):
            rows.append(measure(source))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


SINGLE = "power law", "disk", "blackbody"
