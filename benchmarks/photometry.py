"""photutils' PSFPhotometry on simulated stars, with our fitters and with its default one.

Usage: python -m benchmarks.photometry [--sims K] [--keep DIR] [--jobs J]

Finished parts are kept in DIR, so a run that is stopped goes on. Delete it to start afresh.
"""

import numpy as np

from benchmarks.common import markdown, resumed, simulation_options
from harness.stars import Case, simulate
from sherpa_chigamma.parallel import workers


def main():
    options = simulation_options(__doc__, "photometry", 1000).parse_args()
    cases = [Case(counts, sky) for counts in (50, 200, 5000) for sky in (0.1, 1, 10)]
    with workers(options.jobs) as pool:
        results = list(resumed(simulate, cases, options.sims, options.keep, pool))
    for title, figure in {
        "Bias of the median flux": lambda n, v: np.nanmedian(v[:, 0]) / n - 1,
        "Coverage of the flux's error": lambda n, v: np.mean(np.abs(v[:, 0] - n) <= v[:, 1]),
        "Flagged": lambda n, v: np.mean(v[:, 2] > 0),
    }.items():
        rows = [
            {"Counts": case.counts, "Sky": f"{case.sky:g}"}
            | {name: f"{100 * figure(case.counts, v):.1f}" for name, v in found.items()}
            for case, found in results
        ]
        print(f"### {title}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
