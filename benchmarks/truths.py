"""How often 1σ errors cover where a model touches 0, and how often blank sky gets a source.

Usage: python -m benchmarks.truths floors|blank [--sims 400] [--seed 0] [--jobs J]

`floors` fits five common models of 100 counts on a free constant, in both frameworks. `blank` fits
three models with free shapes to 24 background counts and no source.
"""

import argparse
from itertools import product

import numpy as np

from benchmarks.common import markdown
from harness import truths
from sherpa_chigamma.parallel import spread, workers

FLOORS = 0.0, 0.02, 0.3
BLANK = "powlaw1d", "tbabs*powlaw1d", "tbabs*bbodyrad"


def of_errors(truth, outcomes):
    """The coverage of the source's parameters, and then of the floor, where they have errors."""
    covers, too_small, withheld = [], 0, 0
    for values in zip(*(each.values for each in outcomes), strict=True):
        _, misses, errors, warned = map(np.array, zip(*values, strict=True))
        has_error = errors > 0
        covers.append((np.abs(misses) <= errors).sum() / max(has_error.sum(), 1))
        scatter = np.diff(np.percentile(misses, [15.87, 84.13]))[0] / 2
        too_small += int((~warned & (errors < scatter / 2)).sum())
        withheld = int((~has_error).sum())
    return {
        "Model": truth.kind,
        "Floor": truth.floor,
        "Framework": truth.framework,
        "Errors cover": f"{min(covers[:-1]):.0%} to {max(covers[:-1]):.0%}",
        "The floor's": f"{covers[-1]:.0%}",
        "Floors with none": withheld,
        "Under half the scatter, in silence": too_small,
        "p below 0.05": f"{np.mean([each.pvalue < 0.05 for each in outcomes]):.1%}",
    }


def of_blank_sky(truth, outcomes):
    found = sum(each.has_lower_end for each in outcomes)
    return {"Model": truth.model, "Fluxes with a lower end": f"{found} of {len(outcomes)}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["floors", "blank"])
    parser.add_argument("--sims", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    cases, summary = [truths.Spectrum(each, counts=0) for each in BLANK], of_blank_sky
    if args.what == "floors":
        settings = product(truths.OnAFloor.KINDS, FLOORS, ("astropy", "Sherpa"))
        cases, summary = [truths.OnAFloor(*each) for each in settings], of_errors
    rows = []
    with workers(args.jobs) as pool:
        for truth in cases:
            tasks = [(truth, args.seed, number) for number in range(args.sims)]
            outcomes = [each for _, each in spread(truths.repeat, tasks, pool, str(truth))]
            rows.append(summary(truth, outcomes))
    print(markdown(rows))


if __name__ == "__main__":
    main()
