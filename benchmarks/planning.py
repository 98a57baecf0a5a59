"""Whether a plan comes true, and what it costs.

Usage: CHIGAMMA_TEST_DATA=DIR python -m benchmarks.planning [power] [forecast] [speed] [--sims K]
"""

import argparse
import logging
import warnings
from itertools import product

import numpy as np
from sherpa.fit import Fit
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown
from harness import plans
from harness.files import data_file

FILE = "obs4.pi"


def exposure_with(fit, background):
    """That at which the source region has so many background counts."""
    now = cg.sensitivity(*plans.BAND, fit)
    return now.exposure * background / now.background


def power(sims):
    """A source at the flux of `sensitivity`, simulated and given to `band_counts`."""
    fit, source = plans.power_law(data_file(FILE))
    rng, rows = np.random.default_rng(0), []
    for background, asked in product((0.5, 50, 5000), (0.5, 0.9)):
        exposure = exposure_with(fit, background)
        plan = cg.sensitivity(*plans.BAND, fit, power=asked, exposure=exposure)
        found = plans.share_detected(fit, source, plan, rng, sims)
        row = {"Background": background, "Source counts": plan.counts, "Power, %": 100 * asked}
        rows.append(row | {"Detected, %": 100 * found})
    return rows


def _against_scatter(fit, exposure, fitted):
    with warnings.catch_warnings(record=True, action="always") as caught:
        errors = cg.forecast(fit, exposure=exposure).errors
    ratios = " ".join(f"{each:.2f}" for each in errors / fitted.std(axis=0, ddof=1))
    return {"Forecast over scatter": ratios, "Warns": bool(caught)}


def forecast(sims):
    """Each parameter's forecast, over the standard deviation of a quarter as many fits."""
    rng, rows, sims = np.random.default_rng(0), [], sims // 4
    cases = (50, 25), (200, 25), (200, 200), (2000, 2000)
    for stat, (counts, background) in product((cg.Chi2Lambda, cg.Chi2Gamma), cases):
        fit, source = plans.power_law(data_file(FILE), stat)
        exposure = exposure_with(fit, background)
        plans.set_counts(fit, source, 1.001 * counts, exposure)
        fitted = plans.fits_of_a_spectrum(fit, source, exposure, rng, sims)
        row = {"Model": "Power law", "Statistic": fit.stat.name, "Counts": (counts, background)}
        rows.append(row | _against_scatter(fit, exposure, fitted))
    for statistic, exposure in product(("lambda", "gamma"), (0.05, 0.2, 2)):
        peak = plans.Peak(statistic)
        row = {"Model": "Peak", "Statistic": statistic, "Counts": (1000 * exposure, 500 * exposure)}
        rows.append(row | _against_scatter(peak.fitter, exposure, peak.fits(exposure, rng, sims)))
    return rows


def speed(_):
    """`sensitivity` over `best_fit` of a power law from its true values, on the same spectrum."""
    fit, source = plans.power_law(data_file(FILE))
    rows = []
    for background in (0.5, 50, 5e3, 5e6):
        exposure = exposure_with(fit, background)
        plans.set_counts(fit, source, 50 + background, exposure)
        data, truth = cg.simulate(fit, exposure=exposure, rng=0), source.thawedpars
        new = Fit(data, data.get_full_response()(source), cg.Chi2Lambda())
        flux = cg.sensitivity(*plans.BAND, new).flux

        def best_fit(new=new, truth=truth):
            source.thawedpars = truth
            cg.best_fit(new)

        times = best_times(
            best_fit,
            lambda new=new: cg.sensitivity(*plans.BAND, new),
            lambda new=new, flux=flux: cg.sensitivity(*plans.BAND, new, flux=flux),
        )
        row = {"Background": background, "best_fit, ms": 1e3 * times[0]}
        rows.append(row | {"A flux": times[1] / times[0], "An exposure": times[2] / times[0]})
    return rows


STUDIES = {"power": power, "forecast": forecast, "speed": speed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="STUDY")
    parser.add_argument("--sims", type=int, default=2000)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    for name in args.studies:
        print(f"{STUDIES[name].__doc__}\n\n{markdown(STUDIES[name](args.sims))}\n", flush=True)


if __name__ == "__main__":
    main()
