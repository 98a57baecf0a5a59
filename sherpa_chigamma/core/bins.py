"""One data set, filtered and grouped, as our statistics see it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from .statistics import Background, Modelled, Shifted, shift, shift_net, sum_by_bin
from .types import FloatArray, IntArray


@dataclass(frozen=True)
class Bins:
    """Arrays with one value for each bin.

    Attributes
    ----------
    counts : ndarray
        s, the counts in the source region.
    values, variance : ndarray
        d and V.
    floor : ndarray
        V with no counts anywhere: 1 + Σ mean(a²) + σ_sys².
    systematic : ndarray
        The Gaussian error: σ_sys and a modelled background's σ, in quadrature.
    known : ndarray
        B, a modelled background in the source region.
    background, scale : ndarray
        Σ a b, the background counts scaled to the source region, and their mean a. These have
        a row for each kind of background: none, one, or two if their scales differ.
    width : ndarray
        The number of channels.
    position : ndarray
        Rises along the axis on which bins are neighbours.
    regions : tuple of int
        How many backgrounds there are of each kind.
    has_negative_response : bool
        Whether some elements of the response are below 0, as in one that was compressed. Even a
        sound model then dips below 0 where it has almost no counts, and is taken as 0 there.
    """

    counts: FloatArray
    values: FloatArray
    variance: FloatArray
    floor: FloatArray
    systematic: FloatArray
    known: FloatArray
    background: FloatArray
    scale: FloatArray
    width: FloatArray
    position: FloatArray
    regions: tuple[int, ...] = ()
    has_negative_response: bool = False

    @property
    def shifted(self) -> Shifted:
        """The pair (d, V)."""
        return Shifted(self.values, self.variance)

    @property
    def subtracted(self) -> bool:
        """Whether a background is taken out."""
        return bool(self.scale.any() or self.known.any())

    @property
    def net(self) -> FloatArray:
        """The source counts less the scaled background, with no shift."""
        net: FloatArray = self.counts - self.background.sum(axis=0) - self.known
        return net

    def take(self, keep: IntArray) -> Self:
        """Only these bins, in this order."""
        arrays = (each.name for each in fields(self) if each.type == FloatArray)
        return replace(self, **{name: getattr(self, name)[..., keep] for name in arrays})

    def redrawn(self, other: Self) -> Self:
        """The `other` bins, which hold new counts, with the widths and the response of these."""
        return replace(other, width=self.width, has_negative_response=self.has_negative_response)

    def as_a_mean(self, model: FloatArray) -> FloatArray:
        """A model of these bins, without the dips below 0 that the response makes."""
        return np.maximum(model, 0.0) if self.has_negative_response else model


def join(parts: Sequence[Bins], name: str) -> FloatArray:
    """One array of `Bins`, for several data sets end to end."""
    return np.concatenate([getattr(bins, name) for bins in parts])


def make_bins(
    counts: FloatArray,
    backgrounds: Sequence[Background] = (),
    systematic: FloatArray | None = None,
    bin_of: IntArray | None = None,
    position: FloatArray | None = None,
    modelled: Sequence[Modelled] = (),
) -> Bins:
    """Group checked channels into bins, and shift them.

    `bin_of` holds each channel's bin, if they are grouped. `systematic` is by bin, as is
    `position`, without which the bins are taken to be in order.
    """

    def by_bin(values: FloatArray) -> FloatArray:
        return values if bin_of is None else sum_by_bin(values, bin_of)

    width = by_bin(np.ones(counts.shape))
    counts = by_bin(counts)
    zeros = np.zeros(counts.shape)
    scales = [by_bin(a) / width for _, a in backgrounds]
    scaled = [by_bin(a * b) for b, a in backgrounds]
    kinds = _kinds(scales)
    background, scale = np.empty((2, len(kinds), *counts.shape))
    for row, kind in enumerate(kinds):
        background[row] = sum(scaled[i] for i in kind)
        # Weighting by each one's share keeps both the mean and the variance of Σ a b.
        shares = [scaled[i].sum() + 1e-30 for i in kind]
        scale[row] = np.average([scales[i] for i in kind], axis=0, weights=shares)
    position = zeros if position is None else position
    others = background, scale, width, position
    regions = tuple(map(len, kinds))
    if not backgrounds and not modelled and systematic is None:
        return Bins(counts, *shift(counts), zeros + 1.0, zeros, zeros, *others)

    known = sum((by_bin(each.level) for each in modelled), zeros)
    gaussian = zeros if systematic is None else systematic**2
    gaussian = sum((by_bin(each.variance) for each in modelled), gaussian)
    floor = 1.0 + gaussian + sum((by_bin(a * a) / width for _, a in backgrounds), zeros)
    values, variance = shift_net(counts, backgrounds, floor, bin_of)
    return Bins(counts, values - known, variance, floor, np.sqrt(gaussian), known, *others, regions)


def _kinds(scales: list[FloatArray]) -> list[list[int]]:
    """Sort backgrounds into at most two kinds by their scale.

    Those of one scale add up to one Poisson count. Each further kind multiplies the cost of
    calibration.
    """
    if len(scales) < 2 or np.allclose(scales, scales[0], rtol=0.05, atol=0):
        return [list(range(len(scales)))] if scales else []
    typical = np.array([np.log(each).mean() for each in scales])
    order = np.argsort(typical)
    cut = int(np.diff(typical[order]).argmax()) + 1
    return [order[:cut].tolist(), order[cut:].tolist()]
