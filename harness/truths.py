"""Known truths, and what the public interface says of new counts from each."""

import functools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from astropy.modeling import models as astropys
from sherpa import models as sherpas
from sherpa.astro.data import DataPHA
from sherpa.astro.models import Lorentz1D
from sherpa.data import Data1D, Data2D
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness import faint
from harness.curves import FWHM
from sherpa_chigamma.core.messages import message_of
from sherpa_chigamma.jobs.expression import parse

X = np.arange(1.0, 61.0)
SIDE = 21  # of an image
BACKGROUND, SCALE = 24, 0.2  # counts in a spectrum's source region; and that region's share


class Value(NamedTuple):
    """A fitted value less the true one, with its 1σ error, and whether that was warned of."""

    name: str
    miss: float
    error: float
    is_warned_of: bool


class Outcome(NamedTuple):
    """`covered` says of each 90% interval whether it holds the truth."""

    values: tuple = ()
    pvalue: float = np.nan
    covered: tuple = ()
    has_lower_end: bool = False
    is_blank: bool = False


def repeat(task):
    """The outcome of a truth's simulation of this number."""
    truth, seed, number = task
    rng = np.random.default_rng([seed, zlib.crc32(repr(truth).encode()), number])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return truth.outcome(rng, caught)


def _values(fit, truth, caught):
    found = cg.calibrated_errors(fit)
    is_in_doubt = any(message_of(each.message).kind == "not at the minimum" for each in caught)
    rows = zip(found.parnames, found.parvals, found.errors, truth, strict=True)
    return tuple(
        Value(name, value - true, error, is_in_doubt or name in found.nonlinear)
        for name, value, error, true in rows
    )


def _covers(estimate, true):
    return not (true < estimate.lower or true > estimate.upper)


def _in_astropy(kind, height):
    return {
        "decay": lambda: astropys.Exponential1D(height, -5),
        "peak": lambda: astropys.Gaussian1D(height, 30, 4),
        "Lorentzian": lambda: astropys.Lorentz1D(height, 30, 5),
        "power law": lambda: astropys.PowerLaw1D(height, 1, 2, fixed={"x_0": True}),
        "image": lambda: astropys.Gaussian2D(height, 10.2, 9.7, 2, 2, fixed={"theta": True}),
    }[kind]()


def _in_sherpa(kind, height):
    made, values = {
        "decay": (sherpas.Exp, {"coeff": -1 / 5, "ampl": height}),
        "peak": (sherpas.Gauss1D, {"fwhm": 4 * FWHM, "pos": 30, "ampl": height}),
        "Lorentzian": (Lorentz1D, {"fwhm": 5, "pos": 30, "ampl": height * 5 * np.pi / 2}),
        "power law": (sherpas.PowLaw1D, {"gamma": 2, "ampl": height}),
        "image": (sherpas.Gauss2D, {"fwhm": 2 * FWHM, "xpos": 10.2, "ypos": 9.7, "ampl": height}),
    }[kind]
    model = made()
    model.freeze()
    for name, value in values.items():
        getattr(model, name).set(val=value, frozen=False)
    return model


class OnAFloor(NamedTuple):
    """A common model on a constant that is free and has no bound, fitted from the truth."""

    kind: str
    floor: float
    framework: str
    counts: int = 100

    KINDS = "decay", "peak", "Lorentzian", "power law", "image"

    def outcome(self, rng, caught):
        is_image = self.kind == "image"
        axes = np.indices((SIDE, SIDE), float)[::-1] if is_image else [X]
        height = self.counts / _in_astropy(self.kind, 1)(*axes).sum()
        counts = rng.poisson(_in_astropy(self.kind, height)(*axes) + self.floor)
        if self.framework == "astropy":
            floor = astropys.Const2D if is_image else astropys.Const1D
            model = _in_astropy(self.kind, height) + floor(0.1)
            truth = model.parameters[[not each for each in model.fixed.values()]]
            fit = cg.PoissonFitter("lambda")
            fit(model, *axes, counts)
        else:
            floor = (sherpas.Const2D if is_image else sherpas.Const1D)()
            floor.c0 = 0.1
            data = (Data2D if is_image else Data1D)("", *map(np.ravel, axes), counts.ravel())
            fit = Fit(data, _in_sherpa(self.kind, height) + floor, cg.Chi2Lambda())
            truth = fit.model.thawedpars
            cg.best_fit(fit, search="none")
        truth = [*truth[:-1], self.floor]
        return Outcome(_values(fit, truth, caught), cg.goodness(fit).pvalue)


