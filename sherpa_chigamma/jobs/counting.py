"""The counts in the bands of ``--bands``, which need no fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from ..ogip.observation import Observation
from ..spectra.bands import Band
from ..spectra.counting import BandCounts, count, counts_of, hardness_of
from .options import FitOptions, Job

if TYPE_CHECKING:
    from ..inference.estimates import Estimate

_PERCENT = 90.0  # without --confidence


@dataclass(frozen=True)
class Counts:
    """The result of each band, and the hardness of each two `neighbours`."""

    bands: Sequence[BandCounts] = ()
    hardness: Sequence["Estimate"] = ()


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
    counted = [count(observation.data, band) for band in bands_of(job.fit)]
    return Counts(
        [counts_of(each, observation.data, percent) for each in counted],
        [hardness_of(counted[soft], counted[hard], percent) for soft, hard in neighbours(job.fit)],
    )
