"""A spectrum that is ready to fit, for ``fit``, ``transform`` and ``compare``."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import sherpa
from sherpa.astro.data import DataPHA

from ..core import remedies
from ..core.warning import warn
from ..inference.grouping import FEW_COUNTS
from ..sherpa.datasets import (
    background_scale,
    bin_edges,
    bins_of,
    fitted_channels,
    grouped_to_few_counts,
)
from ..sherpa.stat import check_groups
from .observation import Files, Observation
from .options import DataOptions
from .selection import select

#: The spectrum of 3C 273 that Sherpa installs, and the energy range to use with it.
EXAMPLE = Path(sherpa.__file__).parent / "astro/datastack/tests/data/3c273.pi"
EXAMPLE_ENERGY = (0.5, 7.0)


@dataclass(frozen=True)
class Used:
    """What went into a fit. Energies are in keV, from the first fitted bin to the last."""

    rmf: str
    arf: str
    background: str
    background_scale: float
    energy_lo: float
    energy_hi: float
    grouping: str
    bins: int
    channels: int
    bad_channels: int
    channels_out_of_range: int
    counts: int
    net_counts: float
    exposure: float

    @classmethod
    def together(cls, spectra: Sequence[Self]) -> Self:
        """One record for a joint fit: texts side by side, numbers summed, and no one scale."""
        if len(spectra) == 1:
            return spectra[0]
        columns = zip(fields(cls), zip(*map(astuple, spectra), strict=True), strict=True)
        rules: dict[str, Any] = {"energy_lo": min, "energy_hi": max}
        rules["background_scale"] = lambda _: np.nan
        return cls(
            *(rules.get(f.name, " | ".join if f.type is str else sum)(v) for f, v in columns)
        )


@dataclass(frozen=True)
class Loaded:
    """A `DataPHA` that is ready to fit, and the files that it was read from, by their role.

    An origin is the same for the same spectrum of the same file, and empty for no background.
    `altered` holds the roles of the responses that a plain reading of their files would not give.
    """

    data: DataPHA
    used: Used
    paths: dict[str, Path]
    has_area: bool
    origin: tuple[object, ...]
    background_origin: tuple[object, ...]
    altered: set[str]


def require_another(loaded: Loaded, origins: Sequence[object]) -> None:
    """Refuse a spectrum that has one of these origins."""
    if loaded.origin in origins:
        raise ValueError("it is given twice, so its counts would be fitted twice.")


def load(file: str, folder: str, options: DataOptions, shifted: bool = True) -> Loaded:
    """Read a spectrum with its response and background, and filter and group it.

    If its counts are to be `shifted`, as for χ²_γ, groups in the file that would bias that are
    dropped.
    """
    loaded = _load(file, folder, options)
    if shifted and options.group is None and grouped_to_few_counts(loaded.data):
        warn(
            "ungrouped",
            f"The file's groups follow the source's counts and hold fewer than {FEW_COUNTS}, which "
            f"would bias chi2gamma, so its single channels are used.",
            remedies.USE_LAMBDA,
        )
        loaded = _load(file, folder, replace(options, ungroup=True))
    if shifted:
        check_groups(loaded.data)
    return loaded


def _load(file: str, folder: str, options: DataOptions) -> Loaded:
    observation = Observation(file, folder, options)
    data = observation.data
    grouping, bad = select(data, observation.backgrounds, options)
    observation.attach_backgrounds()
    if observation.backgrounds:
        data.subtract()
    _warn_of_uneven_edges(observation)
    observation.warn_of_header()
    return Loaded(
        data,
        _used(observation, grouping, bad),
        observation.files.all_paths(),
        observation.response.has_area,
        _origin(observation.files),
        _origin(observation.background_files),
        observation.response.altered,
    )


def _origin(files: Files | None) -> tuple[object, ...]:
    return () if files is None else (files.path.resolve(), *files.spectrum.place)


def _warn_of_uneven_edges(observation: Observation) -> None:
    response = observation.response
    if response.uneven.any():
        reached = response.rmf.apply_rmf(response.arf.specresp * response.uneven)
        if reached[fitted_channels(observation.data)[0]].any():
            warn(
                "unequal end bins",
                f"{response.arf.name} and {response.rmf.name} differ in the outer edge of an end "
                "bin, which reaches the fitted channels. The narrower bin is used.",
            )


def _used(observation: Observation, grouping: str, bad: int) -> Used:
    data = observation.data
    response = observation.response
    if response.arf is not None:
        arf = response.arf.name + observation.files.parts["arf"]
    elif response.has_area:
        arf = "folded into the response"
    else:
        arf = "none"
    positions = fitted_channels(data)[0]
    scales = [background_scale(data, key)[positions] for key in data.background_ids]
    lower, upper = bin_edges(data)
    return Used(
        rmf=response.rmf.name + observation.files.parts["rmf"],
        arf=arf,
        background=observation.background_text,
        background_scale=float(np.median(np.mean(scales, axis=0))) if scales else np.nan,
        energy_lo=float(lower.min()),
        energy_hi=float(upper.max()),
        grouping=grouping,
        bins=bins_of(data).counts.size,
        channels=positions.size,
        bad_channels=bad,
        channels_out_of_range=data.size - bad - positions.size,
        counts=round(bins_of(data).counts.sum()),
        net_counts=float(bins_of(data).net.sum()),
        exposure=float(data.exposure or np.nan),
    )
