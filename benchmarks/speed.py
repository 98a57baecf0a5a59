"""The speed of the statistic, the fitters and calibration, as ratios in one run.

Usage: CHIGAMMA_TEST_DATA=DIR python -m benchmarks.speed [sherpa|array|astropy|scaling|catalogue]
"""

import argparse
import logging
import tracemalloc
import warnings
from functools import partial

import numpy as np
from astropy.modeling import fitting, models
from sherpa.astro.io import read_pha
from sherpa.data import Data1D, DataSimulFit
from sherpa.estmethods import Confidence
from sherpa.fit import Fit
from sherpa.models import PowLaw1D, SimulFitModel
from sherpa.stats import Chi2Gehrels, WStat
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown
from harness.files import data_file
from sherpa_chigamma.jobs.fit import fit_file
from sherpa_chigamma.jobs.options import FitOptions, Job
from sherpa_chigamma.ogip.options import DataOptions

ASTROPY_FITTERS = {
    "trf": "TRFLSQFitter",
    "lm": "LMLSQFitter",
    "simplex": "SimplexLSQFitter",
    "linear": "LinearLSQFitter",
}


def spectrum_fit(stat, grouped):
    data, source = read_pha(data_file("9774.pi")), PowLaw1D()
    data.notice(0.5, 7)
    if grouped:
        data.group_counts(15)
    data.subtracted = stat is not WStat
    source.cache = 0  # a fit never asks for the same parameters twice
    fit = Fit(data, data.get_full_response()(source), stat(), estmethod=Confidence())
    fit.estmethod.parallel = False
    return fit


def refit(fit, ampl):
    fit.model.thawedpars = [1.0, ampl]
    fit.fit()


def sherpa_rows():
    for grouped, label in ((False, "ungrouped"), (True, "grouped")):
        stats = cg.Chi2Gamma, Chi2Gehrels, cg.Chi2Lambda, WStat
        fits = [spectrum_fit(stat, grouped) for stat in stats]
        for name, calls, number in (
            ("A fit from Sherpa's defaults", [partial(refit, fit, 1) for fit in fits], 1),
            ("A fit from a good guess", [partial(refit, fit, 1e-4) for fit in fits], 3),
            ("`conf`", [fit.est_errors for fit in fits], 1),
            ("One evaluation", [fit.calc_stat for fit in fits], 100),
        ):
            for fit in fits if number == 100 else ():
                fit.model.startup(cache=False)  # as during a fit
            gamma, gehrels, lambda_, wstat = best_times(*calls, number=number, repeat=11)
            ratios = {"χ²_γ over `chi2gehrels`": gamma / gehrels}
            ratios |= {"χ²_γ over `wstat`": gamma / wstat, "χ²_λ over `wstat`": lambda_ / wstat}
            yield {"Work": name, "Bins": label} | ratios


def array_rows():
    rng = np.random.default_rng(0)
    m = rng.uniform(0.1, 5, 10**7)
    for kind in (int, float):
        n = rng.poisson(m).astype(kind)
        for name, ours, plain in (
            (
                "chi2gamma",
                partial(cg.chi2gamma, n, m),
                lambda n=n: np.sum((n + np.minimum(n, 1) - m) ** 2 / (n + 1)),
            ),
            (
                "weighted_mean",
                partial(cg.weighted_mean, n),
                lambda n=n: np.sum((n + np.minimum(n, 1)) / (n + 1)) / np.sum(1 / (n + 1)),
            ),
        ):
            ratio = np.divide(*best_times(ours, plain))
            yield {"Function": f"`{name}`", "Counts": kind.__name__, "Over plain NumPy": ratio}


