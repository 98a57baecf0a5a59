"""What a new observation would give: its counts, and its errors."""

from typing import Any

import numpy as np

from ..inference.forecast import forecast as forecast_of
from ..inference.results import ParameterErrors
from ..sherpa.private import Id
from .adapters import AnyFit, adapter_of


def simulate(
    fit: AnyFit = None, *, exposure: Any = None, rng: np.random.Generator | int | None = None
) -> Any:
    """New counts from the model's present values, with a new background, at any exposure.

    It needs no fit first, and changes nothing. Unlike Sherpa's ``fake_pha``, it observes the
    background for longer in the same proportion as the source.

    Parameters
    ----------
    fit : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        Data with their model in Sherpa, whatever the statistic; or an astropy fitter after its
        call, with the model that it returned. By default, all the session's data sets that have a
        model.
    exposure : float or astropy.units.Quantity, optional
        For a spectrum a plain number is in seconds. For a fitter, or for other data, it is a
        factor. A list has one for each data set. By default the exposure stays.
    rng : numpy.random.Generator or int, optional
        By default each call gives other counts.

    Returns
    -------
    sherpa.astro.data.DataPHA or ndarray
        A spectrum for ``set_data``, with its backgrounds, its responses, its filter and its groups.
        For a fitter, counts in the shape of its data, with those of any background among them.
        Several data sets give a list.

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> fitter = PoissonFitter("lambda")
    >>> fitted = fitter(Const1D(), range(4), [3, 1, 4, 0])
    >>> simulate(fitter, exposure=1e6, rng=0).round(-5)
    array([2000000, 2000000, 2000000, 2000000])
    """
    found = adapter_of(fit, is_a_plan=True).simulated(exposure, np.random.default_rng(rng))
    return found if found[1:] else found[0]


def forecast(fit: AnyFit = None, *others: Id, exposure: Any) -> ParameterErrors:
    """The 1σ errors to expect at an exposure, if the model's present values are true.

    It needs no fit first, and changes nothing. It allows for a spectrum's background whether or
    not you have subtracted it. A warning says if the counts are too few for it to hold.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        As in `simulate`. The errors are for the present bins and statistic; or for χ²_λ, if the
        statistic is not one of ours.
    exposure : float or astropy.units.Quantity
        As in `simulate`. Each data set gets that exposure, unless it is a list.

    Returns
    -------
    ParameterErrors

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> fitter = PoissonFitter("lambda")
    >>> fitted = fitter(Const1D(), range(4), [3, 1, 4, 0])
    >>> round(forecast(fitter, exposure=50).errors[0], 3)
    0.1
    """
    adapter = adapter_of(fit, others, is_a_plan=True)
    stretches = adapter.stretches(exposure)
    with adapter.allowing_for_backgrounds():
        return forecast_of(adapter.problem(), stretches)
