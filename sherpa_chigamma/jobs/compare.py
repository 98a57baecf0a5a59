"""Which statistic does best on this spectrum? Simulate from its fit, and see."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..analysis.fitting import judged
from ..core.types import FloatArray, IntArray
from ..core.warning import warn
from ..inference.errors import calibrated_errors
from ..ogip.load import Used
from ..output import require_writable
from ..parallel import Workers, spread
from ..sherpa.parts import components
from ..spectra.bands import extrapolation
from ..spectra.photons import energy_flux
from ..spectra.subjects import Subject
from ..xspec.library import Tables
from .best import best_fit_of
from .options import Job
from .trials import OURS, Share, run_share, statistic_names

ONE_SIGMA = 68.27  # per cent

_SHARE = 10  # simulations in one task
_RESAMPLES = 200
_MOST_FAILED = 0.1  # a statistic that fails more often cannot win


class Measured(NamedTuple):
    """A figure and its Monte Carlo error."""

    value: float
    error: float


class Score(NamedTuple):
    """How one statistic did on one quantity.

    `bias` is the median less the truth, `scatter` is half the range of the central 68%, and
    `coverage` is the fraction of 1σ intervals that hold the truth.
    """

    bias: Measured
    scatter: Measured
    coverage: Measured


@dataclass(frozen=True)
class Comparison:
    """The outcome. `scores` is by quantity, and then by statistic."""

    file: str
    used: Used
    seed: int
    sims: int
    source_counts: float
    truth: dict[str, float]
    scores: dict[str, dict[str, Score]]
    failed: dict[str, int]
    verdicts: dict[str, str]
    tables: Tables | None


def compare(
    job: Job, counts: float | None, sims: int, seed: int, pool: Workers, plot: Path | None = None
) -> Comparison:
    """Fit a file, and fit `sims` simulations of it, scaled to `counts` source counts if given."""
    loaded = job.load()
    if plot is not None:
        require_writable(plot, loaded.paths.values())
    data = loaded.data
    with best_fit_of([data], job.fit) as (adapter, built, reached):
        fit, solution = adapter.fit, adapter.problem().solution()
    expected = float(solution.model.sum())
    if not expected > 1e-3:
        raise ValueError("the fit has no source counts, so there is nothing to simulate.")
    errors = calibrated_errors(solution)
    judged(adapter, reached, solution, errors)
    unscored = errors.at_bound + errors.unconstrained
    if unscored:
        warn(
            "not scored",
            f"With no true value to recover, these are not scored: {', '.join(unscored)}.",
        )
    if len(data.background_ids) > 1:
        warn("one background", "Sherpa's wstat uses only the first background.")
    if data.syserror is not None:
        warn("no systematic errors", "The simulations have no systematic errors.")

    truth = dict(zip(errors.parnames, errors.parvals, strict=True))
    shared = job, tuple(truth.values()), (counts or expected) / expected, seed
    tasks = [Share(*shared, range(i, min(i + _SHARE, sims))) for i in range(0, sims, _SHARE)]
    done = dict(spread(run_share, tasks, pool, "Simulating"))
    results = np.concatenate([done[i] for i in range(len(tasks))])
    if loaded.has_area:
        band = job.flux_band([loaded])
        extrapolation(fit, band, components(built.source))
        flux = energy_flux(Subject(fit, data, built.source), built.source, band)
        truth["flux"] = flux(np.array(errors.parvals))

    if truth.keys() <= set(unscored):
        raise ValueError("the data constrain none of the parameters, so there is nothing to score.")

    names = statistic_names(data)
    failed = dict(zip(names, np.isnan(results[:, :, 0, 0]).sum(axis=0).tolist(), strict=True))
    resamples = np.random.default_rng(seed).integers(sims, size=(_RESAMPLES, sims))
    scores, verdicts = {}, {}
    for k, (quantity, true) in enumerate(truth.items()):
        if quantity in unscored:
            continue
        misses = {name: results[:, i, 0, k] - true for i, name in enumerate(names)}
        scores[quantity] = {
            name: _score(misses[name], results[:, i, 1, k], resamples)
            for i, name in enumerate(names)
        }
        sound = {name: misses[name] for name in names if failed[name] <= _MOST_FAILED * sims}
        remark = ""
        if "cstat" in sound and "chi2lambda" in sound:
            del sound["chi2lambda"]
            remark = " With no background, chi2lambda is cstat."
        verdicts[quantity] = _verdict(sound, resamples) + remark
    return Comparison(
        job.file,
        loaded.used,
        seed,
        sims,
        counts or expected,
        truth,
        scores,
        failed,
        verdicts,
        built.tables,
    )


def _percentiles(values: FloatArray, levels: list[float], resamples: IntArray) -> FloatArray:
    """Percentiles of the fits that succeeded: in the sample, and then in each resample."""
    samples = np.vstack([values, values[resamples]])
    return np.asarray(np.nanpercentile(samples, levels, axis=1))


def _measured(samples: FloatArray) -> Measured:
    return Measured(float(samples[0]), float(np.nanstd(samples[1:])))


def _score(misses: FloatArray, errors: FloatArray, resamples: IntArray) -> Score:
    good = np.isfinite(misses)
    if not good.any():
        return Score(*[Measured(np.nan, np.nan)] * 3)
    low, middle, high = _percentiles(
        misses, [50 - ONE_SIGMA / 2, 50, 50 + ONE_SIGMA / 2], resamples
    )
    covered = float(np.mean(np.abs(misses[good]) <= errors[good]))  # no error is a miss
    coverage = Measured(covered, float(np.sqrt(covered * (1 - covered) / good.sum())))
    return Score(_measured(middle), _measured((high - low) / 2), coverage)


def _verdict(misses: dict[str, FloatArray], resamples: IntArray) -> str:
    """Set our best against Sherpa's best, by the distance from the truth that 68% are within."""
    distance = {
        name: _percentiles(np.abs(each), [ONE_SIGMA], resamples)[0] for name, each in misses.items()
    }
    ranked = sorted(distance, key=lambda name: distance[name][0])
    ours = next((name for name in ranked if name in OURS), None)
    theirs = next((name for name in ranked if name not in OURS), None)
    if ours is None or theirs is None:
        return f"{ranked[0]} wins: its rivals fail too often." if ranked else "All fail too often."
    winner, loser = sorted((ours, theirs), key=ranked.index)
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = _measured(1 - distance[winner] / distance[loser])
    if not gain.value > 2 * gain.error:
        return f"{winner} and {loser} tie, within the Monte Carlo error."
    closer = f"{100 * gain.value:.0f} ± {100 * gain.error:.0f}%"
    return f"{winner} wins: it lands {closer} closer to the truth than {loser}."
