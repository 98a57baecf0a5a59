"""New counts for a copy of a Sherpa data set, with its backgrounds, at any exposure."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from sherpa.data import Data
from sherpa.models import Model

from ..core import exposures
from ..core.types import BoolArray, FloatArray
from ..inference.background import planned_level
from ..inference.simulation import Means, drawn_counts, require_drawable
from .datasets import (
    SOUND_QUALITY,
    background_scale,
    bins_of,
    channels_of,
    fitted_channels,
    has_negative_response,
    is_pha,
)

if TYPE_CHECKING:
    from sherpa.astro.data import DataPHA

#: The header keyword that marks a simulated spectrum.
SIMULATED_KEYWORD = "SIMULATD"


def backgrounds_of(data: Data) -> list[DataPHA]:
    """Those of a spectrum. Other data have none."""
    return list(map(data.get_background, data.background_ids)) if is_pha(data) else []


def own_exposure(data: DataPHA) -> float:
    """A spectrum's, which the exposure of a plan is set against."""
    if not data.exposure or not data.exposure > 0:
        raise ValueError(f"{data.name} has no exposure. Give it any, with set_exposure.")
    return float(data.exposure)


def stretch_of(data: Data, exposure: Any) -> float:
    """How many times as long a data set is at an exposure. For all but spectra that is given."""
    if exposure is None:
        return 1.0
    if is_pha(data):
        return exposures.seconds(exposure) / own_exposure(data)
    return exposures.factor(exposure)


def simulated(
    data: Data, models: Mapping[Data, Model], stretch: float, rng: np.random.Generator
) -> Data:
    """A new data set like this one. `models` has its model, and that of any fitted background."""
    if is_pha(data):
        return Twin(data, models, stretch).draw(rng)
    new = copy.deepcopy(data)
    fitted = np.flatnonzero(np.broadcast_to(data.mask, data.size))
    counts = drawn_counts(bins_of(data), fitted, data.eval_model(models[data]), stretch, rng)
    new.name, new.staterror, new.syserror = f"a simulation of {data.name}", None, None
    new.set_dep(counts)
    return new


class Twin:
    """A copy of a spectrum that is `stretch` times as long, and so are its backgrounds.

    It has the same filter, groups and flags, and no systematic errors. A background is drawn about
    its own level, unless it is among the `models`.
    """

    def __init__(self, data: DataPHA, models: Mapping[Data, Model], stretch: float) -> None:
        self.data = copy.deepcopy(data)
        self._counted: list[DataPHA] = []
        self._modelled: list[tuple[DataPHA, FloatArray]] = []  # with their means
        source, levels, scales = np.array(data.eval_model(models[data]), dtype=np.float64), [], []
        if has_negative_response(data):
            source = np.maximum(source, 0.0)
        for key in data.background_ids:
            other, new = data.get_background(key), self.data.get_background(key)
            scale = np.nan_to_num(background_scale(data, key), posinf=0.0)
            if other in models:  # the source's model then holds its share already
                level, scale = other.eval_model(models[other]), np.zeros(data.size)
            else:
                level = _level(data, key)
            if level is None:
                level = np.maximum(np.nan_to_num(other.counts, posinf=0.0), 0.0)
                new.staterror = np.nan_to_num(other.staterror, posinf=0.0) * np.sqrt(stretch)
                self._modelled.append((new, stretch * level))
            else:
                new.staterror = None
                self._counted.append(new)
                levels.append(require_drawable(stretch * level))
                scales.append(scale)
            source += np.maximum(scale, 0.0) * level
        # A model need make sense only where it is fitted.
        is_fitted = np.isin(np.arange(data.size), fitted_channels(data)[0])
        source = np.where(is_fitted, source, np.maximum(np.nan_to_num(source, posinf=0.0), 0.0))
        background, scale = np.reshape([levels, scales], (2, -1, data.size))
        none = np.zeros(data.size)
        self._means = Means(require_drawable(stretch * source), background, scale, none, none)
        self.data.staterror = None
        for each in (self.data, *backgrounds_of(self.data)):
            _relabel(each, stretch)

    def draw(self, rng: np.random.Generator) -> DataPHA:
        """The copy, with new counts."""
        for other, mean in self._modelled:  # each scatters as its own errors say
            other.counts = rng.normal(mean, other.staterror)
        drawn = self._means.draw(rng)
        self.data.counts = drawn.counts
        for other, (counts, _) in zip(self._counted, drawn.backgrounds, strict=True):
            other.counts = counts
        return self.data


def _level(data: DataPHA, key: int | str) -> FloatArray | None:
    """The mean counts of a counted background in every channel; or None if it is a model.

    The good fitted channels keep their own total, whatever the others hold.
    """
    other, scale = data.get_background(key), background_scale(data, key)
    is_usable = np.isfinite(scale) & (scale > 0)
    is_fitted: BoolArray = is_usable & np.isin(np.arange(data.size), fitted_channels(data)[0])
    for each in (data, other):
        if each.quality is not None:
            is_fitted &= np.isin(each.quality, SOUND_QUALITY)
    channels = channels_of(data, np.flatnonzero(is_fitted), [key])
    if channels.modelled:
        return None
    counts = np.maximum(np.nan_to_num(np.asarray(other.counts, np.float64), posinf=0.0), 0.0)
    counts[is_fitted] = channels.backgrounds[0].counts
    level, is_other = np.zeros(data.size), is_usable & ~is_fitted
    for part in [is_fitted, is_other] if counts[is_other].any() else [is_fitted]:
        level[part] = planned_level((scale * counts)[part], scale[part], np.ones(part.sum()))
    return level


def _relabel(data: DataPHA, stretch: float) -> None:
    data.name, data.syserror = f"a simulation of {data.name}", None
    if data.exposure:
        data.exposure = data.exposure * stretch
    data.header = {**data.header, "EXPOSURE": data.exposure, SIMULATED_KEYWORD: True}
