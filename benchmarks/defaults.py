"""How often `best_fit` misses an astropy fit's lowest minimum, and its time over Sherpa's.

Usage: python -m benchmarks.defaults [--fits 100] [--seed 0] [--jobs J]

The fits are the sweep's decays, peaks, light curves, profiles and images, with the right model at
astropy's default values. The reference is the lowest of SciPy's fits from the truth and around
it, and of `best_fit` on the same problem in Sherpa, wherever Sherpa can express it.
"""

import argparse
import contextlib
import time
from functools import cache

import numpy as np
from astropy.modeling.fitting import NonFiniteValueError

import sherpa_chigamma as cg
from benchmarks.common import markdown
from harness import curves
from harness.references import Reference
from sherpa_chigamma.jobs.quiet import collected_warnings
from sherpa_chigamma.parallel import spread, workers

STARTS = 8
MISS = 1.0


def seconds(work):
    start = time.process_time()
    with contextlib.suppress(NonFiniteValueError):  # best_fit goes on from a call that raised this
        work()
    return time.process_time() - start


def fit_both_ways(case):
    rng = np.random.default_rng(case)
    curve, script = curves.draw(rng, is_right=True), {}
    exec("\n".join(curve.script()), script)
    fitter = script["fitter"]
    result = {"family": curve.family, "call": seconds(lambda: eval(curve.call(), script))}
    result["plain"] = fitter.fit_info.get("statval", np.inf)
    result["search"] = seconds(lambda: cg.best_fit(fitter))
    result["ours"] = fitter.fit_info.statval
    if twin := curve.in_sherpa():
        exec("\n".join(twin), script)
        result["search in Sherpa"] = seconds(lambda: cg.best_fit(script["twin"], search="all"))
        result["Sherpa"] = script["twin"].calc_stat()
    result["lowest"] = min(
        Reference(curve, script).lowest(rng, STARTS), result.get("Sherpa", np.inf)
    )
    return result


@cache
def warm_up():
    """A process's first search imports a part of SciPy, which is no part of its time."""
    fit_both_ways((0, 0))


def measure(case):
    with collected_warnings():
        warm_up()
        return fit_both_ways(case)


def summary(name, results):
    def misses(which):
        tried = [each for each in results if which in each]
        missed = sum(not each[which] < min(each["lowest"], each["ours"]) + MISS for each in tried)
        return f"{missed} of {len(tried)}"

    def over_sherpas(*stages):
        pairs = [each for each in results if "Sherpa" in each]
        ours = sum(each[stage] for each in pairs for stage in stages)
        return ours / sum(each["search in Sherpa"] for each in pairs) if pairs else ""

    return {
        "Data": name,
        "Missed by the fitter": misses("plain"),
        "By best_fit": misses("ours"),
        "In Sherpa": misses("Sherpa"),
        "Median seconds": np.median([each["search"] for each in results]),
        "Time over Sherpa's": over_sherpas("search"),
        "With the fitter's call": over_sherpas("call", "search"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    cases = [(args.seed, k) for k in range(args.fits)]
    with workers(args.jobs) as pool:
        done = dict(sorted(spread(measure, cases, pool, "Fitting")))
    for k, each in done.items():
        if not each["ours"] < each["lowest"] + MISS:
            print(f"Missed by {each['ours'] - each['lowest']:.2f}: fit {k}, {each['family']}")
    families = sorted({each["family"] for each in done.values()})
    rows = [summary(f, [each for each in done.values() if each["family"] == f]) for f in families]
    print(markdown([*rows, summary("All", list(done.values()))]))


if __name__ == "__main__":
    main()
