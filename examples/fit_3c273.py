"""Fit a Chandra spectrum of 3C 273 with χ²_γ in Sherpa.

Usage: python fit_3c273.py [PLOT.png]
"""

import sys
import warnings
from importlib.resources import files

from sherpa.astro import ui

import sherpa_chigamma as cg

warnings.filterwarnings("ignore", ".*too low for Sherpa's Q-value")  # we follow its advice below

# Sherpa installs this spectrum. Put your own here.
ui.load_pha(str(files("sherpa") / "astro/datastack/tests/data/3c273.pi"))
ui.ungroup()  # χ²_γ needs no groups, and they blur the spectrum.
ui.notice(0.5, 7)
ui.subtract()
ui.set_source("powlaw1d.pl")
ui.set_stat("chi2gamma")
ui.fit()

plot = sys.argv[1] if len(sys.argv) > 1 else "3c273.png"
cg.plot_residuals().savefig(plot, dpi=150)

fit = ui.get_fit_results()
print(f"\ngamma {fit.parvals[0]:.4f}, χ²_γ {fit.statval:.3f} on {fit.numpoints} bins")
print("Sherpa's errors and Q-value above do not hold on so few counts a bin. Quote these:")
print(cg.calibrated_errors())
print(cg.goodness())
print(f"The plot is in {plot}")
