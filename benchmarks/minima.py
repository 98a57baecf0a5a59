"""How often `best_fit` misses the lowest minimum from default values, and how long it takes.

Usage: python -m benchmarks.minima [--spectra 10] [--seed 0] [--moncar 1] [--keep FOLDER]

The models are simulated on 3C 273's response, at 400 and 5,000 counts. The reference is the lowest
of SciPy's fits from the true values and from many random starts, with energies inside the band.
References and times of `moncar` are kept, so a run that is stopped goes on where it was.
"""

import argparse
import json
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from sherpa.fit import Fit
from sherpa.optmethods import MonCar
from sherpa.stats import CStat

import sherpa_chigamma as cg
from benchmarks.common import markdown
from harness.valleys import MODELS, Spectrum
from sherpa_chigamma.jobs.quiet import collected_warnings
from sherpa_chigamma.output import whole_file
from sherpa_chigamma.parallel import spread, workers

COUNTS = 400, 5000


def kept(folder, name, case, work):
    path = folder / "{}-{}-{}-{}-{}.json".format(name, list(MODELS).index(case[0]), *case[1:])
    if not path.exists():
        result = work()
        with whole_file(path) as target:
            target.write_text(json.dumps(result))
    return json.loads(path.read_text())


def timed(work):
    start = time.process_time()
    statistic = work().statval
    return statistic, time.process_time() - start


@cache
def warm_up():
    """A process's first search imports a part of SciPy, which is no part of its time."""
    cg.best_fit(Spectrum(("tbabs*po+po", 400, 0, 0)).fit)


def measure(case, folder, moncars):
    with collected_warnings():
        result = {"lowest": kept(folder, "reference", case, lambda: Spectrum(case).reference())}
        warm_up()
        result["ours"] = timed(partial(cg.best_fit, Spectrum(case).fit))
        if case[-1] < moncars:
            fit = Spectrum(case).fit
            theirs = Fit(fit.data, fit.model, CStat(), MonCar())
            result["moncar"] = kept(folder, "moncar", case, partial(timed, theirs.fit))
    return result


def summary(name, results):
    def misses(which):
        tried = [each for each in results if which in each]
        missed = sum(each[which][0] > min(each["lowest"], each["ours"][0]) + 1 for each in tried)
        return f"{missed} of {len(tried)}"

    paired = [each for each in results if "moncar" in each]
    times = [
        np.median([each[which][1] for each in paired] or np.nan) for which in ("ours", "moncar")
    ]
    return {
        "Model": name,
        "Missed by more than 1": misses("ours"),
        "Lower than the reference by more than 1": sum(
            each["ours"][0] < each["lowest"] - 1 for each in results
        ),
        "Median seconds": np.median([each["ours"][1] for each in results]),
        "Most seconds": max(each["ours"][1] for each in results),
        "Missed by moncar": misses("moncar"),
        "Time over moncar's": f"{times[0] / times[1]:.3f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=10, help="for each model and brightness")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--moncar", type=int, default=1, help="how many of those moncar fits too")
    parser.add_argument("--keep", type=Path, default=Path("build/minima"))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    cases = [(m, c, args.seed, k) for k in range(args.spectra) for m in args.models for c in COUNTS]
    with workers(args.jobs) as pool:
        work = partial(measure, folder=args.keep, moncars=args.moncar)
        done = {cases[k]: each for k, each in spread(work, cases, pool, "Fitting")}
    for case, each in sorted(done.items()):
        if each["ours"][0] > each["lowest"] + 1:
            print(f"Missed by {each['ours'][0] - each['lowest']:.2f}: {case}")
    rows = [summary(name, [done[c] for c in cases if c[0] == name]) for name in args.models]
    print(markdown([*rows, summary("All", list(done.values()))]))


if __name__ == "__main__":
    main()
