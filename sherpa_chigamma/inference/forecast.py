"""The errors to expect of a new observation (our extension).

They are the calibrated errors of a fit to bins that hold just their expected counts, in the source
region and in its backgrounds. So they need no simulation, and hold where those errors do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.types import FloatArray
from ..core.warning import listed, warn
from ..numerics.problem import by_rows
from .errors import calibrated_errors, linear_covariance, reported
from .estimators import LAMBDA
from .problem import Prediction, Problem
from .results import ParameterErrors
from .simulation import Means
from .solution import Solution

# With fewer, the scatter of fits can differ from a forecast by over a tenth.
_FEW_COUNTS = 200
_FEW_CLEAR_COUNTS = 50  # the square of the source's counts over their error
_NO_SOURCE = 1e-6


def forecast(problem: Problem, stretches: Sequence[float]) -> ParameterErrors:
    """Those of a problem at its present values, with each data set so many times as long."""
    solution = _solution(problem, stretches)
    # Only χ²_λ has its minimum at the truth on these counts, so it alone can check an error.
    terms = solution.terms
    by_lambda = replace(terms, estimator=LAMBDA, weights=terms.own_weights)
    errors = calibrated_errors(replace(solution, terms=by_lambda))
    if terms.estimator is not LAMBDA:
        rough = np.isin(errors.parnames, errors.nonlinear)
        covariance = linear_covariance(solution, is_calibrated=True)
        errors = reported(solution, covariance, rough)
    _warn_of_doubts(errors, solution, problem.sky * max(stretches))
    return errors


def linear_errors(problem: Problem, stretches: Sequence[float]) -> FloatArray:
    """The same errors with no check and no warning, which vary smoothly with the exposure."""
    solution = _solution(problem, stretches)
    covariance = linear_covariance(solution, is_calibrated=True)
    return np.array(reported(solution, covariance, np.zeros(len(covariance), bool)).errors)


def _solution(problem: Problem, stretches: Sequence[float]) -> Solution:
    given = problem.terms
    terms, keep = given.kept()
    factors = np.repeat(stretches, [bins.counts.size for bins in given.parts])[keep]
    with np.errstate(all="ignore"):
        model = problem.predict(problem.at.values)[keep]
    if np.abs(model - problem.sky) @ factors < _NO_SOURCE:
        raise ValueError("The model has no counts in the fitted bins. Give it a normalisation.")
    parts = []
    for bins, own, factor in zip(terms.parts, *map(terms.shares, (model, factors)), strict=True):
        parts.append(Means.planned(bins, own, factor[0]).as_bins(bins))
    predict = by_rows(lambda values: factors * problem.predict(values)[keep])
    planned = replace(
        problem, terms=replace(terms, parts=parts), predict=Prediction(predict, predict)
    )
    return planned.solution()


def _warn_of_doubts(errors: ParameterErrors, solution: Solution, sky: float) -> None:
    terms, sentences = solution.terms, []
    source = float((solution.model - sky).sum())
    variance = sum((LAMBDA.floor(bins)).sum() for bins in terms.parts) + solution.model.sum()
    if source < _FEW_COUNTS or source**2 < _FEW_CLEAR_COUNTS * variance:
        sentences.append(
            f"The source would give {source:.3g} ± {np.sqrt(variance):.2g} counts, which are too "
            "few for a forecast to be more than rough."
        )
    elif errors.nonlinear:
        names = listed(errors.nonlinear)
        sentences.append(f"The model is far from linear over the error of {names}, which is rough.")
    if errors.at_bound:
        sentences.append(
            f"There is no forecast for {listed(errors.at_bound)}, at a bound. The other errors are "
            "for that held there, and a fit in which it is free scatters more."
        )
    if errors.unconstrained:
        sentences.append(f"The data would not constrain {listed(errors.unconstrained)}.")
    if sentences:
        warn("rough forecast", *sentences, "Fit some simulations to see how the results scatter.")