def astropy_rows():
    line = models.Gaussian1D(15, 2.9, 0.4) + models.Const1D(3)
    power_law = models.PowerLaw1D(10, 1, 1, fixed={"x_0": True})
    for label, model, statistic, method in (
        ("Gaussian and constant", line, "gamma", "trf"),
        ("Gaussian and constant", line, "lambda", "trf"),
        ("power law", power_law, "gamma", "trf"),
        ("power law", power_law, "gamma", "lm"),
        ("power law", power_law, "gamma", "simplex"),
        ("polynomial", models.Polynomial1D(2), "gamma", "linear"),
    ):
        row = {"Model": label, "Statistic": statistic, "Method": f"`{method}`"}
        for size in (100, 10_000):
            x = np.linspace(1, 5, size)
            mean = 5 + 20 * np.exp(-((x - 3) ** 2) / 0.18) if model is line else 20 / x**2
            counts = np.random.default_rng(0).poisson(mean)
            values, sigma = cg.transform(counts)
            theirs = getattr(fitting, ASTROPY_FITTERS[method])
            options = {} if method == "linear" else {"maxiter": 1000}
            times = best_times(
                partial(cg.PoissonFitter(statistic, method), model, x, counts),
                partial(theirs(), model, x, values, weights=1 / sigma, **options),
                number=5,
                repeat=15,
            )
            row |= {f"{size:,} bins, ms": 1e3 * times[0], f"Ratio at {size:,}": np.divide(*times)}
        yield row


def scaled_work(bins, sets):
    x, source = np.linspace(1, 5, bins), PowLaw1D()
    source.cache = 0
    counts = np.random.default_rng(0).poisson(5 / x**2, (sets, bins))
    data = DataSimulFit("", [Data1D("", x, each) for each in counts])
    fit = Fit(data, SimulFitModel("", [source] * sets), cg.Chi2Gamma())
    fit.fit()
    work = {
        "statistic": fit.calc_stat,
        "`calibrated_errors`": partial(cg.calibrated_errors, fit),
        "`goodness`": partial(cg.goodness, fit),
        "`refine`": lambda: cg.refine(Fit(fit.data, fit.model, fit.stat)),
    }
    if sets == 1:
        model = models.PowerLaw1D(10, 1, 1, fixed={"x_0": True})
        work["astropy fit"] = partial(cg.Chi2GammaFitter(), model, x, counts[0])
    return work


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling_rows():
    for label, sizes in (
        ("bins", [(5000, 1), (50_000, 1)]),
        ("data sets", [(500, 10), (500, 100)]),
    ):
        small, large = (scaled_work(*each) for each in sizes)
        for name in small:
            time = np.divide(*best_times(large[name], small[name]))
            memory = peak_memory(large[name]) / peak_memory(small[name])
            yield {"Work": name, "Ten times the": label, "Time": time, "Memory": memory}


def plain_script(errors, parallel):
    from sherpa.astro import ui

    ui.clean()
    ui.load_pha(data_file("9774.pi"))
    ui.notice(0.5, 7)
    ui.set_source("powlaw1d.pl")
    ui.set_stat("wstat")
    ui.set_conf_opt("parallel", parallel)
    ui.fit()
    getattr(ui, errors)()
    ui.calc_energy_flux(0.5, 7)


def catalogue_rows():
    intervals = FitOptions(stat="chi2lambda", confidence=68.27)
    for work, options, errors, cores in (
        ("χ²_γ with errors", FitOptions(), "covar", "one"),
        ("χ²_λ with intervals", intervals, "conf", "one"),
        ("χ²_λ with intervals", intervals, "conf", "all"),
    ):
        job = Job(data_file("9774.pi"), ".", DataOptions((0.5, 7)), options)
        calls = partial(fit_file, job), partial(plain_script, errors, cores == "all")
        ratio = np.divide(*best_times(*calls, repeat=15))
        row = {"Our row": work, "The script's errors": f"`{errors}`", "The script's cores": cores}
        yield row | {"Ratio": ratio}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", nargs="?", default="")
    chosen = parser.parse_args().group
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    threadpool_limits(1)
    for group in (sherpa_rows, array_rows, astropy_rows, scaling_rows, catalogue_rows):
        if group.__name__.startswith(chosen):
            print(markdown(list(group())), end="\n\n")


if __name__ == "__main__":
    main()
