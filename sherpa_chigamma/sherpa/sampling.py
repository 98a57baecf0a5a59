"""Run Sherpa's own MCMC on a likelihood, of a fit in either framework."""

from __future__ import annotations

import copy
from contextlib import nullcontext
from typing import TYPE_CHECKING

import numpy as np
from sherpa.data import Data, Data1D
from sherpa.fit import Fit
from sherpa.models import ArithmeticModel, Model, Parameter
from sherpa.sim import MCMC
from sherpa.stats import CStat
from sherpa.utils.logging import SherpaVerbosity

from ..analysis.posterior import LogLikelihood
from ..core.types import BoolArray, FloatArray
from ..core.warning import warn
from . import private
from .expressions import LARGEST

if TYPE_CHECKING:
    from sherpa.ui.utils import Session

_PLAIN_SAMPLERS = ("metropolismh", "mh")


def chain(
    function: LogLikelihood,
    covariance: FloatArray,
    steps: int,
    rng: np.random.Generator | None,
    session: Session | None,
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """As from ``get_draws``. A `session` gives the sampler, its priors and a default `rng`."""
    sampler = MCMC()
    if session is not None:
        sampler = copy.copy(private.sampler_of(session))
        rng = rng or session.get_rng()
        _check_sampler(sampler, function.names)
    stand_in = Fit(Data1D("", [0.0], [0.0]), _Parameters(function), _AsCStat(function))
    # Sherpa lists the priors, of which there are none to tell without a session.
    quiet = SherpaVerbosity("WARNING") if session is None else nullcontext()
    with quiet, np.errstate(divide="ignore"):  # a prior may be 0
        stats, accept, params = sampler.get_draws(stand_in, covariance, niter=steps, rng=rng)
    return stats, accept, params


def _check_sampler(sampler: MCMC, names: tuple[str, ...]) -> None:
    if sampler.get_sampler_name().lower() not in _PLAIN_SAMPLERS:
        raise ValueError(
            f"The sampler {sampler.get_sampler_name()} varies the response, which draws cannot do. "
            "Use set_sampler('metropolismh')."
        )
    with_priors = [name for name in names if name in sampler.priors]
    if with_priors and sampler.get_sampler_opt("defaultprior"):
        warn(
            "unused prior",
            f"Sherpa passes over the prior of {', '.join(with_priors)} until set_sampler_opt has "
            "set 'defaultprior' to False, and 'priorshape' and 'originalscale' for each parameter.",
        )


class _Parameters(ArithmeticModel):
    """The free parameters of a model, with their bounds as hard limits.

    Sherpa's sampler keeps only to hard limits, and would record values beyond the others.
    """

    def __init__(self, function: LogLikelihood) -> None:
        parameters = []
        for name, value, bounds in zip(
            function.names, function.values, function.bounds, strict=True
        ):
            limits = np.clip(bounds, -LARGEST, LARGEST)
            owner, _, own = name.rpartition(".")  # a prior goes by the full name
            parameters.append(Parameter(owner, own, value, *limits, *limits))
        super().__init__("parameters", parameters)


class _AsCStat(CStat):
    """χ²_λ in a class that Sherpa's sampler accepts.

    The public statistic must not be one, or ``plot_pvalue`` would overwrite a subtracted spectrum.
    """

    def __init__(self, function: LogLikelihood) -> None:
        self._function = function
        super().__init__("chi2lambda")

    def calc_stat(self, data: Data, model: Model) -> tuple[float, None]:
        return -2.0 * float(self._function(model.thawedpars)), None
