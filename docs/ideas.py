"""Draw the picture of intervals.md from Sherpa's own statistic: run ``python docs/ideas.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc
from sherpa.astro import ui

import sherpa_chigamma as cg
from sherpa_chigamma.ogip.load import EXAMPLE

COLUMNS, TEMPERATURES = np.geomspace(0.01, 100, 70), np.geomspace(0.05, 10, 70)
LEVEL = 2.706


def rises():
    """Δ on the grid. With no background, the best normalisation gives the observed total."""
    cg.add_xspec_models()
    ui.set_data(cg.read_spectrum(EXAMPLE, bkg="none"))
    ui.ungroup(), ui.notice(0.5, 7), ui.set_source("xstbabs.gal * xsbbody.body")

    def shape(column, temperature):
        ui.get_source().thawedpars = [column, temperature, 1]
        counts = ui.get_data().eval_model_to_fit(ui.get_model()) + 1e-300
        return counts / counts.sum()

    counts = np.random.default_rng(2).poisson(25 * shape(1.5, 0.5))
    grid = np.array([[-2 * counts @ np.log(shape(c, t)) for c in COLUMNS] for t in TEMPERATURES])
    return grid - grid.min()


def main():
    delta = rises()
    figure = Figure(figsize=(10.5, 3.3), layout="constrained")
    search, region, area = figure.subplots(1, 3)
    row, column = np.unravel_index(delta.argmin(), delta.shape)
    for axes in (search, region):
        axes.set(xscale="log", yscale="log", xlabel="nH (10²² cm⁻²)", ylabel="kT (keV)")
        axes.plot(COLUMNS[column], TEMPERATURES[row], "+", color="C3", ms=10, mew=2, zorder=3)

    search.contourf(COLUMNS, TEMPERATURES, delta, [0, LEVEL, 10, 30, 100], cmap="Blues_r")
    ends = np.log([[COLUMNS[0], TEMPERATURES[0]], [COLUMNS[-1], TEMPERATURES[-1]]])
    points = np.exp(qmc.scale(qmc.Sobol(2, scramble=False).random(128) + 1 / 256, *ends))
    search.plot(*points.T, ".", color="0.2", ms=3)
    search.set_title("The search tries points everywhere")

    region.contourf(COLUMNS, TEMPERATURES, delta, [0, LEVEL], colors="C0", alpha=0.5)
    inside = TEMPERATURES[delta.min(axis=1) <= LEVEL]
    region.axhspan(inside[0], inside[-1], color="0.9", zorder=0)
    region.text(0.012, inside[-1], "90% interval of kT", va="bottom")
    region.yaxis.set_minor_formatter("{x:g}"), region.yaxis.set_major_formatter("{x:g}")
    region.set(ylim=(inside[0] / 2, inside[-1] * 2), title="An interval spans the whole region")

    means = np.linspace(0, 5, 200)
    area.plot(means, np.exp(-means), color="C0")
    area.fill_between(means, np.exp(-means), where=means < -np.log(0.05), alpha=0.3)
    area.axvline(LEVEL / 2, color="0.4", ls=":")
    area.text(LEVEL / 2 + 0.1, 0.8, "Δ = 2.706: too tight")
    area.annotate(
        "95% of the area:\nthe limit, 3.00", (3, 0.05), (2.6, 0.35), arrowprops={"arrowstyle": "->"}
    )
    area.set(xlabel="Source counts, when none were seen", ylabel="exp(−Δ/2)", ylim=(0, 1.05))
    area.set_title("A limit comes from an area")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main()
