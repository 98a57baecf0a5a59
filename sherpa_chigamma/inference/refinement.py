"""Refit χ²_γ with the weights of least variance."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core.types import FloatArray
from ..core.warning import warn
from .moments import Expectation, moments
from .terms import Terms

T = TypeVar("T")

_MOST_REFITS = 10
_SETTLED = 0.01  # the change in the statistic that a refit may make to the model: a tenth of σ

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
    factors = _best_factors(terms, model)
    for turn in range(_MOST_REFITS):
        before, (model, outcome) = model, refit(factors)
        moved = (factors * terms.information(model)) @ np.square(model - before) / terms.unit
        if turn and moved < _SETTLED:
            return outcome
        best = _best_factors(terms, model)
        # Weights that swing to and fro come to rest if each step is halved.
        factors = best if turn < 3 else np.sqrt(factors * best)
    warn(
        "refining unsettled",
        "Refining did not settle, so do not trust this fit. χ²_λ (chi2lambda) needs no refining.",
    )
    return outcome


def warn_that_it_is_not_needed() -> None:
    """For a user who refines a fit of χ²_λ."""
    warn(
        "refining not needed",
        "Refining is not needed with chi2lambda, whose weights are the best already.",
    )


def _best_factors(terms: Terms, model: FloatArray) -> FloatArray:
    """The weights of least variance, E[1/V] / Var(u). They make A equal to B."""
    kept, keep = terms.kept()
    expected = Expectation.of_fit(kept, model[keep])
    faintest = _FAINTEST * min(max(expected.mu.mean(), 1.0 / expected.mu.size), 1.0)
    found = moments(replace(expected, mu=np.maximum(expected.mu, faintest)))
    factors = np.ones(model.size)
    factors[keep] = found.weight / found.score_variance
    return factors
