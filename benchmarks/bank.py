"""What intervals cost, as ratios in one run; and the memory of the bank.

Usage: python -m benchmarks.bank [decays] [catalogue] [only] [memory]

`benchmarks.responses` has the time of one spectrum against Sherpa's `fit` and `conf`.
"""

import argparse
import logging
import os
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from astropy.modeling.models import Const1D, Exponential1D
from scipy import special
from sherpa.astro import ui
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown, run_command
from harness.calorimeter import calorimeter
from harness.commits import package_of
from harness.many_spectra import load_session, write_spectra
from harness.problems import adapter_of
from sherpa_chigamma.inference.intervals import level_of, surveyed
from sherpa_chigamma.inference.plans import plan_of

RELEASE = "7d33d7a"  # 1.3.0
ROWS = 24


def decays():
    """Two decays and a floor, against iminuit's MIGRAD and MINOS on a NumPy function."""
    from iminuit import Minuit

    t, truth = np.arange(100.0), np.array([200, -3, 30, -20, 1.0])

    def mean(p):
        return p[0] * np.exp(t / p[1]) + p[2] * np.exp(t / p[3]) + p[4]

    rows = []
    for seed in range(3):
        counts = np.random.default_rng(seed).poisson(mean(truth))

        def ours(counts=counts):
            fitter = cg.PoissonFitter("lambda")
            fitter(Exponential1D(200, -3) + Exponential1D(30, -20) + Const1D(1), t, counts)
            return np.array([(each.lower, each.upper) for each in fitter.intervals().values()])

        def theirs(counts=counts):
            minuit = Minuit(lambda p: 2 * special.kl_div(counts, mean(p)).sum(), truth)
            errors = minuit.migrad().minos(cl=0.9).merrors.values()
            return np.array(minuit.values)[:, None] + [(each.lower, each.upper) for each in errors]

        times, apart = best_times(ours, theirs), np.abs(ours() - theirs()) / np.diff(theirs())
        row = {"Seed": seed, "Our time, s": times[0], "Over iminuit's": times[0] / times[1]}
        rows.append(row | {"Ends differ by, % of the interval": 100 * apart.max()})
    return rows


def catalogue():
    """A row with --confidence, of 0 to 100 source counts, against the release's."""
    files, seconds = write_spectra(Path(), ROWS + 1, counts=(0, 100)), []
    options = "--energy", "0.5:7", "--model", "tbabs*powlaw1d", "--confidence", 90, "--jobs", 1
    for commit in (None, RELEASE):
        env = os.environ | {"PYTHONPATH": str(package_of(commit, Path.cwd()))}
        one, whole = (run_command("fit", *files[:n], *options, env=env)[0] for n in (1, ROWS + 1))
        seconds.append((whole - one) / ROWS)
    return [{"A row, s": seconds[0], "Over the release's": seconds[0] / seconds[1]}]


def only():
    """One photon index that is tied over 12 spectra, each with its own column and amplitude."""
    load_session(write_spectra(Path(), 12), "xstbabs.g{0} * powlaw1d.p{0}")
    for k in range(2, 13):
        ui.link(f"p{k}.gamma", ui.get_par("p1.gamma"))
    calls = cg.best_fit, lambda: cg.intervals(only="p1.gamma"), cg.intervals
    fit, one, whole = (best_times(each, repeat=1)[0] for each in calls)
    return [{"best_fit, s": fit, "One interval over that": one / fit, "All 25": whole / fit}]


def memory():
    """The most that a survey and its bank hold at once, for an absorbed power law."""
    fit = calorimeter(60_000)
    cg.best_fit(fit)
    adapter = adapter_of(fit)
    with adapter.working(), np.errstate(all="ignore"):
        problem = adapter.problem().for_far_searches()
        tracemalloc.start()
        bank = surveyed(problem, level_of(90), plan_of(problem)).bank
        for k in bank.shapes:  # which so bright a source would not need
            bank.along(problem.at.values, k)
        bank.everywhere(problem.at.values), bank.forms()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return [{"Channels": 60_000, "MB": round(peak / 1e6)}]


STUDIES = {each.__name__: each for each in (decays, catalogue, only, memory)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="STUDY")
    names = parser.parse_args().studies
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    threadpool_limits(1)
    for study in (STUDIES[each] for each in names):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            print(study.__doc__, markdown(study()), sep="\n\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