@functools.cache
def _spectrum(text):
    data = faint.empty_spectrum()
    other = DataPHA("off", data.channel, np.zeros(data.size), exposure=1, backscal=1 / SCALE)
    data.set_background(other)
    data.subtract()
    model = parse(text)
    return Fit(data, data.get_full_response()(model), cg.Chi2Lambda()), model.thawedpars


class Spectrum(NamedTuple):
    """A model at its default shapes on a Chandra response, with a counted background."""

    model: str
    counts: int

    framework = "Sherpa"

    def outcome(self, rng, caught):
        fit, defaults = _spectrum(self.model)
        data = fit.data
        fit.model.thawedpars = defaults
        factor = self.counts / data.eval_model_to_fit(fit.model).sum()
        truth = [*defaults[:-1], factor * defaults[-1]]
        level = np.full(data.size, BACKGROUND / data.mask.sum())
        data.counts = rng.poisson(factor * data.eval_model(fit.model) + level)
        data.get_background().counts = rng.poisson(level / SCALE)
        cg.best_fit(fit)
        has_lower_end = cg.flux(0.5, 7, fit, percent=90).lower > 0
        if not self.counts:
            return Outcome(has_lower_end=has_lower_end, is_blank=True)
        covered = tuple(map(_covers, cg.intervals(fit).values(), truth))
        return Outcome(_values(fit, truth, caught), cg.goodness(fit).pvalue, covered, has_lower_end)


class OnTheSky(NamedTuple):
    """A peak of free place and width on a known background."""

    counts: int

    framework = "astropy"

    def outcome(self, rng, caught):
        truth = self.counts / (4 * np.sqrt(2 * np.pi)), 30, 4
        counts = rng.poisson(astropys.Gaussian1D(*truth)(X) + 0.4)
        bounds = {"amplitude": (0, None), "mean": (1, 60), "stddev": (1, 10)}
        fitter = cg.PoissonFitter("lambda")
        model = astropys.Gaussian1D(1, 30, 4, bounds=bounds)
        fitter(model, X, counts, background=0.4, background_error=0)
        cg.best_fit(fitter)
        *found, area = cg.intervals(fitter, of={"area": lambda m: m.amplitude * m.stddev}).values()
        if not self.counts:
            return Outcome(has_lower_end=area.lower > 0, is_blank=True)
        covered = tuple(map(_covers, found, truth))
        pvalue = cg.goodness(fitter).pvalue
        return Outcome(_values(fitter, truth, caught), pvalue, covered, area.lower > 0)


class Sample(NamedTuple):
    """Six faint decays whose rates scatter; or, if they are `steady`, three epochs of one."""

    steady: bool

    @property
    def framework(self):
        return "a test of variability" if self.steady else "a population"

    def outcome(self, rng, caught):
        rates = np.full(3, -0.2) if self.steady else rng.normal(-0.2, 0.04, 6)
        counts = rng.poisson((1 if self.steady else 10) * np.exp(np.outer(rates, X)))
        if self.steady:
            fitter = cg.PoissonFitter("lambda")
            decay = astropys.Exponential1D(1, -5, fixed={"tau": True})
            fitter([decay] * 3, [X] * 3, list(counts), shared="amplitude")
            return Outcome(pvalue=cg.variability("amplitude", fitter, simulations=20).test.pvalue)
        decay = sherpas.Exp()
        decay.offset.freeze()
        fits = [Fit(Data1D("", X, each), decay, cg.Chi2Lambda()) for each in counts]
        found = cg.population("coeff", fits)
        covered = _covers(found.mean, -0.2), _covers(found.spread, 0.04)
        return Outcome(covered=covered, has_lower_end=found.mean.lower > -1)
