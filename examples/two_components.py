"""Fit a disk and a power law with no starting values, and ask whether the disk is real.

Usage: python two_components.py

The Chandra spectrum has 1,600 counts, and comes with Sherpa. A table and three figures are written
to the working folder.
"""

from importlib.resources import files
from pathlib import Path

from sherpa.astro import ui

import sherpa_chigamma as cg

path = files("sherpa") / "astro/datastack/tests/data/acisf04938_000N002_r0043_pha3.fits"

cg.add_xspec_models(abund="wilm")
ui.set_stat("chi2lambda")
ui.set_data(cg.read_spectrum(path))
ui.notice(0.5, 7)
ui.subtract()
ui.set_source("xstbabs.gal * (xsdiskbb.disk + xspowerlaw.tail)")
ui.set_par("gal.nH", 0.1, frozen=True)
# A hotter disk could trade places with the power law, and each interval would then split in two.
ui.set_par("disk.Tin", max=1.5)
cg.best_fit()
print(cg.intervals(percent=90))

# The interval of the disk's normalisation excludes 0. But its temperature was free, so noise had
# many chances to look like a disk. The test allows for that, and finds it not significant.
print(cg.significance("disk.norm", simulations=200))

Path("fit.tex").write_text(cg.latex_table(cg.summary()))
cg.plot_residuals().savefig("counts.png")
cg.plot_unfolded().savefig("unfolded.png")
# The stripe across all temperatures is the fit with no disk. It is inside the 90% level for two
# parameters, and outside that for one.
cg.plot_region("disk.Tin", "tail.PhoIndex").savefig("region.png")
