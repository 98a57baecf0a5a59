"""Simulated stars, measured by photutils with our fitters and with its default one."""

import warnings
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from photutils.psf import CircularGaussianPRF, PSFPhotometry

import sherpa_chigamma as cg

SIDE, FWHM, FIT = 13, 3.0, 9  # pixels


class Case(NamedTuple):
    counts: int
    sky: float

    def __str__(self):
        return f"{self.counts}-{self.sky:g}"


def fitters(sky):
    return {
        "χ²_γ": cg.Chi2GammaFitter(sky=sky),
        "Refined": cg.Chi2GammaFitter(refine=True, sky=sky),
        "χ²_λ": cg.PoissonFitter("lambda", sky=sky),
        "Default": None,
    }


def simulate(task, names=None):
    """For each fitter, a row of flux, error and flags for each star."""
    case, first, size = task
    rng = np.random.default_rng([case.counts, round(10 * case.sky), first])
    y, x = np.indices((SIDE, SIDE))
    centres = SIDE // 2 + rng.uniform(-0.5, 0.5, (size, 2))
    means = [CircularGaussianPRF(flux=case.counts, fwhm=FWHM)(x - a, y - b) for a, b in centres]
    image = rng.poisson(np.hstack(means) + case.sky).astype(float)
    starts = Table({"x": SIDE * np.arange(size) + SIDE // 2, "y": np.full(size, SIDE // 2)})
    found = {}
    for name, fitter in fitters(case.sky).items():
        if name in (names or [name]):
            options = {"fitter": fitter} if fitter else {}
            measure = PSFPhotometry(
                CircularGaussianPRF(fwhm=FWHM), FIT, aperture_radius=4, **options
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                data = image if fitter else image - case.sky
                rows = measure(data, error=np.sqrt(np.maximum(image, 1)), init_params=starts)
            found[name] = np.column_stack([rows[key] for key in ("flux_fit", "flux_err", "flags")])
    return found
