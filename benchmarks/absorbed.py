"""The coverage of the command's 90% intervals, and the cost of its fit, on an absorbed source.

Usage: python -m benchmarks.absorbed [--sims K] [--keep DIR] [--jobs J]

Finished parts are kept in DIR, so a run that is stopped goes on. Delete it to start afresh.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from sherpa.fit import Fit

from benchmarks.common import best_times, markdown, resumed, simulation_options
from sherpa_chigamma.analysis import checks
from sherpa_chigamma.analysis.fluxes import Band, flux_quantities
from sherpa_chigamma.analysis.intervals import estimated, parameters_of
from sherpa_chigamma.jobs.expression import build_model
from sherpa_chigamma.jobs.minimise import minimise
from sherpa_chigamma.jobs.options import FitOptions, Job
from sherpa_chigamma.jobs.quiet import collected_warnings
from sherpa_chigamma.ogip.load import EXAMPLE
from sherpa_chigamma.ogip.options import DataOptions
from sherpa_chigamma.parallel import workers

OPTIONS = FitOptions("tbabs*powlaw1d", stat="chi2lambda")
UNABSORBED = FitOptions(stat="chi2lambda")
BAND = Band(0.5, 7)
JOB = Job(str(EXAMPLE), ".", DataOptions((0.5, 7), ungroup=True), OPTIONS)


class Case(NamedTuple):
    counts: int
    column: float = 1.0  # 1e22 / cm²

    def __str__(self):
        return f"{self.counts}-{self.column:g}"


class Source:
    """A power law of slope 1.8 on 3C 273's response, on 20 background counts."""

    def __init__(self, case):
        self.loaded = JOB.load()
        self.data, source = self.loaded.data, build_model(OPTIONS).source
        source.thawedpars, model = [case.column, 1.8, 1], self.data.get_full_response()(source)
        source.thawedpars = [
            case.column,
            1.8,
            case.counts / self.data.eval_model_to_fit(model).sum(),
        ]
        self.mean = self.data.eval_model(model)
        self.level = np.full(self.mean.size, 20 / self.loaded.used.channels)
        self.truth = {each.fullname: each.val for each in source.get_thawed_pars()}
        for flux in flux_quantities(Fit(self.data, model), self.data, source, BAND):
            self.truth[flux.name] = flux.function(np.array(source.thawedpars))

    def draw(self, rng):
        self.data.counts = rng.poisson(self.mean + self.level)
        self.data.get_background().counts = rng.poisson(
            self.level / self.loaded.used.background_scale
        )

    def ends(self):
        """The ends of each 90% interval."""
        fit, built = minimise([self.data], OPTIONS)
        quantities = parameters_of(fit) + flux_quantities(fit, self.data, built.source, BAND)
        estimates = estimated(fit, quantities, 90).estimates
        return {name: (each.lower, each.upper) for name, each in estimates.items()}

    def covered(self):
        """Whether each interval holds the truth. An open end holds all beyond it."""
        ends = self.ends()
        return {
            name: not (ends[name][0] > v or ends[name][1] < v) for name, v in self.truth.items()
        }


def simulate(task):
    case, first, size = task
    rng, rows = np.random.default_rng([case.counts, first]), []
    with collected_warnings():
        source = Source(case)
        for _ in range(size):
            source.draw(rng)
            try:
                rows.append(source.covered() | {"fitted": True})
            except ValueError:  # no answer is a miss
                rows.append(dict.fromkeys([*source.truth, "fitted"], False))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def search(source, options):
    return minimise([source.data], options)[0]


def whole_fit(source, options):
    JOB.load()
    fit = search(source, options)
    checks.tested(fit, estimated(fit, [], None).solution)


def cost(column, spectra=8):
    """The time for absorbed spectra of 1,000 counts, over that for unabsorbed ones."""
    times = np.zeros((2, 2))
    with collected_warnings():
        pairs = (Source(Case(1000, column)), OPTIONS), (Source(Case(1000, 0)), UNABSORBED)
        for seed in range(spectra):
            for source, _ in pairs:
                source.draw(np.random.default_rng(seed))
            for row, work in zip(times, (search, whole_fit), strict=True):
                row += best_times(*(partial(work, *pair) for pair in pairs))
    return dict(zip(("The search", "The whole fit"), times[:, 0] / times[:, 1], strict=True))


def main():
    options = simulation_options(__doc__, "absorbed", 1000).parse_args()
    with workers(options.jobs) as pool:
        found = resumed(simulate, [Case(100), Case(1000)], options.sims, options.keep, pool)
        rows = [
            {"Counts": case.counts} | {name: f"{100 * v.mean():.1f}" for name, v in flags.items()}
            for case, flags in found
        ]
    print(markdown(rows), end="\n\n")
    print(markdown([{"nH": nh} | cost(nh) for nh in (0.01, 0.1, 1.0, 10.0, 30.0)]))


if __name__ == "__main__":
    main()
