"""A catalogue of simulated spectra, a few of them damaged."""

import os
import shutil

import numpy as np
from astropy.io import fits
from sherpa.astro.io import read_pha
from sherpa.models import PowLaw1D

from sherpa_chigamma.ogip.load import EXAMPLE


def write_catalogue(folder, size, damage_every=100):
    """Power laws of slope 1.8 and 100 to 3,000 counts, on 3C 273's response and background.

    Returns the names of all the files, and of the damaged ones.
    """
    for name in ("3c273.rmf", "3c273.arf"):
        shutil.copyfile(EXAMPLE.with_name(name), folder / name)
    data, source = read_pha(str(EXAMPLE)), PowLaw1D()
    source.gamma = 1.8
    shape = data.eval_model(data.get_full_response()(source))
    rng, names, damaged = np.random.default_rng(0), [], []
    with fits.open(EXAMPLE) as spectrum, fits.open(EXAMPLE.with_name("3c273_bg.pi")) as background:
        for hdus in (spectrum, background):
            hdus[1].header["POISSERR"] = True
        spectrum[1].data["GROUPING"] = 1
        for i in range(size):
            mean = shape * np.exp(rng.uniform(np.log(100), np.log(3000))) / shape.sum()
            background[1].data["COUNTS"] = rng.poisson(0.2, shape.size)
            spectrum[1].data["COUNTS"] = rng.poisson(mean + 0.2 * data.get_background_scale())
            spectrum[1].header["BACKFILE"] = f"{i:05d}.bkg"
            names.append(f"{i:05d}.pi")
            background.writeto(folder / f"{i:05d}.bkg")
            spectrum.writeto(folder / names[-1])
            if i % damage_every == damage_every - 1:
                damaged.append(names[-1])
                os.truncate(folder / names[-1], rng.integers(60_000))
    return names, damaged
