"""χ²_γ in the form of astropy's own statistic functions."""

from astropy.modeling import Model
from numpy.typing import ArrayLike

from ..core.arrays import chi2gamma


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
        Multiplies each residual, on top of the Poisson weight. 0 drops a bin. Weights that are only
        the errors of the counts are left out.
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
    from .weights import WeightFilter  # SciPy's statistics are slow to import

    return float(chi2gamma(measured, model(*x), weights=WeightFilter()(weights, measured)))
