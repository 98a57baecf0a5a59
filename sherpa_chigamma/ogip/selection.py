"""Choose a spectrum's bins: its good channels in the energy range, grouped."""

import numpy as np
from sherpa.astro.data import DataPHA

from ..core.types import BoolArray, IntArray
from ..sherpa.datasets import bins_of, fitted_channels
from .options import DataOptions

# 2 only marks a group that fell short of its counts, and the background's groups are not used.
_GOOD_BACKGROUND_QUALITY = (0, 2)


def bad_channels(data: DataPHA, backgrounds: list[DataPHA]) -> BoolArray:
    """Channels flagged in the source or a background, or with a scale that is not positive."""
    bad: BoolArray = data.quality != 0
    scales = [data.areascal]
    for each in backgrounds:
        bad |= ~np.isin(each.quality, _GOOD_BACKGROUND_QUALITY)
        scales += data.backscal, each.backscal, each.areascal
    for scale in scales:
        if np.ndim(scale) == 0 and not 0 < scale < np.inf:
            raise ValueError(f"BACKSCAL and AREASCAL must be positive, but one of them is {scale}.")
        bad |= ~((scale > 0) & np.isfinite(scale))  # Sherpa would put 1 in its place
    return bad


def select(data: DataPHA, bad: BoolArray, options: DataOptions) -> str:
    """Filter and group `data`. Returns the grouping, in words."""
    if bad.all():
        raise ValueError("every channel is flagged as bad (QUALITY).")
    data.counts = np.where(bad, 0.0, data.counts)
    data.quality = bad.astype(np.int16)
    own_groups = data.grouped and options.group is None and not options.ungroup
    data.grouping = _starting_at_good_channels(data.grouping, bad) if own_groups else None
    if own_groups and bad.any():
        data.ignore_bad()
    if options.energy is not None:
        data.notice(*options.energy)
    if not own_groups:
        data.mask = data.mask & ~bad  # last, because notice would bring bad channels back
    if not np.any(data.mask):
        rmf = data.get_rmf()
        span = f"{rmf.e_min.min():.3g} to {rmf.e_max.max():.3g} keV"
        raise ValueError(f"no good channel lies in the energy range. The channels span {span}.")
    if options.group is None:
        return "the file's" if own_groups else "none"
    bins_of(data)  # bad counts are refused before they are grouped
    regroup(data, options.group)
    return f"{options.group} counts"


def regroup(data: DataPHA, counts: int) -> None:
    """Group the fitted channels to at least `counts`, and keep the short groups at the ends."""
    fitted = np.zeros(data.size, dtype=bool)
    fitted[fitted_channels(data)[0]] = True
    data.mask = True
    data.group_counts(counts, tabStops=~fitted)
    data.mask = fitted[data.grouping >= 0]


def _starting_at_good_channels(grouping: IntArray, bad: BoolArray) -> IntArray:
    """Sherpa would join a group whose first channel is bad to the group before it."""
    good = np.flatnonzero(~bad)
    group = np.cumsum(grouping > 0)[good]
    mended = grouping.copy()
    mended[good[np.diff(group, prepend=-1) > 0]] = 1
    return mended
