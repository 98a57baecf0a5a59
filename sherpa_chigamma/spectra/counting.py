"""What a catalogue lists of a source that is too faint to fit: counts in bands, and hardness."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import NamedTuple

import numpy as np
from scipy import special
from sherpa.astro.data import DataPHA

from ..core.messages import Message
from ..core.types import BoolArray, FloatArray, IntArray
from ..inference.aperture import Totals, hardness_percentile, log_chance_of_split
from ..inference.estimates import Estimate
from ..inference.quantities import checked_percent
from ..inference.results import size_in_words
from ..ogip.flags import quality_in_the_file
from ..sherpa import private
from ..sherpa.datasets import SOUND_QUALITY, Channels, channel_edges, channels_of, has_response
from ..sherpa.private import Id
from ..sherpa.sessions import spectrum_of
from .bands import Band, band_between

_ONE_SIGMA = float(special.ndtr(-1.0))


class NoChannels(ValueError):
    """A band holds no good channel."""


@dataclass(frozen=True, repr=False)
class BandCounts:
    """The counts in one band. The defaults are those of a spectrum that could not be read.

    Attributes
    ----------
    counts : int
        In the source region.
    net, rate : Estimate
        The source's counts, and its counts per second. As in Sherpa, that is over AREASCAL too.
    pvalue : float
        The chance of so many counts with no source.
    sigma : float
        The Gaussian deviate that has `pvalue` in one tail, or 0 if that is over a half.
    """

    counts: int | None = None
    net: Estimate = field(default_factory=Estimate)
    rate: Estimate = field(default_factory=Estimate)
    pvalue: float = math.nan
    sigma: float = math.nan

    def __repr__(self) -> str:
        head = f"{self.counts} counts, {chance_in_words(self)}"
        return f"{head}\n{replace(self.net, note='')}\n{self.rate}"

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line.strip())}</p>" for line in repr(self).splitlines())


def chance_in_words(counts: BandCounts) -> str:
    """The p-value with its σ."""
    if counts.sigma == math.inf:
        return "p = 0 (with no background)"
    return f"p {size_in_words(counts.pvalue)} ({counts.sigma:.1f}σ)"


class Counted(NamedTuple):
    """A band's channels, by their positions, and what they hold."""

    band: Band
    positions: IntArray
    totals: Totals
    net: float
    variance: float
    log_pvalue: float
    note: str
    seconds: float  # the exposure, times the spectrum's AREASCAL there
    split: FloatArray | None  # each channel's photons, and their chance of the source region

    def is_detected(self, percent: float) -> bool:
        """Whether the source stands clear of 0, at the level of one end of an interval."""
        return math.exp(self.log_pvalue) <= _tail(percent)


def band_counts(
    lo: float, hi: float, data: DataPHA | Id | None = None, *, percent: float = 90
) -> BandCounts:
    """The net counts and the rate in a band, and the p-value of a detection, with no fit.

    It takes the good channels whose middle lies in the band, whatever the filter and the groups,
    and takes out the spectrum's backgrounds whether or not you have subtracted them.

    Parameters
    ----------
    lo, hi : float or astropy.units.Quantity
        The band, as in `flux`.
    data : sherpa.astro.data.DataPHA, or its id, optional
        By default, the session's default data set.
    percent : float
        The level of the intervals. A source that is not detected at that level gets a limit.

    Returns
    -------
    result
        It has ``counts``, those in the source region; ``net`` and ``rate``, each an `Estimate`;
        ``pvalue``, the chance of so many counts with no source; and ``sigma``, which is one-sided.
    """
    spectrum = spectrum_of(data)
    counted = count(spectrum, band_between(lo, hi, spectrum))
    return counts_of(counted, checked_percent(percent))


