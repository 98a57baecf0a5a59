"""Tests by simulation, and the likelihood for samplers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sherpa.models import Parameter

from ..analysis import posterior
from ..analysis.posterior import LogLikelihood
from ..analysis.significance import significance as test_for_zero
from ..analysis.simulated import Significance
from ..core.types import BoolArray, FloatArray
from ..sherpa.adapter import SherpaAdapter
from ..sherpa.private import Id
from ..sherpa.sampling import chain
from ..sherpa.sessions import is_a_data_set
from .adapters import AnyFit, adapter_of


def significance(
    parameter: Any | Sequence[Any],
    fit: AnyFit = None,
    *others: Id,
    simulations: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> Significance:
    """Test whether a parameter is 0: whether a line, an absorber or the source itself is real.

    The fit without it is simulated, with its backgrounds, and each simulation is fitted as the
    data are. Parameters that matter only with it, such as a line's energy, are searched over their
    range, inside the fitted band. The parameters are left at the best fit.

    Parameters
    ----------
    parameter : Parameter or str, or a list of them
        A free parameter, or its name, as in ``line.ampl`` or ``amplitude_0``. Its bounds say which
        signs are tried: give an emission line a minimum of 0, and an absorption line a maximum
        of 0. A list, as for two lines, asks whether all of them are 0.
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    simulations : int
        The smallest p-value that can be shown is about one over this.
    rng : numpy.random.Generator or int, optional
        The simulations come from a fixed seed unless this is given.

    Returns
    -------
    Significance

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Polynom1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> trend = Polynom1D("trend")
    >>> trend.c1.thaw()
    >>> fit = Fit(Data1D("counts", range(6), [5, 9, 6, 8, 7, 8]), trend, Chi2Lambda())
    >>> significance(trend.c1, fit, simulations=100).pvalue > 0.3
    True
    """
    _refuse_parameters_as_ids([fit, *others])
    return test_for_zero(adapter_of(fit, others), parameter, simulations, rng)


def _refuse_parameters_as_ids(ids: Sequence[object]) -> None:
    for each in ids:
        name = each.fullname if isinstance(each, Parameter) else each
        if isinstance(name, str) and "." in name and not is_a_data_set(name):
            raise ValueError(
                f"{name} stands where a data set's id should. To test several parameters at once, "
                "give them in a list, as in significance(['fe.norm', 'fe2.norm'])."
            )


def log_likelihood(fit: AnyFit = None, *others: Id) -> LogLikelihood:
    """−χ²_λ/2 as a plain function, for emcee, UltraNest or any other sampler.

    With no background it is the Poisson likelihood. With a subtracted one it is an approximation.
    It holds a copy of the fit, so it neither changes the session nor follows it. It pickles, for
    a pool of workers.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default, what the
        session's ``fit()`` fits.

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
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Const1D
    >>> from sherpa_chigamma import Chi2Lambda
    >>> function = log_likelihood(Fit(Data1D("counts", [1, 2], [0, 0]), Const1D(), Chi2Lambda()))
    >>> function([[1.0], [3.0]])
    array([-2., -6.])
    """
    return posterior.log_likelihood(adapter_of(fit, others))


def draws(
    fit: AnyFit = None,
    *others: Id,
    niter: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Run Sherpa's own MCMC on χ²_λ, with the session's sampler and priors.

    Fit first: the chain starts at the present parameters. It stays inside their bounds. A fitter
    has no session, so its priors are flat.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default, what the
        session's ``fit()`` fits.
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
    adapter = adapter_of(fit, others)
    session = adapter.target.session if isinstance(adapter, SherpaAdapter) else None
    generator = None if rng is None else np.random.default_rng(rng)
    return chain(*posterior.for_a_chain(adapter), niter, generator, session)
