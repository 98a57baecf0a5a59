"""Measure a weak peak in the spectrum of a germanium detector, with no starting values.

Usage: python germanium_peak.py SPECTRUM.Spe [PLOT.png]

The spectrum is "Mendocino_07-10-13_Acq-10-10-13.Spe", among the samples of Lawrence Berkeley
National Laboratory's becquerel: https://github.com/lbl-anp/becquerel. Its peak near 662 keV is
that of caesium-137.
"""

import sys

import numpy as np
from astropy.modeling.models import Gaussian1D, Linear1D

import sherpa_chigamma as cg

KEV_PER_CHANNEL = 0.378444  # from the file's calibration

channels = np.arange(1722, 1773)
counts = np.loadtxt(sys.argv[1], skiprows=12, max_rows=8192)[channels]

fitter = cg.PoissonFitter("lambda")
fitter(Gaussian1D() + Linear1D(), channels, counts)  # This only goes downhill, and warns.
cg.best_fit(fitter)  # This finds the peak.


def area(model):
    return np.sqrt(2 * np.pi) * model.amplitude_0 * model.stddev_0


def energy(model):
    return KEV_PER_CHANNEL * model.mean_0


found = cg.intervals(fitter, percent=90, of={"counts": area, "keV": energy})
print(found, cg.goodness(fitter), sep="\n")
print(cg.significance("amplitude_0", fitter, simulations=200))

peak = found["counts"]
print(
    f"The peak at {found['keV'].value:.2f} keV holds {peak.value:.0f} counts "
    f"({peak.lower:.0f} to {peak.upper:.0f}, at 90%)."
)
figure = cg.plot_residuals(fitter)
figure.axes[-1].set_xlabel("Channel")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "germanium.png", dpi=150)
