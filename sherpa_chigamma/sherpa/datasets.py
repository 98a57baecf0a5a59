"""Turn a Sherpa data set, as it is now filtered, grouped and subtracted, into `Bins`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from sherpa.data import Data, DataSimulFit
from sherpa.models import Model, SimulFitModel
from sherpa.utils.err import StatErr

from ..core import checks
from ..core.bins import Bins, make_bins
from ..core.messages import about
from ..core.statistics import Background, Modelled
from ..core.types import FloatArray, IntArray
from ..core.warning import warn
from ..inference import ordering
from ..inference.grouping import follow_few_counts
from .poisson import EXPORT_KEYWORD, is_modelled, is_scaled_counts, why_not_raw

if TYPE_CHECKING:
    from sherpa.astro.data import DataPHA, DataRMF

PLANCK = 12.39841874  # keV Å, Sherpa's value

#: The QUALITY of a sound channel. 2 only marks a group that fell short of its counts.
SOUND_QUALITY = (0, 2)

_HOW_TO_MODEL = (
    " If it is a modelled background, it needs errors: give the file STAT_ERR or POISSERR = F, and "
    "in Python load it with use_errors=True, or call set_staterror with bkg_id (0 if it is exact)."
)

# Each entry holds a copy of all that its bins were made from. Users change arrays in place,
# so nothing less than comparing the contents can show that an entry is still right.
_cache: WeakKeyDictionary[Data, tuple[list[object], Bins]] = WeakKeyDictionary()
_is_negative: WeakKeyDictionary[DataRMF, bool] = WeakKeyDictionary()
_told_of_errors: WeakSet[Data] = WeakSet()
_told_of_rates: WeakSet[Data] = WeakSet()


class Channels(NamedTuple):
    """The counts in the source region, and each counted and each modelled background."""

    counts: FloatArray
    backgrounds: list[Background]
    modelled: list[Modelled]


def is_pha(data: Data) -> bool:
    """Whether this is a `DataPHA`, without the cost of importing that class."""
    return hasattr(data, "background_ids")


def has_response(data: Data) -> bool:
    """Whether a data set is a spectrum whose model is one of photons."""
    return is_pha(data) and any(each is not None for each in data.get_response())


def has_negative_response(data: DataPHA) -> bool:
    """Whether an RMF has elements below 0."""
    rmfs = [rmf for rmf in map(data.get_rmf, data.response_ids) if rmf is not None]
    for rmf in rmfs:
        if rmf not in _is_negative:
            _is_negative[rmf] = bool(rmf.matrix.min(initial=0.0) < 0)
    return any(_is_negative[rmf] for rmf in rmfs)


def members(data: Data, model: Model) -> list[tuple[Data, Model]]:
    """Pair each data set of a fit, simultaneous or not, with its model."""
    datasets = data.datasets if isinstance(data, DataSimulFit) else (data,)
    models = model.parts if isinstance(model, SimulFitModel) else (model,)
    if len(datasets) != len(models):
        sizes = ("number of data sets", len(datasets), "model expressions", len(models))
        raise StatErr("mismatch", *sizes)
    pairs = []
    for pair in zip(datasets, models, strict=True):
        pairs += members(*pair) if isinstance(pair[0], DataSimulFit) else [pair]
    return pairs


def bins_of(data: Data) -> Bins:
    """The bins that are fitted. The same object comes back while nothing has changed."""
    pha = is_pha(data)
    state = _pha_state(data) if pha else _plain_state(data)
    if data.staterror is not None and data not in _told_of_errors:
        _told_of_errors.add(data)
        warn(
            "errors not used",
            f"{data.name}: its statistical errors are not used. They are taken from the counts.",
        )
    cached = _cache.get(data)
    if cached is not None and cached[0] == state:
        return cached[1]
    bins = _pha_bins(data) if pha else _plain_bins(data)
    _cache[data] = state, bins
    return bins


def fitted_channels(data: DataPHA) -> tuple[IntArray, IntArray]:
    """The positions of a spectrum's fitted channels, and the bin that each falls in."""
    positions = np.arange(data.size)
    if data.grouped and data.quality_filter is not None:
        positions = positions[data.quality_filter]
    widths = data.apply_grouping(np.ones(data.size)).astype(np.intp)
    # Sherpa drops any channels before the first start of a group.
    positions = positions[positions.size - widths.sum() :]
    noticed = np.broadcast_to(data.mask, widths.shape)
    positions = positions[np.repeat(noticed, widths)]
    return positions, np.repeat(np.arange(noticed.sum()), widths[noticed])


def grouped_to_few_counts(data: Data) -> bool:
    """Whether a spectrum's fitted groups follow its source counts, and hold few."""
    if not (is_pha(data) and data.grouped):
        return False
    channels, bin_of = fitted_channels(data)
    last = bin_of[np.diff(channels, append=-1) != 1]
    return follow_few_counts(np.asarray(data.counts)[channels], bin_of, last)


def background_scale(data: DataPHA, key: int | str) -> FloatArray:
    """The factor a of one of a spectrum's backgrounds, in every channel."""
    return np.broadcast_to(data.get_background_scale(key, group=False), data.size)


def bin_edges(data: DataPHA, energy: bool = True) -> tuple[FloatArray, FloatArray]:
    """The edges of a spectrum's fitted bins, in keV or in channels."""
    lower, upper = channel_edges(data) if energy else (data.channel - 0.5, data.channel + 0.5)
    positions, bin_of = fitted_channels(data)
    starts = np.flatnonzero(np.diff(bin_of, prepend=-1))
    return (
        np.minimum.reduceat(lower[positions], starts),
        np.maximum.reduceat(upper[positions], starts),
    )


