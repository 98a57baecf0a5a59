"""Simulated spectra of a power law, and what each statistic makes of them."""

import copy
import functools
import logging
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.data import Data1DInt
from sherpa.fit import Fit
from sherpa.models import ArithmeticModel, CompositeModel, Gauss1D, PowLaw1D
from sherpa.stats import CStat, WStat

import sherpa_chigamma as cg
from harness.files import chandra_response
from harness.problems import solution_of
from sherpa_chigamma.inference.errors import calibrated_errors
from sherpa_chigamma.inference.goodness import goodness
from sherpa_chigamma.ogip.selection import group_by_background

BAND = (0.5, 7.0)
NINETY = 2.706  # the change in χ²_λ for a 90% interval, or for a one-sided 95% one


@dataclass(frozen=True)
class Case:
    source: float
    background: float = 0  # counts in the source region
    scale: float = 0
    shape: str = "flat"  # or "steep" (as channel^−1.5), or "sky"
    groups: str | int = "none"  # or "paper", "fixed" (15 expected counts), or so many observed
    line: float = 0  # keV; a line of 120 counts that the fitted model lacks
    limit: bool = False  # the slope is frozen, and only the upper limit is studied
    error: float | None = None  # of a modelled background B, over √B; None for counts
    response: str = "3c273"

    def __str__(self):
        extra = f"-line{self.line:g}" * bool(self.line) + "-limit" * self.limit
        extra += "" if self.error is None else f"-error{self.error:g}"
        return (
            f"{self.source:g}-{self.background:g}-{self.scale:g}-{self.shape}-{self.groups}{extra}"
        )


@functools.cache
def coarse_response(name):
    """The edges of a real response's energies, five bins to one; and its matrix on those."""
    arf, rmf = chandra_response(name)
    block = np.arange(arf.specresp.size) // 5
    columns = [rmf.apply_rmf(arf.specresp * (block == i)) / np.sum(block == i) for i in set(block)]
    return np.append(arf.energ_lo[::5], arf.energ_hi[-1]), 1e4 * np.transpose(columns).copy()


class Folded(CompositeModel, ArithmeticModel):
    """A source through `coarse_response`, which is several times as quick as through the RMF."""

    def __init__(self, response, source):
        (self.edges, self.matrix), self.source = coarse_response(response), source
        super().__init__(source.name, (source,))

    def calc(self, p, *args, **kwargs):
        return self.matrix @ self.source.calc(p, self.edges[:-1], self.edges[1:])


class Simulator:
    """Draws a case's spectra, and makes the Sherpa fit of each, starting from the truth."""

    def __init__(self, case):
        self.case, self.source = case, PowLaw1D()
        self.source.cache = 0
        if case.groups == "paper":
            edges = np.linspace(0.095, 0.845, 16)
            self.data = Data1DInt("paper", edges[:-1], edges[1:], np.zeros(15))
            self.band, self.fold = (0.095, 0.845), lambda model: model
        else:
            self.data = self._spectrum()
            self.band, self.fold = BAND, functools.partial(Folded, case.response)
        self.source.gamma = 2.0 if case.groups == "paper" else 1.8
        self.model = self.fold(self.source)
        self.unit = 1 / self.data.eval_model_to_fit(self.model).sum()  # the amplitude of a count
        self.source.ampl = case.source * self.unit
        self.truth = self.source.thawedpars
        self.mean = self.data.eval_model(self.model)
        self.level = case.background * self._background_shape()
        self.line = Gauss1D()
        self.line.pos, self.line.fwhm = case.line or 3.0, 0.1
        self.line.pos.freeze(), self.line.fwhm.freeze()
        self.line.ampl.min = 0
        if case.line:
            self.mean += 120 * self._share(self.data.eval_model(self.fold(self.line)))
        if case.groups == "fixed":
            self.data.counts = self.data.eval_model(self.model) + self.level
            self.data.group_counts(15)
        if case.scale:
            self.rival = copy.deepcopy(self.data)
            self.rival.ungroup(), self.rival.unsubtract()

    def _spectrum(self):
        channels = np.arange(1, 1025)
        data = DataPHA("source", channels, np.zeros(1024), exposure=1e4, backscal=1.0)
        data.set_response(*chandra_response(self.case.response))
        if self.case.scale:
            shared = {"exposure": 1e4, "backscal": 1 / self.case.scale}
            data.set_background(DataPHA("background", channels, np.ones(1024), **shared))
            data.subtract()
        data.set_analysis("energy")
        data.notice(*BAND)
        return data

    def _share(self, values):
        return values / self.data.apply_filter(values).sum()

    def _background_shape(self):
        flat = self._share(
            np.arange(1, self.data.size + 1) ** (-1.5 * (self.case.shape == "steep"))
        )
        if self.case.shape != "sky":
            return flat
        sky = PowLaw1D()
        sky.gamma = 2.2
        return 0.6 * self._share(self.data.eval_model(self.fold(sky))) + 0.4 * flat

    def draw(self, rng):
        by_counts = isinstance(self.case.groups, int)
        if by_counts:
            self.data.ungroup()
        self.data.set_dep(rng.poisson(self.mean + self.level).astype(float))
        if self.case.error is not None:
            background = self.data.get_background()
            background.staterror = self.case.error * np.sqrt(self.level)
            background.counts = rng.normal(self.level, background.staterror)
        elif self.case.scale:
            self.data.get_background().counts = rng.poisson(self.level / self.case.scale)
        if by_counts:
            self.data.group_counts(self.case.groups)

    def fit(self, stat, data=None):
        """The fit and its results."""
        self.source.thawedpars = self.truth
        fit = Fit(data or self.data, self.model, stat)
        return fit, fit.fit()

    def ratios(self):
        """The slope and the energy flux, over their true values."""

        def both(gamma, ampl):
            rise = 2 - gamma or 1e-9
            return np.array([gamma, ampl * np.diff(np.power(self.band, rise))[0] / rise])

        return both(*self.source.thawedpars) / both(*self.truth)

    def covered(self, errors):
        """Whether the 1σ interval of each parameter holds the truth. No error is a miss."""
        errors = np.array(errors, dtype=float)
        return np.abs(np.subtract(self.source.thawedpars, self.truth)) <= errors


