"""Whether `population` and `variability` hold, and what a sample costs.

Usage: python -m benchmarks.samples {population,variability,cost} [--sims K] [--keep DIR]

Each kind of survey has one pool of sources, from which its samples are drawn without replacement.
So the bias of a row is known only to the error of its whole pool. Finished parts are kept in DIR.
"""

import logging
import os
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sherpa_chigamma as cg
from benchmarks.common import markdown, resumed, run_command, simulation_options
from harness.many_spectra import write_spectra
from harness.problems import adapter_of
from harness.surveys import MEAN, Survey, joint_fit, model, spectrum
from sherpa_chigamma.analysis.population import Member, marginal_in, population_of
from sherpa_chigamma.analysis.variability import variability as tested
from sherpa_chigamma.analysis.variability import varied_parameter
from sherpa_chigamma.output import whole_file
from sherpa_chigamma.parallel import Workers, spread, workers
from sherpa_chigamma.spectra.bands import Band
from sherpa_chigamma.spectra.light_curves import varied_flux

POOL, SHARE = 1000, 50
BRIGHT = Survey(2, 10, counts=(1e5, 1e5))
#: Each survey, and how many bright sources join each of its samples.
SURVEYS = [
    *((Survey(kinds, background), 0) for kinds in (1, 2) for background in (0, 10)),
    (Survey(2, 10), 3),
    (Survey(2, 10, spread=0), 0),
]
SIZES = 30, 300
#: The counts in each epoch, the epochs, the background counts in each, and what is tested.
STEADY = [(3, 5, 0, "flux"), (3, 5, 3, "flux"), (30, 3, 10, "flux"), (30, 3, 0, "gamma")]


def quietly():
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)


def work_out(task):
    survey, first, path = task
    quietly()
    members = []
    for number in range(first, first + SHARE):
        fit, truth = survey.draw(np.random.default_rng([number, *str(survey).encode()]))
        members.append((Member(str(number), marginal_in(adapter_of(fit), "gamma")), truth))
    with whole_file(path) as target:
        target.write_bytes(pickle.dumps(members))


def pool_paths(survey, folder):
    size = SHARE if survey == BRIGHT else POOL
    return {first: folder / f"{survey}-from{first}.pickle" for first in range(0, size, SHARE)}


class Sampling:
    """Draws samples from the pools in a folder, and judges each."""

    def __init__(self, folder):
        self._folder = folder

    def _pool(self, survey):
        paths = pool_paths(survey, self._folder).values()
        return [each for path in paths for each in pickle.loads(path.read_bytes())]

    def __call__(self, task):
        (survey, bright, size), first, samples = task
        quietly()
        pools, rows = [self._pool(survey), self._pool(BRIGHT)], []
        for number in range(first, first + samples):
            rng, drawn = np.random.default_rng([size, number]), []
            for pool, wanted in zip(pools, (size - bright, bright), strict=True):
                drawn += [pool[k] for k in rng.choice(len(pool), wanted, replace=False)]
            members, truths = zip(*drawn, strict=True)
            found = population_of(members, 90, None)
            row = {"Members covered": np.mean(list(map(covers, found.members, truths)))}
            estimates = found.mean, found.spread, found.fraction("nH", 1)
            truths = MEAN, survey.spread, survey.absorbed
            for name, each, truth in zip(
                ("Mean", "Spread", "Share"), estimates, truths, strict=True
            ):
                row |= {f"{name}, bias": each.value - truth, f"{name} covered": covers(each, truth)}
            rows.append(row | {"Spread is a limit": np.isnan(found.spread.lower)})
        return {name: np.array([each[name] for each in rows]) for name in rows[0]}


def covers(estimate, truth):
    return not (estimate.lower > truth or estimate.upper < truth)


def population(options, pool):
    surveys = dict.fromkeys([BRIGHT, *(survey for survey, _ in SURVEYS)])
    tasks = [(s, *pair) for s in surveys for pair in pool_paths(s, options.keep).items()]
    list(spread(work_out, [each for each in tasks if not each[2].exists()], pool, "Sources"))
    for size in SIZES:
        cases = [(*each, size) for each in SURVEYS]
        sims = options.sims or (100 if size < 100 else 30)
        for (survey, bright, _), found in resumed(
            Sampling(options.keep), cases, sims, options.keep, pool
        ):
            row = {"Sources": size, "Survey": survey, "Bright": bright}
            for name, each in found.items():
                row[name] = f"{each.mean():+.3f}" if "bias" in name else f"{100 * each.mean():.0f}"
            yield row


def steady_sources(task):
    """With 19 simulations, a p-value of 0.05 is that of a test at just that level."""
    (counts, epochs, background, of), first, size = task
    quietly()
    pvalues = []
    for number in range(first, first + size):
        rng = np.random.default_rng([number, counts, background])
        spectra = [spectrum(rng, 0.3, MEAN, counts, background) for _ in range(epochs)]
        source = model()
        source.thawedpars = 0.3, 1.0, 1.0
        source.pars[0].freeze()
        adapter = adapter_of(joint_fit(spectra, source))
        varied = (
            varied_flux(adapter, Band(0.5, 7)) if of == "flux" else varied_parameter(adapter, of)
        )
        found = tested(adapter, varied, None, 19, number, Workers())  # with no intervals
        pvalues.append(found.test.pvalue)
    return {"pvalue": np.array(pvalues)}


def variability(options, pool):
    for case, found in resumed(steady_sources, STEADY, options.sims or 200, options.keep, pool):
        row = dict(zip(("Counts", "Epochs", "Background", "Of"), case, strict=True))
        yield row | {"Called variable, %": 100 * np.mean(found["pvalue"] <= 0.05)}


def cost(options, _):
    """The command on spectra of 10 to 100 counts, against `fit --confidence` on the first few."""
    sizes, rows = (options.sims or 300, 10 * (options.sims or 300)), 20
    common = "--energy", "0.5:7", "--model", "tbabs*powlaw1d", "--jobs", options.jobs or 1
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        files = write_spectra(Path(), sizes[-1], counts=(10, 100))
        few, more = (
            run_command("fit", *files[:n], *common, "--confidence", 90)[0] for n in (2, 2 + rows)
        )
        for size in sizes:
            seconds, memory = run_command("population", *files[:size], *common, "--of", "gamma")
            row = {"Sources": size, "Time, s": seconds, "MB": round(memory)}
            yield row | {"A source over its row": seconds / size / ((more - few) / rows)}


def main():
    studies = {each.__name__: each for each in (population, variability, cost)}
    parser = simulation_options(__doc__, "samples", None)
    parser.add_argument("study", choices=studies)
    options = parser.parse_args()
    options.keep.mkdir(parents=True, exist_ok=True)
    with workers(options.jobs) as pool:
        print(markdown(list(studies[options.study](options, pool))))


if __name__ == "__main__":
    main()
