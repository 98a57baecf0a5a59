"""Check the counts, weights and background that a fitter is called with."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.bins import Bins, make_bins
from ..core.inputs import Inputs, gather
from ..core.statistics import Background, Modelled
from ..core.types import AnyArray, BoolArray, FloatArray
from ..core.warning import warn
from .statistic import term_weights


@dataclass(frozen=True)
class Counts:
    """The bins that are fitted, and where they lie in the user's array."""

    shape: tuple[int, ...]
    kept: BoolArray | slice  # picks them from that array, flattened
    bins: Bins
    weights: FloatArray  # of terms


def read_counts(
    counts: ArrayLike,
    weights: ArrayLike | None,
    background: ArrayLike | None,
    scale: ArrayLike | None,
    background_error: ArrayLike | None,
    drop: BoolArray | None,
    set_axis: int | None,
) -> list[Counts]:
    """The counts for each member of a model set along `set_axis`, or for the one model."""
    if weights is not None:
        _warn_if_errors(counts, weights)
    weights = term_weights(weights)
    if set_axis is not None and weights is not None and 0 < np.ndim(weights) < np.ndim(counts):
        weights = np.expand_dims(weights, set_axis)  # shared by all members
    inputs = gather(
        counts,
        background=background,
        scale=scale,
        background_error=background_error,
        weights=weights,
        drop=drop,
    )
    if set_axis is None:
        return [_member(inputs, ())]
    before = (slice(None),) * (set_axis % inputs.counts.ndim)
    return [_member(inputs, (*before, i)) for i in range(inputs.counts.shape[set_axis])]


def _member(inputs: Inputs, where: tuple[slice | int, ...]) -> Counts:
    kept = slice(None) if inputs.dropped is None else ~inputs.dropped[where].reshape(-1)

    def pick(array: AnyArray) -> FloatArray:
        return np.array(array[where], dtype=np.float64).reshape(-1)[kept]

    counts = pick(inputs.counts)
    if counts.size == 0:
        raise ValueError(f"There are no bins for model {where[-1]} of the set: all are masked.")
    backgrounds = [Background(*map(pick, each)) for each in inputs.backgrounds]
    modelled = [Modelled(*map(pick, each)) for each in inputs.modelled]
    bins = make_bins(counts, backgrounds, modelled=modelled)
    weights = np.ones(counts.size) if inputs.weights is None else pick(inputs.weights)
    return Counts(inputs.counts[where].shape, kept, bins, weights)


def _warn_if_errors(counts: ArrayLike, weights: ArrayLike) -> None:
    """Notice weights that are one of the usual errors of these same counts."""
    n, w = checks.unmask(counts, "counts")[0], checks.unmask(weights, "weights")[0]
    if n.shape != w.shape:
        return
    usable = np.isfinite(n) & np.isfinite(w) & (n > 0) & (w > 0)
    n, w = n[usable].astype(np.float64), w[usable].astype(np.float64)
    if np.unique(n).size < 3 or np.ptp(w) <= 1e-6 * w.max():
        return
    for error in (np.sqrt(n), np.sqrt(n + 1), 1 + np.sqrt(n + 0.75), n, n + 1):
        product = w * error
        if np.ptp(product) <= 1e-4 * product.max():
            warn(
                "These weights are 1/σ of the counts, so the counts would be weighted twice: the "
                "statistic has its own Poisson weights. Leave weights out."
            )
            return