def gamma_row(simulator):
    fit, results = simulator.fit(cg.Chi2Gamma())
    solution = solution_of(fit)  # once, where each public function would make its own
    row = {"gamma p": goodness(solution).pvalue, "Q": results.qval, "gamma": simulator.ratios()}
    if simulator.case.line:
        return row
    row["curvature"] = simulator.covered(np.sqrt(np.diag(results.covar)))
    row["calibrated"] = simulator.covered(calibrated_errors(solution).errors)
    results = cg.refine(fit)
    row["refined covar"] = simulator.covered(np.sqrt(np.diag(results.covar)))
    return row | {"refined": simulator.ratios()}


def lambda_row(simulator):
    fit, results = simulator.fit(cg.Chi2Lambda())
    source, row = (
        simulator.source,
        {"lambda": simulator.ratios(), "lambda p": goodness(solution_of(fit)).pvalue},
    )
    if simulator.case.line:
        return row
    # conf's interval holds the truth exactly when the profile there is within its level.
    row["profile"] = []
    for parameter, true in zip((source.gamma, source.ampl), simulator.truth, strict=True):
        source.thawedpars = results.parvals
        parameter.set(val=true, frozen=True)
        row["profile"].append(fit.fit().statval - results.statval)
        parameter.thaw()
    if simulator.case.groups == "none":
        row["line"] = drop_with_a_line(simulator, fit, results)
    return row


def drop_with_a_line(simulator, fit, results):
    """How much a line at a known energy lowers a fit's statistic."""
    simulator.source.thawedpars, simulator.line.ampl = results.parvals, 10 * simulator.unit
    with_line = Fit(fit.data, simulator.fold(simulator.source + simulator.line), fit.stat)
    return results.statval - with_line.fit().statval


def rival_row(simulator):
    """Cstat or, with a background, wstat: on the same bins, and grouped to 5 background counts."""
    data = simulator.data
    if not simulator.case.scale:
        simulator.fit(CStat())
        return dict.fromkeys(("rival", "careful"), simulator.ratios())
    data.unsubtract()
    simulator.fit(WStat())
    data.subtract()
    row, rival = {"rival": simulator.ratios()}, simulator.rival
    rival.counts, rival.get_background().counts = data.counts, data.get_background().counts
    group_by_background(rival, 5)
    if rival.get_dep(filter=True).size < 2:  # too few groups to give a slope
        return row | {"careful": np.full(2, np.inf)}
    simulator.fit(WStat(), rival)
    return row | {"careful": simulator.ratios()}


def limit_row(simulator):
    source, true = simulator.source, simulator.truth[1]
    source.gamma.freeze()
    source.ampl = true + simulator.unit
    fit = Fit(simulator.data, simulator.model, cg.Chi2Lambda())
    results = fit.fit()
    source.ampl = true
    rise = fit.calc_stat() - results.statval
    return {"covered": results.parvals[0] >= true or rise <= NINETY, "rise": rise}


def simulate(task):
    """Arrays of results for the spectra from `first` on, of which there are `size`."""
    case, first, size, parts = task
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    simulator, rows = Simulator(case), []
    rng = np.random.default_rng([zlib.crc32(str(case).encode()), first])
    parts = (
        [limit_row] if case.limit else parts[:2] if case.line or case.error is not None else parts
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ChiGammaWarning)
        for _ in range(size):
            simulator.draw(rng)
            rows.append({name: each for part in parts for name, each in part(simulator).items()})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def measure(case, sims, *parts):
    """Simulate a case in this process."""
    return simulate((case, 0, sims, parts))


def half_range(values):
    """Half the range of the central 68% of each column."""
    return np.ptp(np.percentile(values, [15.87, 84.13], axis=0, method="nearest"), axis=0) / 2
