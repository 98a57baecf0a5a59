"""Make a catalogue of faint sources with the command, and then fit three of them together.

Usage: python faint_sources.py

For practice, four spectra are written to the working folder. Each keeps a random share of the
photons of 3C 273.
"""

import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from sherpa.astro import ui

import sherpa_chigamma as cg

ORIGINALS = files("sherpa") / "astro/datastack/tests/data"

for name in ("3c273.rmf", "3c273.arf"):
    shutil.copyfile(ORIGINALS / name, name)
rng, names = np.random.default_rng(1), []
for number, share in enumerate([0.1, 0.03, 0.008, 0.0], start=1):
    with (
        fits.open(ORIGINALS / "3c273.pi") as spectrum,
        fits.open(ORIGINALS / "3c273_bg.pi") as background,
    ):
        for each, kept in ((spectrum, share), (background, 0.1)):
            each[1].data["COUNTS"] = rng.binomial(each[1].data["COUNTS"], kept)
            each[1].header["POISSERR"] = True
        spectrum[1].header["BACKFILE"] = f"faint{number}.bkg"
        spectrum.writeto(f"faint{number}.pi", overwrite=True)
        background.writeto(f"faint{number}.bkg", overwrite=True)
    names.append(f"faint{number}.pi")

# A few photons cannot fix a photon index, so we freeze it, and would say so in the paper.
command = [Path(sys.executable).with_name("chigamma"), "fit", *names, "--table", "faint.ecsv"]
command += ["--energy", "0.5:7", "--ungroup", "--set", "gamma=1.8", "--freeze", "gamma"]
command += ["--confidence", "90", "--bands", "0.5:2,2:7"]
subprocess.run(command, check=True)

# A masked cell, which prints as --, means that the data set no limit on that side.
catalogue = Table.read("faint.ecsv")
columns = ["band1_net", "band1_sigma", "hardness1_2_lower", "hardness1_2_upper"]
columns += ["flux_lower", "flux_upper"]
for name in columns:
    catalogue[name].format = ".2g"
catalogue[columns].pprint_all()

# Now say that the first three are visits to one source, whose brightness alone may have changed.
# The later visits get a factor each, whose true values are 0.3 and 0.08.
ui.set_stat("chi2lambda")
for visit in (1, 2, 3):
    ui.set_data(visit, cg.read_spectrum(f"faint{visit}.pi"))
    ui.ungroup(visit)
    ui.notice_id(visit, 0.5, 7)
    ui.subtract(visit)
    ui.set_source(visit, "powlaw1d.pl" if visit == 1 else f"scale1d.visit{visit} * pl")
cg.best_fit()
print(cg.intervals(percent=90))
print(cg.flux(0.5, 7, 3, percent=90))  # of the third visit
