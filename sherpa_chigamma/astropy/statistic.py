"""χ²_γ in the form of astropy's own statistic functions."""

import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import chi2gamma
from ..core.types import FloatArray


def chi2gamma_statistic(
    measured: ArrayLike, model: Model, weights: ArrayLike | None, *x: ArrayLike
) -> float:
    """χ²_γ with the signature of `astropy.modeling.statistic.leastsquare`.

    Pass it as the statistic of your own `~astropy.modeling.fitting.Fitter` subclass.

    Parameters
    ----------
    measured : array_like
        Raw counts.
    model : astropy.modeling.Model
        Gives the expected counts at `x`.
    weights : array_like or None
        Multiplies each residual, on top of the Poisson weight. 0 drops a bin.
    *x : array_like
        The model's inputs.

    Returns
    -------
    float

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> chi2gamma_statistic([0, 1, 2, 5], Const1D(2), None, [1, 2, 3, 4])
    7.0
    """
    return float(chi2gamma(measured, model(*x), weights=term_weights(weights)))


def term_weights(weights: ArrayLike | None) -> FloatArray | None:
    """Turn astropy's weights of residuals into weights of terms. A bad one stays bad."""
    if weights is None:
        return None
    values, mask = checks.unmask(weights, "weights")
    values = np.where(False if mask is None else mask, 0.0, values).astype(np.float64)
    return np.where(values > 0, np.square(values), values)
