"""PSF photometry of faint stars with photutils."""

import numpy as np
from astropy.table import Table
from photutils.psf import CircularGaussianPRF, PSFPhotometry

import sherpa_chigamma as cg

sky, stars = 2.0, Table({"x": [12, 30, 47], "y": [15, 11, 18], "truth": [100, 300, 1000]})
y, x = np.indices((30, 60))
mean = sum(CircularGaussianPRF(flux=n, x_0=x0, y_0=y0, fwhm=3)(x, y) for x0, y0, n in stars)
image = np.random.default_rng(1).poisson(mean + sky)

# Give photutils the raw counts, and give the sky to the fitter. No error image is needed.
fitter = cg.Chi2GammaFitter(refine=True, sky=sky)
photometry = PSFPhotometry(CircularGaussianPRF(fwhm=3), 9, fitter=fitter, aperture_radius=4)
for row, truth in zip(photometry(image, init_params=stars["x", "y"]), stars["truth"], strict=True):
    print(f"flux {row['flux_fit']:.0f} ± {row['flux_err']:.0f} (truth {truth})")