def hardness(
    soft: Sequence[float],
    hard: Sequence[float],
    data: DataPHA | Id | None = None,
    *,
    percent: float = 90,
) -> Estimate:
    """The hardness ratio (H − S)/(H + S) of the net counts in two bands, with no fit.

    The value is the median of the posterior, so it lies between −1 and 1 on any counts. The
    interval is open toward a band in which the source is not detected.

    Parameters
    ----------
    soft, hard : tuple
        Each is (lo, hi), as `band_counts` takes them. They must not share a channel.
    data, percent
        As in `band_counts`.

    Returns
    -------
    Estimate
    """
    spectrum = spectrum_of(data)
    counted = []
    for ends in (soft, hard):
        if isinstance(ends, str) or not (hasattr(ends, "__len__") and len(ends) == 2):
            raise TypeError(f"soft and hard must each be a pair such as (0.5, 2), not {ends!r}.")
        counted.append(count(spectrum, band_between(ends[0], ends[1], spectrum)))
    return hardness_of(counted[0], counted[1], checked_percent(percent))


def count(data: DataPHA, band: Band, among: IntArray | None = None) -> Counted:
    """Add up a band's good channels; or only those `among` some, by their positions."""
    positions, remarks = _channels_in(data, band)
    if among is not None and not (positions := np.intersect1d(positions, among)).size:
        raise NoChannels(f"No fitted channel has its middle in the band {band.text}.")
    channels = channels_of(data, positions, data.background_ids)
    counts = round(channels.counts.sum())
    counted, modelled = channels.backgrounds, channels.modelled
    background = sum(a @ b for b, a in counted) + sum(each.level.sum() for each in modelled)
    variance = sum(a**2 @ b for b, a in counted) + sum(each.variance.sum() for each in modelled)
    scale = np.mean([a.mean() for _, a in counted]) if counted else 0.0
    totals = Totals.matching(counts, float(background), float(variance), float(scale))

    is_all_counted = bool(counted) and not modelled
    if modelled and totals.scale:
        remarks.append("The modelled background's errors are taken as independent in each channel.")
    elif not (counted or modelled):
        remarks.append("There is no background, so every count is taken to be the source's.")
    split = _split(channels) if is_all_counted else None
    numbers = float(counts - background), float(counts + variance), _log_pvalue(totals, split)
    if not data.exposure:
        remarks.append(f"{data.name} has no exposure.")
    seconds = float(data.exposure or math.nan) * _mean_area(data, positions, channels)
    return Counted(band, positions, totals, *numbers, Message(*remarks), seconds, split)


def added(spectra: Sequence[Counted]) -> Counted:
    """The sum of one band in several spectra, whose rate is over all their exposures."""
    if len(spectra) == 1:
        return spectra[0]
    counts, net = sum(each.totals.counts for each in spectra), sum(each.net for each in spectra)
    variance = sum(each.variance for each in spectra)
    scale = float(np.mean([each.totals.scale for each in spectra]))
    totals = Totals.matching(counts, counts - net, variance - counts, scale)
    splits = [each.split for each in spectra if each.split is not None]
    split = np.concatenate(splits, axis=1) if len(splits) == len(spectra) else None
    notes = dict.fromkeys(x for each in spectra for x in Message(each.note).sentences)
    return spectra[0]._replace(
        totals=totals,
        net=net,
        variance=variance,
        log_pvalue=_log_pvalue(totals, split),
        note=Message(*notes),
        seconds=sum(each.seconds for each in spectra),
        split=split,
    )


def _mean_area(data: DataPHA, positions: IntArray, channels: Channels) -> float:
    """The one AREASCAL that gives the sum of the channels' rates, as Sherpa has those."""
    areas = np.broadcast_to(1.0 if data.areascal is None else data.areascal, data.size)[positions]
    net = channels.counts - sum(a * b for b, a in channels.backgrounds)
    net = net - sum(each.level for each in channels.modelled)
    total, scaled_total = net.sum(), (net / areas).sum()
    if not (total > 0 and scaled_total > 0):
        return float(areas.mean())
    return float(np.clip(total / scaled_total, areas.min(), areas.max()))


def _split(channels: Channels) -> FloatArray:
    """Backgrounds are averaged, so each scale holds their number."""
    counted = channels.backgrounds
    photons = channels.counts + sum(b for b, _ in counted)
    others = sum(1 / (len(counted) * a) for _, a in counted)
    return np.array([photons, 1 / (1 + others)])


