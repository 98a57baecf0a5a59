"""The error of Mighell's weighted mean."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import mean_of, ratio
from ..core.inputs import gather
from ..core.types import Axis, Reduced
from ..core.warning import warn
from .moments import Expectation, moments


def weighted_mean_error(
    counts: ArrayLike, *, weights: ArrayLike | None = None, axis: Axis = None
) -> Reduced:
    """The calibrated 1σ error of Mighell's weighted mean (our extension of the paper).

    Parameters
    ----------
    counts, weights, axis
        As in `weighted_mean`.

    Returns
    -------
    float or ndarray
        NaN, with a warning, where there are no counts: those give only an upper limit.

    Examples
    --------
    >>> round(weighted_mean_error([0, 1, 2, 5]), 3)
    0.789
    """
    data = gather(counts, weights=weights, axis=axis)
    mean = mean_of(data, "gamma", axis)
    mu = np.ma.filled(mean, 1.0)
    w = np.ones(data.counts.shape) if data.weights is None else data.weights
    spread = moments(Expectation.of_counts(mu.reshape(-1))).constant_error.reshape(mu.shape)
    if (mu == 0).any():
        warn(
            "mean of 0",
            "A mean of 0 is at its bound: with no counts there is no error, and NaN stands in.",
        )
    return ratio(np.where(mu > 0, spread, np.nan) * np.sqrt((w * w).sum(axis)), w.sum(axis))
