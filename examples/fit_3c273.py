"""Fit a Chandra spectrum of 3C 273 with χ²_γ in Sherpa.

Usage: python fit_3c273.py [PLOT.png]
"""

import sys
from importlib.resources import files

from sherpa.astro import ui

import sherpa_chigamma as cg

# Sherpa installs this spectrum. Put your own here.
ui.load_pha(str(files("sherpa") / "astro/datastack/tests/data/3c273.pi"))
ui.notice(0.5, 7)  # This keeps the file's groups whole, and the last one reaches 9.9 keV.
ui.subtract()
ui.set_source("powlaw1d.pl")
ui.set_stat("chi2gamma")
ui.fit()
ui.conf()
ui.plot_fit()

plot = sys.argv[1] if len(sys.argv) > 1 else "3c273.png"
cg.plot_residuals().savefig(plot, dpi=150)

fit = ui.get_fit_results()
print(f"\ngamma {fit.parvals[0]:.4f}, χ²_γ {fit.statval:.3f} on {fit.numpoints} bins")
print("Quote these errors and this p-value, which hold at low counts as well:")
print(cg.calibrated_errors())
print(cg.goodness())
print(f"The plot is in {plot}")
