"""Calibrated errors and the test of fit, at the present parameters."""

import numpy as np

from ..inference import errors
from ..inference.goodness import goodness as test_of_fit
from ..inference.results import Goodness, ParameterErrors, warn_of_doubtful_errors
from . import checks
from .adapter import Adapter


def calibrated_errors(adapter: Adapter) -> ParameterErrors:
    """The public function of that name."""
    problem = adapter.problem()
    solution = problem.solution()
    found = errors.calibrated_errors(solution)
    told = found.at_bound + found.unconstrained
    minimum = problem.check()
    checks.warn_of_doubts(minimum, adapter.way_to_the_minimum(), told)
    warn_of_doubtful_errors(found, solution.terms)
    if not minimum.failure:
        checks.test_unless_told(adapter, solution)
    return found


def goodness(adapter: Adapter, rng: np.random.Generator | int | None) -> Goodness:
    """The public function of that name."""
    problem = adapter.problem()
    checks.warn_of_doubts(problem.check(), adapter.way_to_the_minimum())
    return test_of_fit(problem.solution(), rng)
