"""Fit one spectrum file, and report all that a user needs to judge the result."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.astro.utils import calc_energy_flux
from sherpa.fit import Fit
from sherpa.models import Model

from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.derivatives import Parameters, differences
from ..inference.errors import calibrated_errors
from ..inference.goodness import goodness
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors, why_no_error
from ..inference.solution import Solution
from ..inference.terms import GAMMA, LAMBDA
from ..ogip.load import Loaded, Used
from ..output import require_writable, whole_file
from ..sherpa.solution import solution_of, varying
from .minimise import minimise
from .options import Job
from .quiet import collected_warnings, one_line

_WORTH_SWITCHING = 0.8  # of an error
_POOR_FIT = 0.01


class Estimate(NamedTuple):
    """A fitted value and its 1σ error. If that is NaN, `note` says why."""

    name: str
    value: float
    error: float
    note: str = ""


@dataclass(frozen=True)
class Report:
    """The outcome for one file. If `error` is set, the fit failed and the numbers are absent."""

    file: str
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    statval: float = np.nan
    dof: int = 0
    pvalue: float = np.nan
    pooled: bool = False
    parameters: tuple[Estimate, ...] = ()
    flux: Estimate = Estimate("flux", np.nan, np.nan)  # noqa: RUF009
    flux_band: tuple[float, float] = (np.nan, np.nan)
    used: Used | None = None
    advice: str | None = None


def fit_file(job: Job, plot: Path | None = None) -> Report:
    """Fit a spectrum. Whatever goes wrong is reported, and not raised."""
    with collected_warnings() as messages:
        try:
            report = _fit(job, plot)
        except Exception as error:
            report = Report(job.file, one_line(error, job.file))
    return replace(report, warnings=messages)


def flux_band(job: Job, loaded: Loaded) -> tuple[float, float]:
    """The energy range that was asked for, or else fitted, as far as the response reaches."""
    rmf = loaded.data.get_rmf()
    band = job.data.energy or (loaded.used.energy_lo, loaded.used.energy_hi)
    low, high = np.clip(band, rmf.energ_lo.min(), rmf.energ_hi.max()).tolist()
    return low, high


def energy_flux(
    data: DataPHA,
    source: Model,
    band: tuple[float, float],
    at: Parameters,
    covariance: FloatArray,
    steps: FloatArray,
) -> tuple[float, float]:
    """The flux in erg/cm²/s, and its error by linear propagation over `steps`."""
    flux = varying(source, lambda: np.array([calc_energy_flux(data, source, *band)]))
    (value,), (slope,) = flux(at.values), differences(flux, at, steps)
    felt = slope != 0
    variance = slope[felt] @ covariance[np.ix_(felt, felt)] @ slope[felt]
    return float(value), float(np.sqrt(variance)) if variance > 0 else np.nan


def assess(job: Job, solution: Solution) -> tuple[ParameterErrors, Goodness]:
    """The errors and the test of a fit, with a warning of whatever casts doubt on it."""
    errors = warn_of_doubtful_errors(calibrated_errors(solution))
    if errors.at_bound or errors.unconstrained:
        warn("This may be a local minimum. Try other starting values with --set, or --freeze.")
    test = goodness(solution)
    if test.pvalue < _POOR_FIT:
        hint = "" if job.data.energy else " All energies were fitted: choose a range with --energy."
        warn(
            f"The model may not describe the data (p-value {test.pvalue:.2g}), and the errors "
            f"assume that it does.{hint}"
        )
    return errors, test


def _fit(job: Job, plot: Path | None) -> Report:
    loaded = job.load()
    if plot is not None:
        require_writable(plot, loaded.paths.values())
    fit, source = minimise(loaded.data, job.fit)
    solution = solution_of(fit)
    errors, test = assess(job, solution)
    band, flux = flux_band(job, loaded), (np.nan, np.nan)
    if loaded.has_area:
        flux = energy_flux(
            loaded.data, source, band, solution.parameters, errors.covariance, solution.steps
        )
        if np.isnan(flux[1]):
            warn("The flux has no error, because it depends on a parameter that has none.")
    if plot is not None:
        _save_plot(fit, plot)
    return Report(
        job.file,
        statval=test.statval,
        dof=loaded.used.bins - len(errors.parnames),
        pvalue=test.pvalue,
        pooled=test.pooled,
        parameters=tuple(
            Estimate(name, value, error, why_no_error(errors, name) or "")
            for name, value, error in zip(
                errors.parnames, errors.parvals, errors.errors, strict=True
            )
        ),
        flux=Estimate("flux", *flux),
        flux_band=band,
        used=loaded.used,
        advice=None if job.fit.refine else _advice(errors, solution),
    )


def _advice(errors: ParameterErrors, solution: Solution) -> str | None:
    if solution.terms.estimator is not GAMMA:
        return None
    tighter = calibrated_errors(replace(solution, terms=replace(solution.terms, estimator=LAMBDA)))
    ratios = np.nan_to_num(np.divide(tighter.errors, errors.errors), nan=1.0)
    if ratios.min() > _WORTH_SWITCHING:
        return None
    name = errors.parnames[ratios.argmin()]
    return f"--stat chi2lambda would shrink the error of {name} by about {1 - ratios.min():.0%}."


def _save_plot(fit: Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..sherpa.plot import draw

    with whole_file(path) as target:
        draw(Figure(), fit).savefig(target, dpi=150)
