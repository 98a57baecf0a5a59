"""Fit a spectrum, or several together, and report all that a user needs to judge the result."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sherpa.fit import Fit

from ..core.warning import warn
from ..inference.errors import calibrated_errors
from ..inference.estimators import LAMBDA
from ..inference.goodness import goodness
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors, why_no_error
from ..inference.solution import Solution
from ..ogip.load import Loaded, Used
from ..output import require_writable, whole_file
from ..sherpa.solution import solution_of
from ..xspec.library import Tables
from . import advice
from .flux import flux_band, fluxes, propagate
from .intervals import intervals
from .minimise import minimise
from .options import Job
from .quiet import collected_warnings, naming, one_line

_POOR_FIT = 0.01
_OVERSUBTRACTED = 3.0  # σ


class Estimate(NamedTuple):
    """A fitted value, its 1σ error and its interval. If the error is NaN, `note` says why."""

    name: str
    value: float = np.nan
    error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    note: str = ""


@dataclass(frozen=True)
class Report:
    """The outcome of one job. If `error` is set, the fit failed and the numbers are absent."""

    file: str
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    statval: float = np.nan
    dof: int = 0
    pvalue: float = np.nan
    pooled: bool = False
    parameters: tuple[Estimate, ...] = ()
    fluxes: tuple[Estimate, ...] = (Estimate("flux"),)
    flux_band: tuple[float, float] = (np.nan, np.nan)
    used: tuple[Used, ...] = ()
    tables: Tables | None = None
    advice: str | None = None


def fit_file(job: Job, plot: Path | None = None) -> Report:
    """Do a job. Whatever goes wrong is reported, and not raised."""
    with collected_warnings() as messages:
        try:
            report = _fit(job, plot)
        except Exception as error:
            report = Report(job.file, one_line(error, job.file))
    return replace(report, warnings=messages)


def assess(job: Job, solution: Solution) -> tuple[ParameterErrors, Goodness]:
    """The errors and the test of a fit, with a warning of whatever casts doubt on it."""
    errors = calibrated_errors(solution)
    if not job.fit.confidence:  # intervals hold where errors do not
        warn_of_doubtful_errors(errors)
    if (errors.at_bound or errors.unconstrained) and not job.fit.confidence:
        warn("This may be a local minimum. Try other starting values with --set, or --freeze.")
    for bins in solution.terms.parts:
        noise = np.sqrt(LAMBDA.floor(bins).sum())  # of the net counts, with no source
        if bins.net.sum() < -_OVERSUBTRACTED * noise:
            warn(
                f"The net counts are {bins.net.sum():.0f} ± {noise:.0f}: the background is too "
                "high, and any limit too tight. Check its region, BACKSCAL and EXPOSURE."
            )
    test = goodness(solution)
    if test.pvalue < _POOR_FIT:
        hint = "" if job.data.energy else " All energies were fitted: choose a range with --energy."
        warn(
            f"The model may not describe the data (p-value {test.pvalue:.2g}), and the errors "
            f"assume that it does.{hint}"
        )
    return errors, test


def _load(job: Job) -> list[Loaded]:
    if len(job.joint) < 2:
        return [job.load()]
    for remark in job.remarks:
        warn(remark)
    spectra: list[Loaded] = []
    for file in job.joint:
        with naming(file):
            loaded = job.load(file)
            if any(loaded.origin == each.origin for each in spectra):
                raise ValueError("it is given twice, so its counts would be fitted twice.")
            if any(loaded.background_origin == each.background_origin != () for each in spectra):
                warn("It shares its background with another, so the errors may be too small.")
        spectra.append(loaded)
    return spectra


def _fit(job: Job, plot: Path | None) -> Report:
    spectra = _load(job)
    if plot is not None:
        require_writable(plot, [path for each in spectra for path in each.paths.values()])
    fit, built = minimise([each.data for each in spectra], job.fit)
    band = flux_band(job, spectra)
    functions = fluxes(spectra[0], built.source, band)
    measured = functions if spectra[0].has_area else {}
    ends = intervals(fit, measured, job.fit.confidence) if job.fit.confidence else {}
    solution = solution_of(fit)
    errors, test = assess(job, solution)

    found = {name: Estimate(name) for name in functions}
    steps = solution.steps * ~solution.at_bound
    for name, function in measured.items():
        value, error = propagate(function, solution.parameters, errors.covariance, steps)
        found[name] = Estimate(name, value, error, *ends.get(name, ()))
    flux = found["flux"]
    if measured and np.isnan(flux.error) and not ends:
        warn("The flux has no error, because it depends on a parameter that has none.")
    if ends and measured and np.isnan(flux.lower) and len(built.source.thawedpars) > 1:
        warn(
            "The source is not detected, so the limit on its flux rests on its shape: --freeze it."
        )
    if plot is not None:
        _save_plot(fit, plot, built.tables)
    parameters = zip(errors.parnames, errors.parvals, errors.errors, strict=True)
    hints = advice.hints(job, fit, built, solution, errors, flux.value, flux.error)
    return Report(
        job.file,
        statval=test.statval,
        dof=solution.model.size - len(errors.parnames),
        pvalue=test.pvalue,
        pooled=test.pooled,
        parameters=tuple(
            Estimate(
                *each, *ends.get(each[0], (np.nan, np.nan)), why_no_error(errors, each[0]) or ""
            )
            for each in parameters
        ),
        fluxes=tuple(found.values()),
        flux_band=band,
        used=tuple(each.used for each in spectra),
        tables=built.tables,
        advice=" ".join(hints) or None,
    )


def _save_plot(fit: Fit, path: Path, tables: Tables | None) -> None:
    from matplotlib.figure import Figure

    from ..sherpa.plot import draw

    figure = draw(Figure(), fit, overlay=True)
    if tables:
        figure.axes[0].set_title(str(tables), loc="right", fontsize="small")
    with whole_file(path) as target:
        figure.savefig(target, dpi=150)
