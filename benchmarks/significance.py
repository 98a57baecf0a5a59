"""Whether tests for a component and credible intervals hold, and what a simulation costs.

Usage: python -m benchmarks.significance STUDY [--sims K] [--keep DIR]

The studies are lines, detections, power, credible and speed.
Finished parts are kept in DIR, so a run that is stopped goes on. Delete it to start afresh.
"""

import functools
import logging
import warnings
import zlib

import numpy as np
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown, resumed, run_command, simulation_options
from harness.nulls import BACKGROUNDS, Case, Source
from harness.problems import adapter_of
from sherpa_chigamma.analysis.significance import NullTest
from sherpa_chigamma.ogip.load import EXAMPLE
from sherpa_chigamma.parallel import workers
from sherpa_chigamma.spectra.fitted import band_of

LEVELS = 0.05, 0.01, 0.0027


def alarms(levels, simulations, source, rng):
    """Whether p is at each level. The simulations stop once it cannot be, which changes nothing."""
    fit, seed = source.fit, rng.integers(2**63)
    with (adapter := adapter_of(fit)).working():
        test = NullTest(adapter, adapter.problem(), [adapter.number_of(source.tested)])
        deltas, pvalue = np.empty(0), 0.0
        while deltas.size < simulations and pvalue <= max(levels):
            wanted = range(deltas.size, min(deltas.size + 4, simulations))
            deltas = np.append(deltas, test._simulations.simulate((seed, wanted)))
            so_far = cg.Significance._of("", test._observed.delta, deltas, seed)
            pvalue = so_far.pvalue * (deltas.size + 1) / (simulations + 1)
    found = {f"At {level:.3%}": pvalue <= level * (1 + 1e-9) for level in levels}
    return found | {"Failed fits": np.isnan(deltas).mean()}


def power(source, rng):
    """Detections by the test, and by the binomial test on the totals of the same spectrum."""
    levels = 0.0027, 0.00135
    pvalue = cg.band_counts(*band_of([source.data]), source.data).pvalue
    totals = {f"Totals, at {level:.3%}": pvalue <= level for level in levels}
    return alarms(levels, 1481, source, rng) | totals


def credible(source, rng):
    cg.best_fit(source.fit)
    chain = cg.draws(source.fit, niter=1000, rng=rng)[2]
    low, high = np.percentile(chain, [5, 95], axis=1)
    covered = (low < source.truth) & (source.truth < high)
    return {"Slope": covered[0], "Amplitude": covered[1]}


def simulate(measure, task):
    case, first, size = task
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    source, rng = Source(case), np.random.default_rng([zlib.crc32(str(case).encode()), first])
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ChiGammaWarning)
        for _ in range(size):
            source.draw(rng)
            rows.append(measure(source, rng))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def speed(simulations=300):
    from sherpa.astro import ui

    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    threadpool_limits(1)
    ui.load_pha(str(EXAMPLE))
    ui.ungroup()
    ui.notice(0.5, 7)
    continuum = ui.create_model_component("powlaw1d", "pl")
    line = ui.create_model_component("normgauss1d", "line")
    ui.set_source(continuum + line)
    line.fwhm.set(val=0.1, frozen=True)
    line.ampl.min = 0

    def start(stat, is_free):
        ui.set_stat(stat)
        line.pos.set(val=6.7, frozen=not is_free)
        continuum.gamma, continuum.ampl, line.ampl = 1.9, 1.8e-4, 1e-6

    def ours(is_free):
        start("chi2lambda", is_free)
        cg.significance(line.ampl, simulations=simulations)

    def theirs():
        start("cstat", False)
        ui.set_rng(np.random.default_rng(0))
        options = {"conv_model": ui.get_response(), "num": simulations, "numcores": 1}
        ui.get_pvalue_plot(continuum, continuum + line, recalc=True, **options)

    calls = functools.partial(ours, False), functools.partial(ours, True), theirs
    known, free, plot_pvalue = best_times(*calls, repeat=3)
    print(f"One simulation at a known energy: {1e3 * known / simulations:.1f} ms")
    print(f"Over plot_pvalue's: {known / plot_pvalue:.2f}")
    print(f"A free energy over a known one: {free / known:.2f}")
    command = "fit", "--ungroup", "--model", "powlaw1d+gaussian", "--test", "norm", "--sims", 2000
    command += "--set", "Sigma=0.05", "--freeze", "Sigma"
    one, two = (run_command(*command, "--jobs", jobs)[0] for jobs in (1, 2))
    print(f"Two workers' speed over one's, for the whole command: {one / two:.2f}")


LINES = "known line", "free line", "column"
STUDIES = {
    "lines": (
        functools.partial(alarms, LEVELS[:2], 99),
        [Case(t, n, b) for t in LINES for n in (100, 1000) for b in ("sparse", "strong")],
    ),
    "detections": (
        functools.partial(alarms, LEVELS, 370),
        [Case("detection", n, scale) for n in (1, 5, 30) for scale in (0.1, 2)],
    ),
    "power": (power, [Case("10 counts", 3, scale) for scale in (0.2, 1)]),
    "credible": (credible, [Case("posterior", n, b) for n in (100, 1000) for b in BACKGROUNDS]),
}


def main():
    parser = simulation_options(__doc__, "significance", 500)
    parser.add_argument("study", choices=[*STUDIES, "speed"])
    options = parser.parse_args()
    if options.study == "speed":
        speed()
        return
    measure, cases = STUDIES[options.study]
    rows = []
    with workers(options.jobs) as pool:
        task, folder = functools.partial(simulate, measure), options.keep / options.study
        for case, found in resumed(task, cases, options.sims, folder, pool):
            shares = {name: f"{100 * each.mean():.2f}" for name, each in found.items()}
            rows.append(dict(zip(("Test", "Counts", "Background"), case, strict=True)) | shares)
    print(markdown(rows))


if __name__ == "__main__":
    main()
