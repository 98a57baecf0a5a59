"""Hand a Sherpa `Fit` to the calibration in `core`, and leave the fit as it was."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core.types import FloatArray
from ..inference.calibration import Solution, linearise
from ..inference.linear import Parameters
from .datasets import members
from .stat import Weighted, weighted

_UNBOUNDED = 1e38  # Sherpa's largest value stands for no bound


def parts_of(fit: Any) -> list[Weighted]:
    """The bins and weights of each data set."""
    return [weighted(fit.stat, data) for data, _ in members(fit.data, fit.model)]


def predicted(fit: Any) -> FloatArray:
    """The model in every fitted bin."""
    pairs = members(fit.data, fit.model)
    return np.concatenate([data.eval_model_to_fit(model) for data, model in pairs], dtype=float)


def free_parameters(model: Any) -> Parameters:
    """The thawed parameters of a model, with their soft limits."""
    thawed = model.get_thawed_pars()
    values, lower, upper = (
        np.array([getattr(each, name) for each in thawed], dtype=np.float64)
        for name in ("val", "min", "max")
    )
    return Parameters(
        tuple(each.fullname for each in thawed),
        values,
        np.where(lower < -_UNBOUNDED, -np.inf, lower),
        np.where(upper > _UNBOUNDED, np.inf, upper),
    )


@contextmanager
def varying(model: Any, evaluate: Callable[[], Any]) -> Iterator[Callable[[FloatArray], Any]]:
    """Give `evaluate` as a function of the thawed parameters, and then put them back."""
    start = model.thawedpars

    def function(x: FloatArray) -> Any:
        model.thawedpars = x  # unlike par.val, this keeps the value that reset() returns to
        return evaluate()

    try:
        yield function
    finally:
        model.thawedpars = start


def solution_of(fit: Any) -> Solution:
    """The fit, made linear about its current parameters."""
    parts = parts_of(fit)
    with varying(fit.model, lambda: predicted(fit)) as predict:
        return linearise(
            [part.bins for part in parts],
            predict,
            free_parameters(fit.model),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.own_weights for part in parts]),
        )