def _log_pvalue(totals: Totals, split: FloatArray | None) -> float:
    """Given each channel's photons, if all the background was counted."""
    return totals.log_pvalue if split is None else log_chance_of_split(totals.counts, *split)


def _channels_in(data: DataPHA, band: Band) -> tuple[IntArray, list[str]]:
    """The positions of a band's good channels, and a sentence for what it lacks."""
    if not has_response(data):
        raise ValueError(f"{data.name} has no response, so its channels have no energies.")
    lower, upper = channel_edges(data)
    middles = (lower + upper) / 2
    inside = (band.low <= middles) & (middles < band.high)
    good = inside & _is_good(data)
    span = f"{lower.min():.3g} to {upper.max():.3g} keV"
    if not good.any():
        cause = "All of them are flagged as bad" if inside.any() else f"The channels span {span}"
        raise NoChannels(f"No good channel has its middle in the band {band.text}. {cause}.")
    remarks = []
    if bad := np.count_nonzero(inside & ~good):
        remarks.append(f"The band has {inside.sum()} channels, of which {bad} are left out as bad.")
    if band.reaches_past(lower.min(), upper.max()):
        remarks.append(f"The channels span only {span}.")
    return np.flatnonzero(good), remarks


def _is_good(data: DataPHA) -> BoolArray:
    good = np.ones(data.size, dtype=bool)
    if private.was_regrouped(data):  # which has written over the file's flags
        good &= np.isin(quality_in_the_file(data.name, data.size), SOUND_QUALITY)
    for each in (data, *map(data.get_background, data.background_ids)):
        if each.quality is not None:
            good &= np.isin(each.quality, SOUND_QUALITY)
        for scale in (each.areascal, each.backscal if data.background_ids else None):
            if scale is not None:
                good &= np.isfinite(scale) & (scale > 0)
    return good


def _tail(percent: float) -> float:
    return (1 - percent / 100) / 2


def counts_of(counted: Counted, percent: float) -> BandCounts:
    """A band's result."""
    totals, tail = counted.totals, _tail(percent)
    lower = totals.percentile(tail) if counted.is_detected(percent) else math.nan
    upper = totals.percentile(1 - tail)

    def estimate(name: str, unit: str, divisor: float) -> Estimate:
        error = math.sqrt(counted.variance) or math.nan
        ends = lower / divisor, upper / divisor
        words = counted.note, f"{name}, {counted.band.text}", unit
        return Estimate(counted.net / divisor, error / divisor, *ends, *words, percent, (ends,))

    net = estimate("net counts", "", 1.0)
    rate = Estimate(name="rate", note=counted.note)
    if math.isfinite(counted.seconds):
        rate = estimate("rate", "count/s", counted.seconds)
    sigma = max(0.0, -float(special.ndtri_exp(counted.log_pvalue)))
    return BandCounts(totals.counts, net, rate, math.exp(counted.log_pvalue), sigma)


def hardness_of(soft: Counted, hard: Counted, percent: float) -> Estimate:
    """The hardness ratio of two bands."""
    if np.intersect1d(soft.positions, hard.positions).size:
        raise ValueError(
            f"The bands {soft.band.text} and {hard.band.text} share channels, so their counts are "
            "not independent. Give bands that do not overlap."
        )

    def percentile(share: float) -> float:
        return hardness_percentile(soft.totals, hard.totals, share)

    tail = _tail(percent)
    lower = percentile(tail) if hard.is_detected(percent) else math.nan
    upper = percentile(1 - tail) if soft.is_detected(percent) else math.nan
    notes = [soft.note, hard.note]
    if math.isnan(lower) and math.isnan(upper):
        notes.append("The source is detected in neither band, so the value means nothing.")
    return Estimate(
        percentile(0.5),
        (percentile(1 - _ONE_SIGMA) - percentile(_ONE_SIGMA)) / 2,
        lower,
        upper,
        Message(*dict.fromkeys(notes)),
        f"hardness, {hard.band.text} against {soft.band.text}",
        percent=percent,
        parts=((lower, upper),),
    )
