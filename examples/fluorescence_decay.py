"""Measure the two lifetimes of a fluorescent dye, with no starting values.

Usage: python fluorescence_decay.py DECAY.txt RESPONSE.txt [PLOT.png]

The files are "Atto550_DNA.txt" and "irf.txt" of Lifefit: https://github.com/RNA-FRETools/Lifefit.
The first counts photons by their delay after a laser's pulse, and the second is the instrument's
response to that pulse alone.

The test of fit warns here, and is right. With 1.5 million photons it sees the noise and the dark
counts of the measured response, which the model takes as exact. So the errors understate what is
unknown. The script fits a narrower window too, and quotes the difference as a second error.
"""

import sys

import numpy as np
from astropy.modeling import custom_model
from astropy.modeling.models import Const1D
from scipy import signal

import sherpa_chigamma as cg

NS_PER_CHANNEL = 0.02743484  # from the files' headers

counts, response = (np.loadtxt(name, skiprows=10)[:, 1] for name in sys.argv[1:3])
times = NS_PER_CHANNEL * np.arange(counts.size)


@custom_model
def Decay(t, height=1.0, lifetime=1.0, delay=0.0):
    """An exponential, blurred by the response, which comes a little earlier or later."""
    blurred = signal.fftconvolve(response / response.sum(), np.exp(-times / lifetime))
    return height * np.interp(t - delay, times, blurred[: times.size])


bounds = {"height": (0, None), "lifetime": (0.1, 20), "delay": (-1, 1)}
model = Decay(bounds=bounds) + Decay(bounds=bounds) + Const1D()
model.delay_1.tied = lambda model: model.delay_0


def fit(first, last):
    fitter = cg.PoissonFitter("lambda")
    fitter(model, times[first:last], counts[first:last])
    return fitter, cg.best_fit(fitter)


fitter, whole = fit(210, 3890)  # The channels outside these are dead.
_, narrow = fit(980, 2200)
errors = cg.calibrated_errors(fitter)
print(errors, cg.goodness(fitter), sep="\n")
for name in ("lifetime_0", "lifetime_1"):
    value, error = getattr(whole, name).value, errors.errors[errors.parnames.index(name)]
    change = abs(getattr(narrow, name).value - value)
    print(f"{name} = {value:.3f} ± {error:.3f} (counts) ± {change:.2f} (window) ns")

figure = cg.plot_residuals(fitter)
figure.axes[-1].set_xlabel("Time (ns)")
figure.savefig(sys.argv[3] if len(sys.argv) > 3 else "decay.png", dpi=150)
