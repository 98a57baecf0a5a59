"""Refit χ²_γ with the weights of least variance."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core.types import FloatArray
from .errors import calibrated_errors
from .moments import Expectation, moments
from .results import ParameterErrors
from .solution import Solution
from .terms import Terms

T = TypeVar("T")

_REFITS = 2  # that it takes for the weights to settle

# The best weight grows as 1/m. One stray count where the model is nearly 0 would take over
# the fit, so weights stop growing at this fraction of the mean counts in a bin (or of 1).
_FAINTEST = 0.05


def refine(
    terms: Terms, model: FloatArray, refit: Callable[[FloatArray], tuple[FloatArray, T]]
) -> T:
    """Refine a fit of `terms` that gave `model`, and return the outcome of the last refit.

    `refit` fits again with the given factors on the user's weights. It returns the new model, and
    its outcome.
    """
    for _ in range(_REFITS):
        model, outcome = refit(_best_factors(terms, model))
    return outcome


def refined_errors(solution: Solution) -> ParameterErrors:
    """The errors that refining would give, without the refit."""
    weights = solution.terms.own_weights * _best_factors(solution.terms, solution.model)
    return calibrated_errors(replace(solution, terms=replace(solution.terms, weights=weights)))


def _best_factors(terms: Terms, model: FloatArray) -> FloatArray:
    """The weights of least variance, E[1/V] / Var(u). They make A equal to B."""
    kept, keep = terms.kept()
    expected = Expectation.of_fit(kept, model[keep], independent=True)
    faintest = _FAINTEST * min(max(expected.mu.mean(), 1.0 / expected.mu.size), 1.0)
    found = moments(replace(expected, mu=np.maximum(expected.mu, faintest)))
    factors = np.ones(model.size)
    factors[keep] = found.weight / found.score_variance
    return factors
