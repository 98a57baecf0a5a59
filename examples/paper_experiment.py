"""A small version of the experiment of Mighell (1999), with stock models.

A power law of slope 2 is drawn in 15 bins, and fitted with the usual χ² and with χ²_γ. The usual
χ² loses about one count in each bin, in both frameworks and with both optimisers.

Usage: python paper_experiment.py [SPECTRA]
"""

import sys
import warnings

import numpy as np
from astropy.modeling.models import PowerLaw1D
from sherpa.data import Data1DInt
from sherpa.fit import Fit
from sherpa.models import PowLaw1D
from sherpa.optmethods import LevMar
from sherpa.stats import Chi2

import sherpa_chigamma as cg

EDGES = np.linspace(0.095, 0.845, 16)  # keV
SPECTRA = int(sys.argv[1]) if sys.argv[1:] else 30
warnings.filterwarnings("ignore", ".*too low for Sherpa's Q-value")  # we use no Q-value


def total(amplitude, slope):
    return amplitude * np.diff(EDGES[[0, -1]] ** (1 - slope))[0] / (1 - slope)


def by_astropy(counts, statistic, method):
    start = PowerLaw1D(1.3 * counts.sum() / 0.75, 1, 0, fixed={"x_0": True})  # flat, and too high
    fitted = cg.PoissonFitter(statistic, method)(start, EDGES, counts, binned=True)
    return fitted.alpha.value, total(fitted.amplitude.value, fitted.alpha.value)


def by_sherpa(counts, statistic, method):
    data, model = Data1DInt("counts", EDGES[:-1], EDGES[1:], counts), PowLaw1D()
    model.gamma, model.ampl = 0, 1.3 * counts.sum() / 0.75
    if statistic == "neyman":
        data.staterror = np.sqrt(np.maximum(counts, 1))
    stat = Chi2() if statistic == "neyman" else cg.Chi2Gamma()
    slope, amplitude = (
        Fit(data, model, stat, LevMar() if method == "lm" else cg.Powell()).fit().parvals
    )
    return slope, total(amplitude, slope)


def robust_mean(values):
    """The paper's: of the values within two mean deviations of the mean."""
    distance = np.abs(values - values.mean())
    return values[distance <= 2 * distance.mean()].mean()


print("Counts  Statistic  Framework  Method  Slope/true  Total/true")
for size in (100, 1000):
    mean = cg.PowerLawCounts1D(total=size, alpha=2)(EDGES)
    spectra = np.random.default_rng(size).poisson(mean, (SPECTRA, 15))
    for statistic in ("neyman", "gamma"):
        for framework, fit in (("astropy", by_astropy), ("sherpa", by_sherpa)):
            for method in ("lm", "powell"):
                found = np.array([fit(counts, statistic, method) for counts in spectra]) / [2, size]
                ratios = "".join(f"{robust_mean(each):12.3f}" for each in found.T)
                print(f"{size:6}  {statistic:9}  {framework:9}  {method:6}{ratios}")
