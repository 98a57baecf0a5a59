"""Choose a spectrum's bins: its good channels in the energy range, grouped."""

import numpy as np
from sherpa.astro.data import DataPHA

from ..core import remedies
from ..core.types import BoolArray, IntArray
from ..core.warning import warn
from ..sherpa.datasets import SOUND_QUALITY, bin_edges, bins_of, fitted_channels
from .options import DataOptions

#: Half an octave in energy. An ordinary last group reaches less far.
FAR_OUTSIDE = np.sqrt(2)


def bad_channels(data: DataPHA, backgrounds: list[DataPHA], own_groups: bool) -> BoolArray:
    """Channels flagged in the source or a background, or with a scale that is not positive."""
    bad: BoolArray = data.quality != 0
    if data.grouping is not None and not own_groups:
        bad &= ~_left_over(data)
    scales = [data.areascal]
    for each in backgrounds:
        bad |= ~np.isin(each.quality, SOUND_QUALITY)  # a background's groups are not used
        scales += data.backscal, each.backscal, each.areascal
    for scale in scales:
        if np.ndim(scale) == 0 and not 0 < scale < np.inf:
            raise ValueError(f"BACKSCAL and AREASCAL must be positive, but one of them is {scale}.")
        bad |= ~((scale > 0) & np.isfinite(scale))  # Sherpa would put 1 in its place
    return bad


def flag_bad_channels(data: DataPHA, backgrounds: list[DataPHA]) -> None:
    """Add to a spectrum's own QUALITY the channels that are bad for another reason."""
    bad = bad_channels(data, backgrounds, own_groups=True)
    data.quality = np.where(bad & (data.quality == 0), 1, data.quality).astype(np.int16)
    if data.grouping is not None:
        data.grouping = _starting_at_good_channels(data.grouping, bad)


def _left_over(data: DataPHA) -> BoolArray:
    """The channels that a grouping tool flagged, only because they could not fill a last group."""
    counts, group = np.nan_to_num(data.counts), np.cumsum(data.grouping >= 0)
    filled = (data.quality == 0) & (data.grouping != 0)
    left = np.zeros(data.size, dtype=bool)
    enough = np.median(np.bincount(group, counts)[np.unique(group[filled])]) if filled.any() else 0
    for start, stop in np.flatnonzero(np.diff(data.quality == 2, prepend=0, append=0)).reshape(
        -1, 2
    ):
        between_groups = start > 0 and stop < data.size and filled[start - 1] and filled[stop]
        left[start:stop] = not between_groups and counts[start:stop].sum() < enough
    return left


def select(data: DataPHA, backgrounds: list[DataPHA], options: DataOptions) -> tuple[str, int]:
    """Filter and group `data`. Returns the grouping in words, and the number of bad channels."""
    own_groups = data.grouped and options.group is None and not options.ungroup
    bad = bad_channels(data, backgrounds, own_groups)
    if bad.all():
        raise ValueError("every channel is flagged as bad (QUALITY).")
    data.counts = np.where(bad, 0.0, data.counts)
    data.quality = bad.astype(np.int16)
    data.grouping = _starting_at_good_channels(data.grouping, bad) if own_groups else None
    if own_groups and bad.any():
        data.ignore_bad()
    ends = options.energy or ()
    for low, high in zip(ends[::2], ends[1::2], strict=True):
        data.notice(low, high)
    if not own_groups:
        data.mask = data.mask & ~bad  # last, because notice would bring bad channels back
    if not np.any(data.mask):
        rmf = data.get_rmf()
        span = f"{rmf.e_min.min():.3g} to {rmf.e_max.max():.3g} keV"
        cause = f"no good channel lies in the energy range. The channels span {span}."
        given = [each for each in ends if each is not None]
        if given and rmf.e_max.max() < min(given) < 1e3 * rmf.e_max.max():
            cause += f" If you meant eV, write {':'.join(f'{each:g}' for each in given[:2])}eV."
        raise ValueError(cause)
    if own_groups:
        _warn_of_wide_groups(data, ends)
    if options.group is None:
        return "the file's" if own_groups else "none", int(bad.sum())
    bins_of(data)  # bad counts are refused before they are grouped
    regroup(data, options.group)
    return f"{options.group} counts", int(bad.sum())


def _warn_of_wide_groups(data: DataPHA, ends: tuple[float | None, ...]) -> None:
    """A group that overlaps a range is used whole, and the outermost ones can be very wide."""
    lower, upper = bin_edges(data)
    lows = [0.0 if end is None else end for end in ends[::2]]
    highs = [np.inf if end is None else end for end in ends[1::2]]
    far_points = [low / FAR_OUTSIDE for low in lows] + [high * FAR_OUTSIDE for high in highs]
    for point in far_points:
        asked_for = any(low <= point <= high for low, high in zip(lows, highs, strict=True))
        holding = (lower < point) & (point < upper)
        if holding.any() and not asked_for:
            warn_of_a_wide_group(lower[holding][0], upper[holding][0])


def warn_of_a_wide_group(lower: float, upper: float) -> None:
    """Say that a group with these edges in keV is fitted."""
    warn(
        "wide group",
        f"One of the file's groups spans {lower:.3g} to {upper:.3g} keV, which takes the fit far "
        f"outside the energy range.",
        remedies.KEEP_INSIDE,
    )


def regroup(data: DataPHA, counts: int) -> None:
    """Group the fitted channels to at least `counts`, and keep the short groups at the ends."""
    fitted = np.zeros(data.size, dtype=bool)
    fitted[fitted_channels(data)[0]] = True
    data.mask = True
    data.group_counts(counts, tabStops=~fitted)
    data.mask = fitted[data.grouping >= 0]


def group_by_background(data: DataPHA, counts: int) -> None:
    """Group the fitted channels to at least `counts` in the first background, as for ``wstat``."""
    channels = fitted_channels(data)[0]
    data.mask, data.quality_filter, data.grouping = True, None, None
    grouping = np.ones(data.size, dtype=np.int16)
    background = data.get_background(data.background_ids[0]).counts[channels]
    for stretch in np.split(np.arange(channels.size), np.flatnonzero(np.diff(channels) > 1) + 1):
        to_come, held = background[stretch].sum(), -1
        for i in stretch:  # a remainder that is too small joins the group before it
            if held >= 0 and (held < counts or to_come < counts):
                grouping[channels[i]] = -1
            held = background[i] + held * (grouping[channels[i]] < 0)
            to_come -= background[i]
    data.grouping = grouping
    data.group()
    data.mask = np.isin(np.arange(data.size), channels)[grouping > 0]


def _starting_at_good_channels(grouping: IntArray, bad: BoolArray) -> IntArray:
    """Sherpa would join a group whose first channel is bad to the group before it."""
    good = np.flatnonzero(~bad)
    group = np.cumsum(grouping >= 0)[good]
    mended = grouping.copy()
    mended[good[np.diff(group, prepend=-1) > 0]] = 1
    return mended