def channel_edges(data: DataPHA) -> tuple[FloatArray, FloatArray]:
    """The lower and the upper edge of every channel, in keV."""
    arf, rmf = data.get_response()
    edges = (arf.energ_lo, arf.energ_hi) if rmf is None else (rmf.e_min, rmf.e_max)
    return np.minimum(*edges), np.maximum(*edges)


def model_grid(
    data: DataPHA, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Bins in keV as Sherpa gives them to a model: in Å, if the analysis is in wavelength."""
    if data.units == "wavelength":
        return PLANCK / upper, PLANCK / lower
    return lower, upper


def _require_raw(data: DataPHA, role: str) -> None:
    if cause := why_not_raw(data.header, role):
        raise ValueError(about(data.name, cause))


def _frozen(value: object) -> object:
    """A value that compares by content, and that a change in place cannot reach."""
    if value is None or type(value) in (float, bool):
        return value
    array = np.asarray(value)
    mask = getattr(value, "mask", np.ma.nomask)
    return array.dtype, array.tobytes(), None if mask is np.ma.nomask else mask.tobytes()


def _plain_state(data: Data) -> list[object]:
    return [_frozen(data.get_dep()), _frozen(data.mask), _frozen(data.get_syserror())]


def _pha_state(data: DataPHA) -> list[object]:
    grouping = data.grouping if data.grouped else None
    state = [_frozen(each) for each in (data.mask, grouping, data.quality_filter, data.syserror)]
    state.append(has_negative_response(data))
    for each in (data, *_subtracted(data).values()):
        state += map(
            _frozen, (each.counts, each.staterror, each.exposure, each.backscal, each.areascal)
        )
        state += each.header.get("HDUCLAS2"), EXPORT_KEYWORD in each.header
        if each.staterror is not None:
            state += _frozen(each.syserror), _frozen(each.quality), each.header.get("POISSERR")
    return state


def _subtracted(data: DataPHA) -> dict[int | str, DataPHA]:
    return {i: data.get_background(i) for i in data.background_ids} if data.subtracted else {}


def _systematic(data: Data) -> FloatArray | None:
    errors = data.get_syserror(filter=True)
    if errors is None:
        return None
    return np.abs(checks.finite(errors, f"{data.name}: systematic errors"))


def _plain_bins(data: Data) -> Bins:
    counts = np.ma.filled(data.get_dep(filter=True).astype(np.float64), np.nan)

    def locate(position: int) -> str:
        return f"bin {data.apply_filter(np.arange(data.size))[position]}"

    counts = checks.whole_counts(counts, f"{data.name}: counts", locate)
    axes = [np.asarray(axis, dtype=np.float64) for axis in data.get_indep(filter=True)[: data.ndim]]
    return make_bins(
        counts, systematic=_systematic(data), position=ordering.positions(axes, [counts])
    )


def _pha_bins(data: DataPHA) -> Bins:
    data.apply_filter(np.zeros(data.size))  # raises Sherpa's own error if nothing is noticed
    positions, bin_of = fitted_channels(data)
    source, backgrounds, modelled = channels_of(data, positions, _subtracted(data))
    bins = make_bins(source, backgrounds, _systematic(data), bin_of, modelled=modelled)
    return replace(bins, has_negative_response=has_negative_response(data))


def channels_of(data: DataPHA, positions: IntArray, keys: Iterable[int | str]) -> Channels:
    """Some channels of a spectrum and of the backgrounds with these `keys`, once checked."""
    _require_raw(data, "spectrum")

    def locate(position: int) -> str:
        return f"channel {data.channel[positions[position]]:.0f}"

    def fitted(values: FloatArray) -> FloatArray:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=np.float64)[positions], np.nan))

    source = checks.whole_counts(fitted(data.counts), f"{data.name}: counts", locate)
    backgrounds, modelled = [], []
    for key in keys:
        other = data.get_background(key)
        _require_raw(other, "background")
        name, values = f"{other.name}: background", _background_counts(data, other)
        a = background_scale(data, key)[positions]
        checks.positive(a, f"{data.name}: the background scale", locate)
        if not is_modelled(other, values):
            counts = checks.whole_counts(fitted(values), f"{name} counts", locate, _HOW_TO_MODEL)
            backgrounds.append(Background(counts, a))
            continue
        level = checks.finite(fitted(values), f"{name} values", locate)
        error = checks.non_negative(fitted(other.staterror), f"{name} errors", locate)
        if is_scaled_counts(level, error):
            warn(
                "scaled counts",
                f"{name} values look like counts times a factor. Taken as a model, those bias the "
                "fit. Give the raw counts, with the factor in BACKSCAL or EXPOSURE.",
            )
        if other.syserror is not None:
            error = np.hypot(error, checks.finite(fitted(other.syserror), f"{name} errors", locate))
        modelled.append(Modelled(a * level, np.square(a * error)))
    return Channels(source, backgrounds, modelled)


def _background_counts(data: DataPHA, background: DataPHA) -> FloatArray:
    """Mend Sherpa's reading of a RATE file, which leaves BACKGROUND_UP and _DOWN as rates."""
    values: FloatArray = background.counts
    if background.name != data.name or not background.exposure or checks.is_whole(values).all():
        return values
    restored: FloatArray = values * background.exposure
    if not checks.is_whole(restored).all():
        return values
    if data not in _told_of_rates:
        _told_of_rates.add(data)
        warn(
            "rates",
            f"{data.name}: Sherpa read its background columns as rates. They are multiplied by "
            "the exposure here, but Sherpa's own plots and statistics do not do that.",
        )
    return restored
