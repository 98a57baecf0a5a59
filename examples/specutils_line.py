"""A faint emission line on a continuum, with specutils."""

import numpy as np
from astropy import units as u
from astropy.modeling.models import Const1D, Gaussian1D
from specutils.fitting import fit_lines

import sherpa_chigamma as cg

try:
    from specutils import Spectrum
except ImportError:  # its name before version 2
    from specutils import Spectrum1D as Spectrum

wavelength = np.linspace(1200, 1230, 150) * u.AA
truth = Gaussian1D(8 * u.ct, 1215.7 * u.AA, 1.2 * u.AA) + Const1D(0.8 * u.ct)
counts = np.random.default_rng(2).poisson(truth(wavelength).value) * u.ct

# Fit the continuum with the line: subtracting it first would leave no raw counts.
start = Gaussian1D(3 * u.ct, 1214 * u.AA, 2 * u.AA) + Const1D(1 * u.ct)
fitter = cg.Chi2GammaFitter(calc_uncertainties=True, refine=True)
fitted = fit_lines(Spectrum(flux=counts, spectral_axis=wavelength), start, fitter=fitter)
for name, true in zip(truth.param_names, truth.parameters, strict=True):
    print(f"{name} {getattr(fitted, name).value:.2f} ± {fitted.stds[name]:.2f} (truth {true})")
print(fitter.goodness())
