"""Carry one fit through: minimise, refine, and attach the errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.modeling.fitting import Covariance, NonFiniteValueError, StandardDeviations
from astropy.utils.exceptions import AstropyUserWarning
from scipy.optimize import OptimizeResult

from ..core.statistics import STATISTICS, choose
from ..core.warning import ChiGammaWarning, warn
from ..inference import calibration
from ..inference.results import warn_of_missing_errors
from .integration import ACCURACY
from .methods import METHODS
from .problem import Problem


class ConvergenceWarning(ChiGammaWarning, AstropyUserWarning):
    """A fit did not converge. A filter for astropy's own warning of that catches this too."""


@dataclass(frozen=True)
class Settings:
    """What a fitter was made with."""

    statistic: str
    method: str
    calc_uncertainties: bool
    covariance: str
    refine: bool

    def __post_init__(self) -> None:
        formulas = choose(STATISTICS, self.statistic, "statistic")
        choose(METHODS, self.method, "method")
        choose(dict.fromkeys(("calibrated", "curvature")), self.covariance, "covariance")
        if self.method in ("trf", "lm") and formulas.residuals is None:
            raise ValueError(
                f"'{self.statistic}' has no residuals, which method '{self.method}' needs. Use "
                "method='powell', or the statistic 'lambda', which has the same minimum."
            )
        if self.method == "linear" and formulas.shift is None:
            raise ValueError(f"'{self.statistic}' is not linear least squares. Use another method.")
        if self.statistic != "gamma" and (self.refine or self.covariance == "calibrated"):
            raise ValueError("refine and the calibrated covariance need the statistic 'gamma'.")


def solve(settings: Settings, model: Any, problems: list[Problem], options: dict[str, Any]) -> Any:
    """Fit `model` in place, given a problem for each of its members. Returns the ``fit_info``."""
    infos = [_solve_one(settings, problem, options) for problem in problems]
    model.parameters = np.array([problem.values for problem in problems]).T.reshape(-1)

    info = infos[0] if len(infos) == 1 else _combined(infos)
    info.update(dof=sum(p.weights.size - len(p.free) for p in problems), param_cov=None)
    if settings.calc_uncertainties:
        info.param_cov = _attach_errors(settings, model, problems)
    else:
        set_errors(model, None, ())
    if not info.success:
        warn(
            f"The fit may be unsuccessful; it did not converge: {info.message}", ConvergenceWarning
        )
    return info


def _solve_one(settings: Settings, problem: Problem, options: dict[str, Any]) -> Any:
    finite = np.isfinite(problem.predict(problem.parameters.values))
    if not finite.all():
        raise NonFiniteValueError(
            f"The model is not finite in fitted bin {np.argmin(finite)} at its starting "
            "parameters. Check x and the parameters, or mask that bin."
        )
    info, accurate = _minimise(settings.method, problem, options)
    own = problem.counts.weights
    for _ in range(calibration.REFINEMENTS if settings.refine else 0):
        model = problem.predict(problem.parameters.values)
        problem.weigh(own * calibration.best_weights([problem.bins], model, own))
        info, accurate = _minimise(settings.method, problem, options)
    if not accurate:
        warn(
            f"The model could not be integrated over the bins to {ACCURACY:g}: it has a feature "
            "that is too sharp for them."
        )
    if problem.shifted is None and problem.predict(problem.parameters.values).min() < 0:
        warn(
            f"The fitted model is negative in some bins, where '{settings.statistic}' is undefined."
        )
    return info


def _minimise(method: str, problem: Problem, options: dict[str, Any]) -> tuple[Any, bool]:
    """The ``fit_info``, and whether any integrals over bins are accurate at the result."""
    if problem.integral is None:
        return METHODS[method](problem, options), True
    problem.integral.sharpen(problem.values)
    while True:
        info = METHODS[method](problem, options)
        changed, accurate = problem.integral.sharpen(problem.values)
        if not changed:
            return info, accurate


def _combined(infos: list[Any]) -> Any:
    worst = min(infos, key=lambda info: info.success)
    totals = {name: sum(info[name] for info in infos) for name in ("statval", "nfev")}
    params = np.column_stack([info.x for info in infos])
    return OptimizeResult(totals, success=worst.success, message=worst.message, params=params)


def _attach_errors(settings: Settings, model: Any, problems: list[Problem]) -> Any:
    matrices = []
    for problem in problems:
        solution = problem.solution()
        if settings.covariance == "calibrated":
            found = calibration.calibrated_errors(solution)
        else:
            found = calibration.curvature_errors(solution, problem.variance(solution.model))
        matrices.append(warn_of_missing_errors(found).covariance)
    covariance = matrices[0] if len(problems) == 1 else np.array(matrices)
    set_errors(model, covariance, problems[0].names)
    return covariance


def set_errors(model: Any, covariance: Any, names: Sequence[str]) -> None:
    """Give a model one covariance matrix, or a set a stack of them, or clear an earlier fit's."""
    if covariance is not None:
        for attribute, kind in (("cov_matrix", Covariance), ("stds", StandardDeviations)):
            made = [
                kind(each, list(names)) for each in covariance.reshape(-1, *covariance.shape[-2:])
            ]
            setattr(model, attribute, made if covariance.ndim == 3 else made[0])
    elif model.cov_matrix is not None:
        model._cov_matrix = model.stds = None  # the public setter refuses None
        for name in model.param_names:
            getattr(model, name).std = None
