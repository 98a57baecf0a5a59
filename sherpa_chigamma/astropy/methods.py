"""The five ways to minimise, on astropy's own fitters and optimisers."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.modeling.fitting import LMLSQFitter, TRFLSQFitter
from astropy.modeling.optimizers import Optimization, Simplex
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..inference import search
from .least_squares import linear, nonlinear, quietly
from .problem import Problem

#: Moves a problem to its minimum, given the user's options, and returns the ``fit_info``.
Method = Callable[[Problem, dict[str, Any]], Any]


class Powell(Optimization):
    """SciPy's Powell minimiser, behind astropy's optimiser interface."""

    supported_constraints = ("bounds", "fixed", "tied")

    def __init__(self) -> None:
        self._opt_method = search.powell
        self.fit_info: dict[str, Any] = {}

    def __call__(
        self, objfunc: Callable[..., float], initval: FloatArray, fargs: Any, **options: Any
    ) -> tuple[FloatArray, dict[str, Any]]:
        """Minimise ``objfunc(x, *fargs)`` from `initval`, in at most `maxfun` evaluations."""
        minimise = self._opt_method(options["acc"])
        return minimise(lambda x: objfunc(x, *fargs), initval, options["maxfun"]), self.fit_info


def _searching(optimiser_type: Any, acc: float, problem: Problem, options: dict[str, Any]) -> Any:
    """Run a derivative-free optimiser inside the bounds, restarting it until it settles."""
    optimiser, settings = optimiser_type(), {"acc": options.get("acc", acc)}
    if optimiser_type is Simplex:
        settings |= {"ftol": 1e-9, "maxiter": np.inf}

    def minimise(objective: search.Objective, start: FloatArray, maxfev: int) -> Any:
        return quietly(optimiser, objective, start, (), maxfun=maxfev, **settings)[0]

    start = problem.parameters.values
    found = search.search(
        minimise, problem.statval, start, problem.lower, problem.upper, options.get("maxiter")
    )
    problem.move(found.x)
    return OptimizeResult(
        x=found.x,
        statval=found.value,
        success=found.success,
        message=found.message,
        nfev=found.nfev,
    )


METHODS: dict[str, Method] = {
    "trf": functools.partial(nonlinear, TRFLSQFitter),
    "lm": functools.partial(nonlinear, LMLSQFitter),
    "simplex": functools.partial(_searching, Simplex, 1e-7),
    "powell": functools.partial(_searching, Powell, search.TOLERANCE),
    "linear": linear,
}

#: The options that each method takes.
OPTIONS = {
    "trf": ("maxiter", "acc", "epsilon", "estimate_jacobian"),
    "lm": ("maxiter", "acc", "epsilon", "estimate_jacobian"),
    "simplex": ("maxiter", "acc"),
    "powell": ("maxiter", "acc"),
    "linear": ("rcond",),
}
