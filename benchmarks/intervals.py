"""Whether intervals and limits hold on faint sources.

Usage: python -m benchmarks.intervals {grid,refits,coverage,limits} [--sims K] [--keep DIR]

Finished parts are kept in DIR, so a run that is stopped goes on. Delete it to start afresh.
"""

import functools

import numpy as np
from scipy import optimize

from benchmarks.common import markdown, resumed, simulation_options
from harness.faint import (
    FAR,
    SHORT,
    SINGLE,
    Case,
    against_grid,
    ends_of,
    simulate,
    tally,
)
from harness.simulation import NINETY
from sherpa_chigamma.parallel import workers
from sherpa_chigamma.sherpa.solution import objective_of


class Refits:
    """SciPy's least squares from many starts, on the logarithms of all but the slope."""

    STARTS = 6

    def __init__(self, source):
        self.function = objective_of(source.fit).function
        free = source.model.get_thawed_pars()
        self.is_slope = np.array([each.min < 0 for each in free])
        self.limits = np.array([(each.min, each.max) for each in free]).T
        self.bounds = self.coordinates(self.limits)
        self.truth = self.coordinates(list(source.truth.values())[: len(free)])
        self.best = self.coordinates(source.model.thawedpars)
        self.rng = np.random.default_rng(0)

    def coordinates(self, values):
        return np.where(self.is_slope, values, np.log(np.maximum(values, 1e-30)))

    def values(self, z):
        return np.clip(np.where(self.is_slope, z, np.exp(z)), *self.limits)

    def minima(self, starts, k=None, value=None):
        """The statistic and the parameters that each start leads to, with parameter k held."""
        free = np.arange(self.best.size) != k
        for number in range(starts):
            z = self.best.copy() if number == 0 else self.truth + self.rng.normal(0, 1, free.size)
            z = np.clip(z, self.bounds[0] + 1e-6, self.bounds[1] - 1e-6)
            z[~free] = self.coordinates(np.full(free.size, value or 0.0))[~free]

            def residuals(moved, z=z):
                z[free] = moved
                return np.nan_to_num(self.function(self.values(z)), nan=1e3)

            bounds = self.bounds[:, free]
            end = optimize.least_squares(
                residuals, z[free], bounds=bounds, diff_step=1e-4, ftol=1e-6, max_nfev=60
            )
            z[free] = end.x
            yield 2 * end.cost, self.values(z)


def against_refits(source):
    """How many of the parameters' ends are right, and how many are not, by refits."""
    estimates = source.intervals([each.fullname for each in source.model.get_thawed_pars()])
    refits = Refits(source)
    free_minima = list(refits.minima(4 * Refits.STARTS))
    ceiling = min(source.fit.calc_stat(), *(each[0] for each in free_minima)) + NINETY
    inside = [values for statistic, values in free_minima if statistic < ceiling - SHORT]
    verdicts = []
    for name, each, side, end, failed in ends_of(estimates):
        k = list(estimates).index(name)
        if failed:
            verdicts.append("warned of")
        elif not np.isnan(end):
            least = min(each[0] for each in refits.minima(Refits.STARTS, k, end))
            missed = any(side * (values[k] - end) > 0 for values in inside)
            verdicts.append("short" if missed or least < ceiling - SHORT else "right")
        elif "not detected" in each.note:
            verdicts.append("undetected")
        elif side > 0 and "does not converge" in each.note:
            verdicts.append("open by its area")
        else:
            bound = refits.limits[int(side > 0), k]
            places = [bound]
            if refits.limits[1, k] > 1e20 and each.value > 0:  # an amplitude
                places.append(min(each.value * FAR**side, refits.limits[1, k]))
            minima = (m for far in places for m in refits.minima(4 * Refits.STARTS, k, far))
            is_open = any(statistic < ceiling + SHORT for statistic, _ in minima)
            verdicts.append("right" if is_open else "falsely open")
    return tally(verdicts)


def coverage(source):
    """Whether each interval holds the truth, and the share of its ends that are open."""
    row = {}
    for name, each in source.intervals(["tbabs.nH", "flux", "unabsorbed_flux"]).items():
        row[f"{name} covered"] = not (
            each.lower > source.truth[name] or each.upper < source.truth[name]
        )
        row[f"{name} open"] = np.isnan([each.lower, each.upper]).mean()
    return row


def limits(source):
    """Whether the 95% upper limit holds the truth. An open one is counted as a miss."""
    (amplitude,) = source.intervals(["powlaw1d.ampl"]).values()
    return {"covered": amplitude.upper >= source.truth["powlaw1d.ampl"]}


STUDIES = {
    "grid": (against_grid, 17, [Case(m, n) for m in SINGLE for n in (15, 30, 50, 100)]),
    "refits": (against_refits, 10, [Case("power law and disk", n) for n in (300, 3000)]),
    "coverage": (coverage, 300, [Case("power law", n) for n in (30, 100, 1000)]),
    "limits": (
        limits,
        400,
        [Case("known slope", n, b, 1) for b in (0, 3, 10, 30) for n in (0, 2, 5, 10, 18, 30)],
    ),
}


def main():
    parser = simulation_options(__doc__, "intervals", None)
    parser.add_argument("study", choices=STUDIES)
    options = parser.parse_args()
    measure, sims, cases = STUDIES[options.study]
    rows = []
    with workers(options.jobs) as pool:
        task, folder = functools.partial(simulate, measure), options.keep / options.study
        for case, found in resumed(task, cases, options.sims or sims, folder, pool):
            row = {"Model": case.model, "Counts": case.counts, "Background": case.background}
            for name, each in found.items():
                row[name] = each.sum() if each.dtype.kind == "i" else f"{100 * each.mean():.1f}"
            rows.append(row)
    print(markdown(rows))


if __name__ == "__main__":
    main()
