"""The counts in the bands of ``--bands``, which need no fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..core.messages import message_of
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..ogip.observation import Observation
from ..spectra.bands import Band
from ..spectra.counting import BandCounts, NoChannels, count, counts_of, hardness_of
from .options import FitOptions, Job

_PERCENT = 90.0  # without --confidence


@dataclass(frozen=True)
class Counts:
    """The result of each band, and the hardness of each two `neighbours`."""

    bands: Sequence[BandCounts] = ()
    hardness: Sequence[Estimate] = ()


def bands_of(options: FitOptions) -> list[Band]:
    """In the order given."""
    return [Band(low, high, f"{low:g}-{high:g} keV") for low, high in options.bands]


def neighbours(options: FitOptions) -> list[tuple[int, int]]:
    """The numbers of each band and the next, with the softer first, unless the two overlap."""
    bands, pairs = options.bands, []
    for pair in pairwise(range(len(bands))):
        soft, hard = sorted(pair, key=bands.__getitem__)
        if bands[soft][1] <= bands[hard][0]:
            pairs.append((soft, hard))
    return pairs


def count_bands(job: Job) -> Counts:
    """Those of the job's first spectrum. It is read afresh, so no filter or group touches them."""
    if not job.fit.bands:
        return Counts()
    file, options = job.spectra[0]
    observation = Observation(file, job.folder, options)
    observation.attach_backgrounds()
    percent = job.fit.confidence or _PERCENT
    counted, bands = {}, []
    for k, band in enumerate(bands_of(job.fit)):
        try:
            counted[k] = count(observation.data, band)
        except NoChannels as error:  # which costs that band alone
            warn("no channels", message_of(error))
            nothing = Estimate(note=message_of(error), percent=percent)
            bands.append(BandCounts(net=nothing, rate=nothing))
        else:
            bands.append(counts_of(counted[k], observation.data, percent))
    ratios = [
        hardness_of(counted[soft], counted[hard], percent)
        if soft in counted and hard in counted
        else Estimate()
        for soft, hard in neighbours(job.fit)
    ]
    return Counts(bands, ratios)
