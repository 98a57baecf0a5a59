"""Fit a spectrum, or several together, and report all that a user needs to judge the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath

import numpy as np
from sherpa.fit import Fit

from ..analysis.checks import require_room
from ..analysis.fitting import Reached
from ..analysis.significance import NullTest
from ..analysis.simulated import Significance
from ..analysis.summary import Summary, summarise
from ..core import progress
from ..core.warning import warn
from ..ogip.load import Loaded, Used, require_another
from ..output import printable, require_writable
from ..parallel import WorkerError, Workers
from ..sherpa.sessions import Target
from ..spectra.fitted import spectra_of
from ..spectra.fluxes import warn_of_a_doubtful_limit
from ..spectra.subjects import Subject
from ..xspec.library import Tables
from . import advice
from .best import Best, best_fit_of
from .building import build_model
from .counting import Counts, count_bands
from .derived import derived_quantities
from .figures import draw_counts, remove_stale, save_figures, save_plot
from .options import Job
from .quiet import collected_warnings, naming, one_line


@dataclass(frozen=True)
class Report:
    """The outcome of one job. If `error` is set, the fit failed, and only `counts` may be there."""

    file: str
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    summary: Summary = field(default_factory=Summary)
    flux_band: tuple[float, float] = (np.nan, np.nan)
    used: tuple[Used, ...] = ()
    tables: Tables | None = None
    advice: str | None = None
    test: Significance | None = None
    frozen: dict[str, float] = field(default_factory=dict)  # the linked parameters too
    links: dict[str, str] = field(default_factory=dict)
    figures: list[str] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)


def fit_file(job: Job, plot: Path | None = None, pool: Workers | None = None) -> Report:
    """Do a job. Whatever goes wrong with it is reported, and not raised.

    A job that has the `pool` to itself spreads its simulations over that.
    """
    counts = Counts()
    with collected_warnings() as messages:
        try:
            counts = _counts(job)
            report = _fit(job, plot, pool)
        except WorkerError:
            raise
        except Exception as error:
            report = Report(job.file, one_line(error, job.file))
    if job.figures:
        remove_stale(job, report.figures)
    return replace(report, warnings=messages, counts=counts)


def _counts(job: Job) -> Counts:
    """Reading the files for a joint fit gives the same warnings, which are then told once."""
    if len(job.joint) < 2:
        return count_bands(job)
    with collected_warnings():
        return count_bands(job)


def load_all(job: Job) -> list[Loaded]:
    """Each spectrum of a job, ready to fit."""
    if len(job.joint) < 2:
        return [job.load()]
    for remark in job.remarks:
        warn("options", remark)
    spectra: list[Loaded] = []
    with naming() as about:
        for number, file in enumerate(progress.counted(job.joint, "Reading the spectra")):
            with about(file):
                spectra.append(_another(job.load(number), spectra))
            if number == 0:  # at once, so the others are taken to have as many bins
                free = len(build_model(job.fit, len(job.joint)).free)
                require_room(len(job.joint), spectra[0].used.bins * len(job.joint), free)
    return spectra


def _another(loaded: Loaded, earlier: Sequence[Loaded]) -> Loaded:
    """A spectrum, once it is known to hold other photons than the `earlier` ones."""
    require_another(loaded, [each.origin for each in earlier])
    if any(loaded.background_origin == each.background_origin != () for each in earlier):
        warn(
            "shared background",
            "It shares its background with another, so the errors may be too small.",
        )
    return loaded


def _fit(job: Job, plot: Path | None, pool: Workers | None) -> Report:
    spectra = load_all(job)
    if plot is not None:
        require_writable(plot, [path for each in spectra for path in each.paths.values()])
    with best_fit_of([each.data for each in spectra], job.fit) as best:
        best, test = _tested(job, best, pool)
        report = replace(_report(job, spectra, best), test=test)
        draw = partial(draw_counts, adapter=best.adapter, test=test, tables=report.tables)
        if job.figures:
            subjects = _subjects(best.adapter.fit, job.joint or [job.file])
            report = replace(report, figures=save_figures(job, subjects, draw, spectra[0].has_area))
    if plot is not None:
        save_plot(plot, draw)
    return report


def _tested(job: Job, best: Best, pool: Workers | None) -> tuple[Best, Significance | None]:
    """The test that was asked for. Its search may move the fit, and allows for noise."""
    adapter, built, reached = best
    if not built.tested:
        return best, None
    tested = sorted(set(map(adapter.number_of, built.tested)))
    test = NullTest(adapter, adapter.problem(), tested)
    label = None if pool is None else "Simulating"
    result = test.run(job.fit.sims, job.fit.seed, pool or Workers(), label)
    adapter.move(test.minimum.parameters.values)
    untested = set(reached.sought).difference(tested)
    return Best(adapter, built, Reached(test.minimum, untested)), result


def _report(job: Job, spectra: list[Loaded], best: Best) -> Report:
    adapter, built, reached = best
    fit, first = adapter.fit, spectra[0]
    band = job.flux_band(spectra)
    derived = []
    if first.has_area:
        derived = derived_quantities(Subject(fit, first.data, built.source), band, job.fit)
    summary = summarise(adapter, reached, derived, job.fit.confidence, built.only)
    if any(each.name == "flux" for each in derived):
        warn_of_a_doubtful_limit(summary.estimate("flux"), built.source)
    return Report(
        job.file,
        summary=summary,
        flux_band=(band.low, band.high),
        used=tuple(each.used for each in spectra),
        tables=built.tables,
        frozen={each.fullname: float(each.val) for each in built.parameters if each.frozen},
        links={each.fullname: each.link.fullname for each in built.parameters if each.link},
        advice=" ".join(advice.hints(job, fit, summary)) or None,
    )


def _subjects(fit: Fit, names: Sequence[str]) -> list[Subject]:
    spectra = zip(spectra_of(Target(fit)), names, strict=True)
    return [
        Subject(fit, data, source, printable(PurePath(name).name))
        for (data, source), name in spectra
    ]
