"""χ²_γ and the weighted means, on users' arrays."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .bins import make_bins
from .inputs import Inputs, gather
from .statistics import MEANS, Background, Modelled, Shifted, choose, shift, squares
from .types import AnyArray, Axis, FloatArray, Reduced


def chi2gamma(
    counts: ArrayLike,
    model: ArrayLike,
    *,
    background: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    background_error: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    axis: Axis = None,
) -> Reduced:
    """Mighell's statistic, Σ (n + min(n, 1) − m)² / (n + 1): his equation 20.

    Parameters
    ----------
    counts : array_like
        Raw counts n. Masked bins are left out, here and in every other argument.
    model : array_like
        The expected source counts m: a number, or an array that broadcasts to `counts`.
    background : array_like, optional
        Raw counts in a background region, in the shape of `counts`, to subtract without
        bias (our extension of the paper). Stack several along a new first axis.
    scale : array_like, optional
        The factor that scales the background to the source region: a number, or one for each
        bin; 1 by default. For several backgrounds, one such entry for each.
    background_error : array_like, optional
        Makes `background` a modelled estimate, which need not be whole, with these Gaussian
        errors. 0 means that it is known exactly. `scale` multiplies both.
    weights : array_like, optional
        Multiplies each term, as in `numpy.average`. A weight of 0 drops its bin.
    axis : int or tuple of int, optional
        The axes to sum over; all of them by default.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If a count is negative, fractional or not finite, or if the shapes differ.

    Examples
    --------
    >>> chi2gamma([0, 1, 2, 5], 2)
    7.0
    """
    checks.require_count_unit(model, "model values")
    expected, mask = checks.unmask(model, "model")
    shape = checks.unmask(counts, "counts")[0].shape or (1,)
    if 0 not in shape:
        expected = checks.broadcast(expected, shape, "model")
    data = gather(
        counts,
        background=background,
        scale=scale,
        background_error=background_error,
        weights=weights,
        axis=axis,
        drop=mask,
    )
    if data.dropped is not None:
        expected = np.where(data.dropped, 0, expected)

    def terms(n: FloatArray, m: FloatArray, *pairs: FloatArray) -> tuple[FloatArray]:
        return (squares(_shift(data, n, *pairs), m),)

    with np.errstate(invalid="ignore"):
        (total,) = _sums(terms, [data.counts, expected, *_flat_pairs(data)], data.weights, axis)
    if not np.isfinite(total).all():
        checks.finite(expected, "model")
    return total


def transform(
    counts: ArrayLike,
    *,
    background: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    background_error: ArrayLike | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Values and errors that make any least-squares program minimise χ²_γ.

    Parameters
    ----------
    counts, background, scale, background_error : array_like
        As in `chi2gamma`. Group the counts first: the result must not be regrouped.

    Returns
    -------
    values, sigma : ndarray
        With no background, n + min(n, 1) and √(n + 1). They are masked where an input was.

    Examples
    --------
    >>> transform([0, 3, 8])
    (array([0., 4., 9.]), array([1., 2., 3.]))
    """
    data = gather(counts, background=background, scale=scale, background_error=background_error)
    values, variance = _shift(data, data.counts.astype(np.float64), *_flat_pairs(data))
    sigma = np.sqrt(variance)
    if data.dropped is None:
        return values, sigma
    return np.ma.masked_where(data.dropped, values), np.ma.masked_where(data.dropped, sigma)


def weighted_mean(
    counts: ArrayLike, *, method: str = "gamma", weights: ArrayLike | None = None, axis: Axis = None
) -> Reduced:
    """A weighted mean of Poisson counts.

    Mighell's equation 18 is Σ [(n + min(n, 1)) / (n + 1)] / Σ [1 / (n + 1)], the constant that
    minimises χ²_γ. It tends to the true mean, however small that is (equation 19).

    Parameters
    ----------
    counts : array_like
        Raw counts. Masked bins are left out.
    method : {'gamma', 'pearson', 'neyman', 'alpha', 'beta'}
        Equation 18, 6, 8, 14 or 16. 'pearson' is the sample mean; the last three are biased.
    weights : array_like, optional
        Multiplies each bin's Poisson weight, as in `numpy.average`.
    axis : int or tuple of int, optional
        The axes to average over; all of them by default.

    Returns
    -------
    float or ndarray
        Masked wherever an average along `axis` had no bins left.

    Examples
    --------
    >>> weighted_mean([0, 1, 2, 5])
    1.5
    """
    return mean_of(gather(counts, weights=weights, axis=axis), method, axis)


def mean_of(data: Inputs, method: str, axis: Axis) -> Reduced:
    """One of the paper's weighted means, of checked counts."""
    prepare = choose(MEANS, method, "method")

    def terms(n: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, variance = prepare(n)
        return values / variance, 1.0 / variance

    return ratio(*_sums(terms, [data.counts], data.weights, axis))


def ratio(top: Reduced, bottom: Reduced) -> Reduced:
    """Divide, and mask the places where no bins were summed."""
    empty = np.equal(bottom, 0)
    found: FloatArray = top / np.where(empty, np.nan, bottom)
    return np.ma.array(found, mask=empty) if empty.any() else found if empty.ndim else float(found)


def _flat_pairs(data: Inputs) -> list[FloatArray]:
    return [array for pair in (*data.backgrounds, *data.modelled) for array in pair]


def _shift(data: Inputs, counts: FloatArray, *pairs: FloatArray) -> Shifted:
    if not pairs:
        return shift(counts)
    if data.modelled:
        return make_bins(counts, modelled=[Modelled(*pairs)]).shifted
    return make_bins(counts, list(map(Background, pairs[::2], pairs[1::2]))).shifted


def _sums(
    terms: Callable[..., tuple[FloatArray, ...]],
    arrays: list[AnyArray],
    weights: FloatArray | None,
    axis: Axis,
) -> list[Reduced]:
    """Weighted sums of each array that `terms` returns. A full sum goes block by block."""

    def partial(parts: list[AnyArray], w: FloatArray | None, over: Axis) -> list[Reduced]:
        found = terms(*(np.asarray(part, dtype=np.float64) for part in parts))
        return [(each if w is None else w * each).sum(over) for each in found]

    if axis is not None:
        return partial(arrays, weights, axis)
    flat = [array.reshape(-1) for array in arrays]
    w = None if weights is None else weights.reshape(-1)
    rows = [
        partial([array[block] for array in flat], None if w is None else w[block], None)
        for block in checks.blocks(flat[0].size)
    ]
    return [float(total) for total in np.array(rows).sum(axis=0)]
