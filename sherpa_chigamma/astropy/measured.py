"""Check the counts, weights, background and exposure that a fitter is called with."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.bins import Bins, make_bins
from ..core.inputs import Inputs, gather
from ..core.statistics import Background, Modelled
from ..core.types import AnyArray, BoolArray, FloatArray, IntArray
from .weights import WeightFilter

_SKY = " If a sky level was subtracted, fit the raw counts, and give it to the fitter as sky=."


class Given(NamedTuple):
    """The arrays of a call that go with its counts."""

    weights: ArrayLike | None
    background: ArrayLike | None
    scale: ArrayLike | None
    background_error: ArrayLike | None
    exposure: ArrayLike | None


@dataclass(frozen=True)
class Counts:
    """The bins that are fitted, and where they lie in the user's array."""

    shape: tuple[int, ...]
    kept: BoolArray | slice  # picks them from that array, flattened
    bins: Bins
    weights: FloatArray  # of terms
    given_weights: FloatArray  # of residuals, as they were passed
    exposure: FloatArray
    whole_exposure: FloatArray  # in the shape of that array
    first_rows: IntArray | None = None  # as from `first_of_each_pixel`


def read_counts(
    counts: ArrayLike,
    given: Given,
    drop: BoolArray | None,
    set_axis: int | None,
    filter_: WeightFilter,
) -> list[Counts]:
    """The counts for each member of a model set along `set_axis`, or for the one model."""
    shape = checks.unmask(counts, "counts")[0].shape or (1,)

    def shared(array: AnyArray, name: str) -> AnyArray:
        if set_axis is not None and 0 < array.ndim < len(shape):
            array = np.expand_dims(array, set_axis)  # by all members
        return checks.broadcast(array, shape, name)

    exposure = passed = np.broadcast_to(1.0, shape)
    if given.exposure is not None:
        values, mask = checks.unmask(given.exposure, "exposure")
        values = shared(np.where(False if mask is None else mask, 0, values), "exposure")
        exposure = checks.non_negative(
            values if drop is None else np.where(drop, 0, values), "exposure"
        )
        drop = exposure == 0
    options = {key: getattr(given, key) for key in ("background", "scale", "background_error")}
    weights = None
    if given.weights is not None:
        passed = shared(checks.unmask(given.weights, "weights")[0], "weights")
        found = filter_(given.weights, counts, _net_variance(counts, given))
        weights = shared(np.asarray(found), "weights")
    inputs = gather(counts, weights=weights, drop=drop, hint=_SKY, **options)
    if set_axis is None:
        return [_member(inputs, (), passed, exposure)]
    before = (slice(None),) * (set_axis % len(shape))
    return [_member(inputs, (*before, i), passed, exposure) for i in range(shape[set_axis])]


def first_of_each_pixel(inputs: list[ArrayLike], counts: ArrayLike) -> IntArray | None:
    """Where each row's pixel first stands, if a list of an image's pixels holds some twice.

    photutils joins the overlapping cutouts of a group of stars. Counted twice, their pixels would
    make the errors too small. Separate measurements at one place would differ in their counts.
    """
    if len(inputs) != 2:
        return None
    x, y, n = (checks.unmask(each, "x")[0] for each in (*inputs, counts))
    if not x.shape == y.shape == n.shape == (n.size,):
        return None
    _, first, place = np.unique(x + 1j * y, return_index=True, return_inverse=True)
    first = first[place]
    again = first != np.arange(n.size)
    return first if n[again].any() and (n[first] == n).all() else None


def _net_variance(counts: ArrayLike, given: Given) -> FloatArray | None:
    """What users take for the variance of net counts, s + a² b or s + σ²."""
    if given.background is None:
        return None
    s, b, a = (
        checks.unmask(each, "background")[0].astype(np.float64)
        for each in (counts, given.background, 1.0 if given.scale is None else given.scale)
    )
    if given.background_error is not None:
        b = np.square(checks.unmask(given.background_error, "background_error")[0])
    return s + a * a * b if {a.shape, b.shape} <= {s.shape, ()} else None


def _member(
    inputs: Inputs, where: tuple[slice | int, ...], passed: AnyArray, exposure: AnyArray
) -> Counts:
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
    shape = inputs.counts[where].shape
    return Counts(shape, kept, bins, weights, pick(passed), pick(exposure), exposure[where])
