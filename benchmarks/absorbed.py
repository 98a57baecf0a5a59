"""The cost of the command's fit of an absorbed source, over that of an unabsorbed one.

Usage: python -m benchmarks.absorbed
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.common import best_times, markdown
from harness.absorbed import JOB, OPTIONS, Case, Source
from sherpa_chigamma.analysis import checks
from sherpa_chigamma.analysis.intervals import estimated
from sherpa_chigamma.jobs.best import best_fit_of
from sherpa_chigamma.jobs.options import FitOptions
from sherpa_chigamma.jobs.quiet import collected_warnings

UNABSORBED = FitOptions(stat="chi2lambda")


def search(source, options):
    with best_fit_of([source.data], options) as (adapter, _, _):
        return adapter.fit.model.thawedpars


def whole_fit(source, options):
    JOB.load()
    with best_fit_of([source.data], options) as (adapter, _, _):
        checks.tested(adapter, estimated(adapter.move, adapter.problem(), [], None).solution)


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
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(markdown([{"nH": nh} | cost(nh) for nh in (0.01, 0.1, 1.0, 10.0, 30.0)]))


if __name__ == "__main__":
    main()
