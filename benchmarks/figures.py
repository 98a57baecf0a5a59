"""How often the band of `plot_unfolded` holds the truth, and how long the figures take.

Usage: python -m benchmarks.figures coverage|speed [--sims 300] [--keep FOLDER]
"""

from functools import partial

import numpy as np
from matplotlib import pyplot
from sherpa.astro import ui

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown, resumed, simulation_options
from harness import steps
from harness.pictures import band_of
from sherpa_chigamma.jobs.quiet import collected_warnings
from sherpa_chigamma.parallel import workers

ENERGIES = np.array([0.805, 1.505, 3.005, 6.005])  # the middles of four bins of the response
COUNTS = 100, 1000

#: Each fit's spectra, its model, and the two parameters of its contours.
FITS = {
    "Bright": (["9774.pi"], "xstbabs.gal * xspowerlaw.pl", "gal.nH", "pl.PhoIndex"),
    "3C 273": (["3c273.pi"], "xstbabs.gal * xspowerlaw.pl", "gal.nH", "pl.PhoIndex"),
    "Faint": (["obs4.pi"], "xstbabs.gal * xspowerlaw.pl", "gal.nH", "pl.PhoIndex"),
    "Empty": (["obs1.pi"], "xspowerlaw.pl", "pl.PhoIndex", "pl.norm"),
    "Joint": (["3c273.pi", "obs1.pi"], "xstbabs.gal * xspowerlaw.pl", "gal.nH", "pl.PhoIndex"),
}


def simulate(task):
    """A slope of 1.8 behind a column of 0.3, on 20 background counts at a scale of 0.2."""
    counts, first, size = task
    covered = []
    with collected_warnings():
        steps.new_session(), steps.load(1, "3c273.pi", (0.5, 7))
        ui.set_source("xstbabs.gal * xspowerlaw.pl")
        source = ui.get_source()
        source.thawedpars = [0.3, 1.8, 1]
        steps.share_counts(counts, 1)
        truth = source.thawedpars
        true = ENERGIES**2 * source(ENERGIES - 0.005, ENERGIES + 0.005) / 0.01
        for seed in range(first, first + size):
            source.thawedpars = truth
            steps.simulate(1, 20, 0.2, seed=[counts, seed])
            ui.subtract()
            cg.best_fit()
            figure = cg.plot_unfolded()
            lower, upper = band_of(figure, ENERGIES)
            pyplot.close(figure)
            covered.append((lower <= true) & (true <= upper))
    return {"covered": np.array(covered)}


def coverage(args):
    rows = []
    with workers(args.jobs) as pool:
        for counts, found in resumed(simulate, COUNTS, args.sims, args.keep, pool):
            shares = zip(ENERGIES, 100 * found["covered"].mean(axis=0), strict=True)
            rows.append({"Counts": counts} | {f"{e:.1f} keV": f"{each:.1f}" for e, each in shares})
    return rows


def speed(_):
    rows = []
    for name, (files, model, *axes) in FITS.items():
        with collected_warnings():
            steps.new_session()
            for k, file in enumerate(files, start=1):
                steps.load(k, file, (0.5, 7)), steps.subtract(k)
                ui.set_source(k, model if k == 1 else f"scale1d.k * {model}")
            if name == "Empty":
                ui.get_data().counts[:] = 0
            cg.best_fit()
            plots = cg.plot_unfolded, partial(cg.plot_region, *axes)
            own, unfolded, region = best_times(cg.intervals, *plots, repeat=3)
            pyplot.close("all")
        rows.append(
            {"Fit": name, "intervals, s": own, "Unfolded": unfolded / own, "Region": region / own}
        )
    return rows


def main():
    parser = simulation_options(__doc__, "figures", 300)
    parser.add_argument("what", choices=("coverage", "speed"))
    args = parser.parse_args()
    print(markdown({"coverage": coverage, "speed": speed}[args.what](args)))


if __name__ == "__main__":
    main()
