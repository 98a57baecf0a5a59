"""The whole analysis on real and on very large responses, as ratios in one run.

Usage: CHIGAMMA_TEST_DATA=DIR python -m benchmarks.responses
"""

import argparse
import logging
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy import ndimage
from sherpa.astro.data import DataPHA
from sherpa.estmethods import Confidence
from sherpa.fit import Fit
from sherpa.stats import WStat
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown
from harness.calorimeter import calorimeter
from harness.files import data_file
from sherpa_chigamma.jobs.expression import parse

SPECTRA = {
    "Chandra": ("9774.pi", {}),
    "Swift": ("target_sr.pha", {"rmf": "swxpc0to12s6_20130101v014.rmf.gz", "arf": "target_sr.arf"}),
    "XMM-Newton pn": ("pn_pi_src_bin10.ds", {"rmf": "epn_ff20_dY9.rmf"}),
}


def real_spectrum(file, files):
    """At 0.5-7 keV and ungrouped. wstat needs a background, so a faint one is drawn if need be."""
    data = cg.read_spectrum(data_file(file), **{k: data_file(name) for k, name in files.items()})
    data.ungroup()
    data.notice(0.5, 7)
    if not data.background_ids:
        counts = np.random.default_rng(0).poisson(0.2 * data.counts.mean(), data.size)
        region = {"exposure": data.exposure, "backscal": 10 * data.backscal}
        data.set_background(DataPHA("background", data.channel, counts, **region))
    return data


def simulated(name, counts):
    """So many source counts of an absorbed power law, on a real response and background."""
    data, source = real_spectrum(*SPECTRA[name]), parse("tbabs*powlaw1d")
    source.thawedpars = [0.3, 1.8, 1]
    model, rng = data.get_full_response()(source), np.random.default_rng(0)
    source.thawedpars = [0.3, 1.8, counts / data.eval_model_to_fit(model).sum()]
    level = ndimage.uniform_filter1d(data.get_background().counts.astype(float), 101).clip(0)
    data.get_background().counts = rng.poisson(level)
    data.counts = rng.poisson(data.eval_model(model) + data.get_background_scale() * level)
    return data, source


def against_conf(data, source, repeat=5):
    """Both start from the source's present values."""
    model, defaults = data.get_full_response()(source), source.thawedpars

    def ours():
        source.thawedpars, data.subtracted = defaults, True
        fit = Fit(data, model, cg.Chi2Lambda())
        cg.best_fit(fit)
        cg.intervals(fit, percent=90)

    def theirs():
        source.thawedpars, data.subtracted = defaults, False
        fit = Fit(data, model, WStat(), estmethod=Confidence())
        fit.estmethod.config.update(parallel=False, sigma=1.645, max_rstat=100)
        fit.fit()
        fit.est_errors()

    times = best_times(ours, theirs, repeat=repeat)
    row = {"Counts": int(data.get_dep(True).sum()), "Our time, s": times[0]}
    return row | {"Over `fit` and `conf`": times[0] / times[1]}


def large(channels):
    fit = calorimeter(channels)
    start = time.perf_counter()
    cg.best_fit(fit)
    cg.intervals(fit)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return {"Channels": channels, "Time, s": seconds, "The whole process's memory, MB": peak}


def real_rows():
    return [
        {"Response": name} | against_conf(real_spectrum(*files), parse("tbabs*powlaw1d"))
        for name, files in SPECTRA.items()
    ]


def simulated_rows():
    """From the true values, which is the start that suits `fit` best."""
    rows = []
    for name, counts in product(("Chandra", "XMM-Newton pn"), (30, 300, 2000, 20_000)):
        rows.append({"Response": name, "Source": counts} | against_conf(*simulated(name, counts)))
    return rows


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    threadpool_limits(1)
    rows = []
    for channels in (6000, 60_000):
        with ProcessPoolExecutor(1) as fresh:  # a process's peak of memory never falls
            rows.append(fresh.submit(large, channels).result())
    print(markdown(rows), end="\n\n")
    print(markdown(real_rows()), end="\n\n")
    print(markdown(simulated_rows()))


if __name__ == "__main__":
    main()
