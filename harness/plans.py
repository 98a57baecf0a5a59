"""Observations that are simulated and then analysed, to set a plan against."""

import warnings

import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D
from scipy import special
from sherpa.fit import Fit
from sherpa.models import PowLaw1D

import sherpa_chigamma as cg

BAND = 0.5, 7.0


def power_law(file, stat=cg.Chi2Lambda):
    """A fit that has not been run, of an ungrouped and subtracted spectrum; and its source."""
    data = cg.read_spectrum(file)
    data.ungroup()
    data.notice(*BAND)
    data.subtract()
    source = PowLaw1D("pl")
    source.gamma, source.ampl = 1.9, 1e-5
    return Fit(data, data.get_full_response()(source), stat()), source


def set_counts(fit, source, counts, exposure):
    """Make the source give so many counts in the fitted channels, at this exposure."""
    now = fit.data.eval_model_to_fit(fit.model).sum() * exposure / fit.data.exposure
    source.ampl = source.ampl.val * counts / now


def share_detected(fit, source, plan, rng, sims):
    """How often `band_counts` detects a source of the plan's flux."""
    source.ampl = source.ampl.val * plan.flux / _energy_flux(source)
    pvalues = [
        cg.band_counts(*BAND, cg.simulate(fit, exposure=plan.exposure, rng=rng)).pvalue
        for _ in range(sims)
    ]
    return np.mean(np.array(pvalues) <= special.ndtr(-plan.sigma))


def _energy_flux(source):
    """That of a power law, by its integral."""
    power, erg_in_a_kev = 2 - source.gamma.val, 1.602176634e-9
    return erg_in_a_kev * source.ampl.val * (BAND[1] ** power - BAND[0] ** power) / power


def fits_of_a_spectrum(fit, source, exposure, rng, sims):
    """A row of fitted values for each simulation."""
    truth, rows, model = source.thawedpars, [], None
    for _ in range(sims):
        data = cg.simulate(fit, exposure=exposure, rng=rng)
        model = model or data.get_full_response()(source)  # all have one response and exposure
        with warnings.catch_warnings(action="ignore"):
            rows.append(Fit(data, model, type(fit.stat)()).fit().parvals)
        source.thawedpars = truth
    return np.array(rows)


class Peak:
    """A fitter that holds a peak of 1,000 counts on a floor of 500, as its truth."""

    def __init__(self, statistic="lambda"):
        self.statistic, self.x = statistic, np.arange(50.0)
        self.truth = Gaussian1D(1000 / 3 / np.sqrt(2 * np.pi), 25, 3) + Const1D(10)
        self.fitter = cg.PoissonFitter(statistic)
        counts = np.round(self.truth(self.x))
        self.fitter(self.truth, self.x, counts).parameters = self.truth.parameters

    def fits(self, exposure, rng, sims):
        rows = []
        for _ in range(sims):
            counts = cg.simulate(self.fitter, exposure=exposure, rng=rng)
            with warnings.catch_warnings(action="ignore"):
                fitter = cg.PoissonFitter(self.statistic)
                rows.append(fitter(self.truth, self.x, counts, exposure=exposure).parameters)
        return np.array(rows)
