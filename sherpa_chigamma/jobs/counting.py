"""The counts in the bands of ``--bands``, which need no fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from sherpa.astro.data import DataPHA

from ..core.messages import message_of
from ..core.types import IntArray
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..ogip.load import require_another
from ..ogip.observation import Observation
from ..sherpa.datasets import channel_edges, fitted_channels
from ..spectra.bands import Band
from ..spectra.counting import BandCounts, Counted, NoChannels, added, count, counts_of, hardness_of
from .options import FitOptions, Job
from .quiet import blaming

_PERCENT = 90.0  # without --confidence


@dataclass(frozen=True)
class Counts:
    """The result of each band, the hardness of each two `neighbours`, and a stack's counts."""

    bands: Sequence[BandCounts] = ()
    hardness: Sequence[Estimate] = ()
    stack: BandCounts | None = None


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
    """Those of the job's first spectrum, or of all in a stack.

    Each is read afresh, so no filter or group touches them.
    """
    if not (job.fit.bands or job.fit.stack):
        return Counts()
    bands, percent = bands_of(job.fit), job.fit.confidence or _PERCENT
    found: list[list[Counted]] = [[] for _ in bands]
    fitted, causes = [], {}
    origins: list[object] = []
    for number, (file, options) in enumerate(job.spectra if job.fit.stack else job.spectra[:1]):
        with blaming(file):
            observation = Observation(file, job.folder, options)
            observation.attach_backgrounds()
            for k, band in enumerate(bands):
                try:
                    found[k].append(count(observation.data, band))
                except NoChannels as error:  # which costs that band alone
                    causes[k] = message_of(error)
            if job.fit.stack:
                loaded = job.load(number)
                require_another(loaded, origins)
                origins.append(loaded.origin)
                fitted.append(_in_channels(observation.data, fitted_channels(loaded.data)[0]))
    counted = {k: added(each) for k, each in enumerate(found) if each}
    results = []
    for k in range(len(bands)):
        if k in counted:
            results.append(counts_of(counted[k], percent))
        else:
            warn("no channels", causes[k])
            nothing = Estimate(note=causes[k], percent=percent)
            results.append(BandCounts(net=nothing, rate=nothing))
    ratios = [
        hardness_of(counted[soft], counted[hard], percent)
        if soft in counted and hard in counted
        else Estimate()
        for soft, hard in neighbours(job.fit)
    ]
    return Counts(results, ratios, counts_of(added(fitted), percent) if fitted else None)


def _in_channels(data: DataPHA, channels: IntArray) -> Counted:
    lower, upper = channel_edges(data)
    return count(data, Band(lower.min(), upper.max(), "as fitted"), channels)
