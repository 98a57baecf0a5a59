"""χ²_λ as a likelihood, for the samplers that people already use."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from sherpa.data import Data
from sherpa.fit import Fit
from sherpa.models import ArithmeticModel, Model, Parameter
from sherpa.sim import MCMC
from sherpa.stats import CStat

from ..core.types import BoolArray, FloatArray
from ..core.warning import warn
from ..inference.solution import weighted_product
from ..sherpa import private
from ..sherpa.prediction import prepared
from ..sherpa.refining import warn_of_doubts
from ..sherpa.sessions import FitOrIds, resolve
from ..sherpa.solution import check_fit, solution_of
from .intervals import require_chi2lambda
from .snapshot import Snapshot

_FORBIDDEN = -1e100  # a likelihood of 0 that is finite, as UltraNest needs inside its prior
_NUMBERS_AT_ONCE = 2**17  # points times bins: more would gain no speed
_PLAIN_SAMPLERS = ("metropolismh", "mh")
_SINGULAR = 1e-12  # the least eigenvalue of the parameters' correlations


class LogLikelihood:
    """−χ²_λ/2 as a function of the free parameters. `log_likelihood` makes it.

    Attributes
    ----------
    names : tuple of str
        Of the parameters, in the order of a point.
    values : ndarray
        Theirs when the function was made.
    bounds : ndarray
        A row for each, with its least and its greatest value. Either may be infinite. The limits of
        a linked parameter narrow the bounds of the one that it is linked to.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        at = snapshot.parameters
        self.names = at.names
        self.values = at.values.copy()
        self.bounds = np.column_stack([at.lower, at.upper])
        self.__name__ = "log_likelihood"  # which some samplers ask a function for

    def __call__(self, points: ArrayLike) -> float | FloatArray:
        """A number for one point, or an array for rows of points. It is −∞ out of bounds."""
        given = np.asarray(points, dtype=np.float64)
        if given.ndim not in (1, 2) or given.shape[-1] != len(self.names):
            raise ValueError(
                f"Give the {len(self.names)} values of {', '.join(self.names)}, or rows of them, "
                f"and not an array of shape {given.shape}."
            )
        rows = np.atleast_2d(given)
        at, terms = self._snapshot.limits, self._snapshot.terms
        is_inside = ((at.lower <= rows) & (rows <= at.upper) & np.isfinite(rows)).all(axis=1)
        (inside,) = np.nonzero(is_inside)
        results = np.full(len(rows), -np.inf)
        step = max(_NUMBERS_AT_ONCE // terms.weights.size, 1)
        with np.errstate(all="ignore"):
            for first in range(0, inside.size, step):
                some = inside[first : first + step]
                models = self._snapshot.predict(rows[some])
                results[some] = -0.5 * terms.estimator.terms(terms.data, models) @ terms.weights
        results[is_inside & ~np.isfinite(results)] = _FORBIDDEN
        return float(results[0]) if given.ndim == 1 else results

    def __repr__(self) -> str:
        return f"<−χ²_λ/2 as a function of {', '.join(self.names)}>"


def log_likelihood(fit: FitOrIds = None, *others: private.Id) -> LogLikelihood:
    """−χ²_λ/2 as a plain function, for emcee, UltraNest or any other sampler.

    With no background it is the Poisson likelihood. With a subtracted one it is an approximation.
    It holds a copy of the fit, so it neither changes the session nor follows it. It pickles, for
    a pool of workers.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2lambda``. By default, what the session's ``fit()`` fits.

    Returns
    -------
    callable
        It takes the free parameters, or rows of them, and is −∞ outside their own bounds. It is
        −1e100 where a linked parameter leaves its limits, or the model is not finite. It has their
        ``names``, their present ``values``, and their ``bounds`` as rows of (least, greatest).

    Raises
    ------
    ValueError
        If a function of yours reads a component from the session, which a copy cannot follow.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> function = log_likelihood(Fit(Data1D("counts", [1, 2], [0, 0]), Const1D(), Chi2Lambda()))
    >>> function([[1.0], [3.0]])
    array([-2., -6.])
    """
    chosen = resolve(fit, others).fit
    require_chi2lambda(chosen, "Likelihoods")
    return LogLikelihood(Snapshot.of(chosen))


def draws(
    fit: FitOrIds = None,
    *others: private.Id,
    niter: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Run Sherpa's own MCMC on χ²_λ, with the session's sampler and priors.

    Fit first: the chain starts at the present parameters. It stays inside their bounds.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2lambda``. By default, what the session's ``fit()`` fits.
    niter : int
        The number of steps.
    rng : numpy.random.Generator or int, optional
        By default, that of the session's ``set_rng``.

    Returns
    -------
    stats, accept, params : ndarray
        As from ``get_draws``: at the start and after each step, χ²_λ less twice the logarithm of
        any prior, whether the step was taken, and a row for each free parameter.
    """
    if not (isinstance(niter, int | np.integer) and niter > 0):
        raise ValueError(f"niter must be a whole number above 0, and not {niter!r}.")
    target = resolve(fit, others)
    require_chi2lambda(target.fit, "Draws")
    function = LogLikelihood(Snapshot(target.fit))  # no copy: it is used in this call alone
    sampler = MCMC()
    generator = None if rng is None else np.random.default_rng(rng)
    if target.session is not None:
        sampler = copy.copy(private.sampler_of(target.session))
        generator = generator or target.session.get_rng()
        _check_sampler(sampler, function.names)
    with prepared(target.fit):
        warn_of_doubts(check_fit(target.fit), told=function.names)
        covariance = _proposal(target.fit)
    stand_in = Fit(target.fit.data, _Parameters(target.fit.model, function), _AsCStat(function))
    with np.errstate(divide="ignore"):  # a prior may be 0
        stats, accept, params = sampler.get_draws(stand_in, covariance, niter=niter, rng=generator)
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


def _proposal(fit: Fit) -> FloatArray:
    """The covariance by the curvature, which a parameter at its bound has too."""
    solution = solution_of(fit)
    curvature = weighted_product(solution.jacobian, solution.terms.information(solution.model))
    sizes = np.sqrt(np.diag(curvature))
    if not sizes.all() or np.linalg.eigvalsh(curvature / np.outer(sizes, sizes))[0] < _SINGULAR:
        names = solution.parameters.named(solution.loose) or solution.parameters.names
        raise ValueError(
            f"The data do not determine {', '.join(names)}, so Sherpa's sampler has no steps to "
            "propose. Freeze some, or give log_likelihood() to another sampler."
        )
    scales = np.outer(sizes, sizes)
    covariance = np.asarray(np.linalg.inv(curvature / scales) / scales, dtype=np.float64)
    if solution.exchange is not None:
        covariance = solution.exchange.covariance(covariance, solution.steps)
    return np.asarray((covariance + covariance.T) / 2)


class _Parameters(ArithmeticModel):
    """The free parameters of a model, with their bounds as hard limits.

    Sherpa's sampler keeps only to hard limits, and would record values beyond the others.
    """

    def __init__(self, model: Model, function: LogLikelihood) -> None:
        parameters = []
        for each, bounds in zip(model.get_thawed_pars(), function.bounds, strict=True):
            limits = np.clip(bounds, each.min, each.max)
            parameters.append(Parameter(each.modelname, each.name, each.val, *limits, *limits))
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
