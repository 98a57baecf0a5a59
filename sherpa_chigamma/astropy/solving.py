"""Carry one fit through: minimise, refine, and attach the errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.modeling.fitting import NonFiniteValueError
from astropy.utils.exceptions import AstropyUserWarning
from scipy.optimize import OptimizeResult

from ..core import checks
from ..core.statistics import STATISTICS, choose
from ..core.types import FloatArray
from ..core.warning import ChiGammaWarning, warn
from ..inference import errors, refinement
from ..inference.estimators import ESTIMATORS, GAMMA
from ..inference.plausibility import is_plausible
from ..inference.results import warn_of_doubtful_errors
from ..inference.solution import Solution, linearise
from ..numerics.convergence import Minimum, better, check_convergence
from ..numerics.derivatives import sensitivities
from ..numerics.minimise import minimise
from ..numerics.nonnegative import NEGLIGIBLE
from ..numerics.optimisers import EVALUATIONS_PER_PARAMETER
from ..numerics.problem import Function, Objective, Parameters, remembering
from .info import combined, fit_info
from .integration import ACCURACY
from .methods import LEAST_SQUARES, OPTIONS, Options, as_astropy, make_optimiser
from .task import Task

_BEST_FIT = "best_fit(fitter) needs no starting values."
_EVALUATIONS = 1000  # of 'trf' and 'lm', from each start
_LOWER = 1e-3  # the least gain for which another way's end is followed to its minimum
_MUCH_BETTER = 0.8  # of the starting statistic, after fitting the amplitudes alone
_LINEAR_OVER = 3.0  # σ of linear range, which a line has from about a 5σ detection
_POINTS_PER_PARAMETER = 10  # the model is remembered at so many: a check takes 4 to 8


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
    sky: float

    def __post_init__(self) -> None:
        checks.require_count_unit(self.sky, "sky values")
        sky = checks.non_negative(checks.unmask(self.sky, "sky")[0], "sky")
        if sky.ndim:
            raise ValueError(
                "sky is one number. Put a map in the model, or give it as a known background=."
            )
        object.__setattr__(self, "sky", float(sky))
        formulas = choose(STATISTICS, self.statistic, "statistic")
        choose(OPTIONS, self.method, "method")
        choose(dict.fromkeys(("calibrated", "curvature")), self.covariance, "covariance")
        if self.method in LEAST_SQUARES and formulas.residuals is None:
            raise ValueError(
                f"'{self.statistic}' has no residuals, which method '{self.method}' needs. Use "
                "method='powell', or the statistic 'lambda', which has the same minimum."
            )
        if self.method == "linear" and formulas.shift is None:
            raise ValueError(f"'{self.statistic}' is not linear least squares. Use another method.")
        if self.refine and self.statistic != "gamma":
            raise ValueError(
                "Refined weights need the statistic 'gamma'. 'lambda' has no use for them."
            )
        if self.covariance == "calibrated" and not ESTIMATORS[self.statistic].calibrated:
            raise ValueError("Calibrated errors need the statistic 'gamma' or 'lambda'.")


def solve(
    settings: Settings, tasks: Sequence[Task], options: Options
) -> tuple[OptimizeResult, list[Solution]]:
    """Fit the task of each member of a model. Returns the ``fit_info``, and the solutions."""
    infos = [Solver(settings.method, each, options).fit(settings.refine) for each in tasks]
    info = infos[0] if len(infos) == 1 else combined(infos)
    if not info.success:
        warn(
            "not converged",
            f"The fit may be unsuccessful; it did not converge. {info.message}",
            _BEST_FIT * (len(tasks) == 1 and ESTIMATORS[settings.statistic].calibrated),
            category=ConvergenceWarning,
        )
    elif info.message != "converged":
        warn("doubtful parameter", info.message)
    return info, with_errors(settings, tasks, info)


def with_errors(
    settings: Settings, tasks: Sequence[Task], info: OptimizeResult, warns: bool = True
) -> list[Solution]:
    """Give `info` the covariance of tasks that are at their ends, and return their solutions."""
    # As in astropy's fitters, param_cov is there whether or not the model is given its errors.
    calibrated, asked = settings.covariance == "calibrated", settings.calc_uncertainties and warns
    info.param_cov, solutions = None, []
    try:
        with np.errstate(all="ignore"):
            solutions = [each.solution() for each in tasks]
            found = [errors.checked_errors(each, calibrated, judge=asked) for each in solutions]
    except ValueError:  # as for a fit that ran off to where nothing is finite
        if asked or info.success:
            raise
    else:
        if asked:
            for result, solution in zip(found, solutions, strict=True):
                warn_of_doubtful_errors(result, solution.terms)
        matrices = [each.covariance for each in found]
        info.param_cov = matrices[0] if len(found) == 1 else np.array(matrices)
    for task in tasks:
        task.clear_solution = None  # it holds the model at dozens of points
    return [each.detached() for each in solutions]


class Solver:
    """One task on its way to the minimum, within the user's limit on evaluations."""

    def __init__(self, method: str, task: Task, options: Options) -> None:
        self.method, self.task, self.options = method, task, options
        self.optimiser = make_optimiser(method, task, options)
        self.accurate = True
        self._clear: tuple[Minimum, Solution] | None = None

    def fit(self, refine: bool) -> OptimizeResult:
        """The whole fit, from the starting values."""
        task, terms = self.task, self.task.terms
        finite = np.isfinite(self._model())
        if not finite.all():
            raise NonFiniteValueError(
                f"The model is not finite in fitted bin {np.argmin(finite)} at its starting "
                "parameters. Check x and the parameters, or mask that bin. After this error "
                "too, best_fit(fitter) can look for a decay's or a peak's own values."
            )
        if self.method == "lm" and terms.weights.size < task.parameters.values.size:
            raise ValueError("Method 'lm' needs at least as many bins as free parameters.")
        task.sharpen()
        minimum = self.conclude(self._lowest_minimum(), refine)
        if self._clear is not None and self._clear[0] is minimum:
            task.clear_solution = self._clear[1]
        elif not terms.estimator.least_squares and self._model().min() < -NEGLIGIBLE:
            warn(
                "negative model",
                "The fitted model is negative in some bins, where this statistic is undefined.",
            )
        return fit_info(task, minimum, self.method)

    def conclude(self, minimum: Minimum, refine: bool) -> Minimum:
        """Move to a minimum, and go on from there if the integrals or the weights must change."""
        task, terms = self.task, self.task.terms
        minimum = self._finish(minimum)

        def refit(factors: FloatArray) -> tuple[FloatArray, Minimum]:
            task.terms = replace(terms, weights=terms.own_weights * factors)
            outcome = self._finish(self._minimise(task.parameters.values))
            return self._model(), outcome

        if refine:
            minimum = refinement.refine(terms, self._model(), refit)
        if not self.accurate:
            warn(
                "rough integral",
                f"The model could not be integrated over the bins to {ACCURACY:g}: it has a "
                "feature that is too sharp for them.",
            )
        return minimum

    def _model(self) -> FloatArray:
        return self.task.predict(self.task.parameters.values)

    def _objective(self) -> Objective:
        return self.task.terms.objective(self.task.predict)

    def _budget(self) -> int:
        if "maxiter" in self.options:
            return int(self.options["maxiter"]) - self.task.nfev
        searches = self.method not in LEAST_SQUARES
        return (
            EVALUATIONS_PER_PARAMETER * self.task.parameters.values.size
            if searches
            else _EVALUATIONS
        )

    def _run(self, objective: Objective, start: Parameters) -> FloatArray:
        """One run of the method, with no check."""
        with np.errstate(all="ignore"):
            end, evaluations = self.optimiser(objective, start, self._budget())
        self.task.nfev += evaluations
        return end

    def _minimise(self, values: FloatArray) -> Minimum:
        start = self.task.parameters.at(values)
        minimum = minimise(self._objective(), start, [self.optimiser], self._budget())
        self.task.nfev += minimum.evaluations
        return minimum

    def _lowest_minimum(self) -> Minimum:
        """The minimum by one route or, if that leaves any doubt, the best by a few."""
        task = self.task
        # The optimiser, the check and the errors ask for many of the same points.
        remembered = remembering(task.predict, _POINTS_PER_PARAMETER * task.parameters.values.size)
        by_astropy = self._end_of_astropys_route(remembered)
        if by_astropy is not None:
            objective = task.terms.objective(remembered)
            first = check_convergence(objective, task.parameters.at(by_astropy))
            if self._leaves_no_doubt(first, remembered):
                return first

        best = self._minimise(task.parameters.values)
        if by_astropy is None and self._leaves_no_doubt(best, remembered):
            return best
        for end in (self._end_with_amplitudes_first(best), by_astropy):
            if end is None:
                continue
            if not best.converged or self._objective()(end) < best.statistic - _LOWER:
                best = better(best, self._minimise(end))
        return best

    def _leaves_no_doubt(self, minimum: Minimum, predict: Function) -> bool:
        """Whether a minimum is clear, well measured and a plausible fit. Keeps its solution."""
        if not minimum.is_clear:
            return False
        with np.errstate(all="ignore"):
            solution = linearise(self.task.terms, predict, minimum.parameters, minimum.effects)
        sigmas = np.linalg.norm(solution.directions, axis=1)
        ranges = np.array([each.linear_range for each in minimum.effects])
        is_well_measured = not solution.loose.any() and (ranges > _LINEAR_OVER * sigmas).all()
        if not (is_well_measured and is_plausible(solution.terms, solution.model)):
            return False
        self._clear = minimum, solution
        return True

    def _end_of_astropys_route(self, predict: Function) -> FloatArray | None:
        """Where astropy's own fitter would end, if it has this method. Ours never does worse."""
        if self.method not in LEAST_SQUARES or self._budget() < 2:
            return None
        options = self.options | {"maxiter": self._budget()}
        end, evaluations = as_astropy(self.method, self.task, predict, options)
        self.task.nfev += evaluations
        return end

    def _end_with_amplitudes_first(self, direct: Minimum) -> FloatArray | None:
        """Where χ²_γ, whose surface is the gentlest, leads once the amplitudes are right.

        None if that can only be the way that gave the `direct` minimum.
        """
        if self.method == "linear":
            return None
        task = self.task
        start = task.parameters
        gamma = replace(task.terms, estimator=GAMMA).objective(task.predict)
        effects = sensitivities(gamma.function, start, gamma.function(start.values))
        shapes = np.array([not each.is_linear for each in effects])
        rescaled = self._run(gamma, start.holding(shapes))
        with np.errstate(all="ignore"):
            amplitudes_were_off = gamma(rescaled) < _MUCH_BETTER * gamma(start.values)
        if direct.converged and task.terms.estimator.least_squares and not amplitudes_were_off:
            return None
        return self._run(gamma, start.at(rescaled))

    def _finish(self, minimum: Minimum) -> Minimum:
        """Move to a minimum, and go on from it while the integrals over bins need sharpening."""
        self.task.move(minimum.parameters.values)
        changed, self.accurate = self.task.sharpen()
        return self._finish(self._minimise(minimum.parameters.values)) if changed else minimum
