"""Many spectra of one source, as files and as a session."""

import shutil

import numpy as np
from astropy.io import fits
from sherpa.astro import ui

import sherpa_chigamma as cg
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.ogip.load import EXAMPLE

OPTIONS = "--joint", "--energy", "0.5:7", "--model", "tbabs*powlaw1d", "--stat", "chi2lambda"

BACKGROUND = 0.1  # counts in each channel of its own region


def write_spectra(folder, number, counts=(35, 65)):
    """The names of so many files, on 3C 273's response."""
    for name in ("3c273.rmf", "3c273.arf"):
        shutil.copyfile(EXAMPLE.with_name(name), folder / name)
    cg.add_xspec_models(abund="angr")
    data, source = cg.read_spectrum(EXAMPLE), parse("tbabs*powlaw1d")
    source.thawedpars = [0.3, 1.8, 1]
    shape = data.eval_model(data.get_full_response()(source))
    rng, names = np.random.default_rng(0), [f"{k:04}.pi" for k in range(number)]
    with fits.open(EXAMPLE) as spectrum, fits.open(EXAMPLE.with_name("3c273_bg.pi")) as background:
        for hdus in (spectrum, background):
            hdus[1].header["POISSERR"] = True
        spectrum[1].data["GROUPING"] = 1
        for name in names:
            mean = rng.uniform(*counts) * shape / shape.sum()
            background[1].data["COUNTS"] = rng.poisson(BACKGROUND, shape.size)
            spectrum[1].data["COUNTS"] = rng.poisson(
                mean + BACKGROUND * data.get_background_scale()
            )
            spectrum[1].header["BACKFILE"] = name.replace(".pi", ".bkg")
            background.writeto(folder / spectrum[1].header["BACKFILE"])
            spectrum.writeto(folder / name)
    return names


def load_session(files, source="scale1d.k{} * xstbabs.gal * powlaw1d.pl"):
    """Load the files, each with this source. The first factor is frozen."""
    ui.clean()
    cg.add_xspec_models()
    ui.set_stat("chi2lambda")
    for k, file in enumerate(files, start=1):
        ui.set_data(k, cg.read_spectrum(file))
        ui.notice_id(k, 0.5, 7)
        ui.subtract(k)
        ui.set_source(k, source.format(k))
        if "scale1d" in source:
            ui.set_par(f"k{k}.c0", min=0, frozen=k == 1)
