"""The one loader of spectra, for ``fit``, ``transform`` and ``compare``."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import sherpa
from sherpa.astro.data import DataPHA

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
from . import locate, responses
from .fitsfile import keyword
from .locate import Reference
from .options import DataOptions
from .selection import select
from .spectrum import read_spectrum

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
    """

    data: DataPHA
    used: Used
    paths: dict[str, Path]
    has_area: bool
    origin: tuple[object, ...]
    background_origin: tuple[object, ...]


def load(file: str, folder: str, options: DataOptions, shifted: bool = True) -> Loaded:
    """Read a spectrum with its response and background, and filter and group it.

    If its counts are to be `shifted`, as for χ²_γ, groups in the file that would bias that are
    dropped.
    """
    loaded = _Loader(file, folder, options).load()
    if shifted and options.group is None and grouped_to_few_counts(loaded.data):
        warn(
            f"The file's groups follow the source's counts and hold fewer than {FEW_COUNTS}, which "
            "would bias chi2gamma, so its single channels are used. --stat chi2lambda takes either."
        )
        loaded = _Loader(file, folder, replace(options, ungroup=True)).load()
    if shifted:
        check_groups(loaded.data)
    return loaded


class _Loader:
    def __init__(self, file: str, folder: str, options: DataOptions) -> None:
        self.file, self.folder, self.options = file, Path(folder), options
        self.path = self.folder / file
        self.paths = {"spectrum": self.path}
        self.background_origin: tuple[object, ...] = ()
        self.spectrum = read_spectrum(self.path, file, options.row)

    def load(self) -> Loaded:
        data = self.spectrum.data
        first_channel = data.channel[0]
        arf_used, has_area = self._attach_response()
        backgrounds, background_used = self._backgrounds(first_channel)
        grouping, bad = select(data, backgrounds, self.options)
        for key, background in enumerate(backgrounds, start=1):
            data.set_background(background, key)
        if backgrounds:
            data.subtract()
        for key, background in enumerate(backgrounds, start=1):
            if background.syserror is not None:
                own = 0.0 if data.syserror is None else data.syserror
                data.syserror = np.hypot(own, background.syserror * background_scale(data, key))
        if not locate.is_none(correction := self.spectrum.files["CORRFILE"]):
            warn(f"The correction file {correction} that the header names is not applied.")
        if data.syserror is not None:
            warn("SYS_ERR is added to the variance, as that fraction of each channel's counts.")

        bins, positions = bins_of(data), fitted_channels(data)[0]
        lower, upper = bin_edges(data)
        scale = sum(background_scale(data, key)[positions] for key in data.background_ids)
        used = Used(
            rmf=data.get_rmf().name,
            arf=arf_used,
            background=background_used,
            background_scale=float(np.median(scale)) / len(backgrounds) if backgrounds else np.nan,
            energy_lo=float(lower.min()),
            energy_hi=float(upper.max()),
            grouping=grouping,
            bins=bins.counts.size,
            channels=positions.size,
            bad_channels=bad,
            channels_out_of_range=data.size - bad - positions.size,
        )
        for role, text in self.spectrum.files.items():  # no output may replace one, used or not
            with contextlib.suppress(ValueError):
                if not locate.is_none(text) and (path := locate.named(text, self.path).path):
                    self.paths[role] = path
        origin = self.path.resolve(), *self.spectrum.place
        return Loaded(data, used, self.paths, has_area, origin, self.background_origin)

    def _reference(self, role: str, key: str, option: str | None) -> Reference | None:
        """The file that the option names, or else the header; None if they name none."""
        text = self.spectrum.files[key] if option is None else option
        if locate.is_none(text):
            return None
        if option is not None:
            return locate.given(text, self.folder)
        found = locate.named(text, self.path)
        if found.moved:
            warn(f"The {role} {text} is not there, so the one beside the spectrum is used.")
        return found

    def _name(self, role: str, path: Path) -> str:
        """Note that a file is used, and name it as seen from the user's folder."""
        self.paths[role] = path
        inside = path.is_relative_to(self.folder) and not os.path.isabs(self.file)
        return str(path.relative_to(self.folder) if inside else path)

    def _attach_response(self) -> tuple[str, bool]:
        """Returns the ARF in words, and whether the response has an effective area."""
        rmf = self._reference("response", "RESPFILE", self.options.rmf)
        if rmf is None:
            raise ValueError("the header names no response (RESPFILE). Give one with --rmf.")
        if rmf.path is None:
            raise ValueError(f"its response {rmf.written} is missing. Give one with --rmf.")
        matrix = responses.load_rmf(rmf.path, self._name("rmf", rmf.path))

        if matrix.guessed:
            warn(f"{matrix.rmf.name} has no TLMIN for F_CHAN, which is taken to count from 0.")

        arf, named = None, self._reference("ARF", "ANCRFILE", self.options.arf)
        if named is not None and named.path is not None:
            arf = responses.load_arf(named.path, self._name("arf", named.path))
        if named is not None and matrix.has_area and (arf is None or responses.is_area(arf)):
            cause = f"{matrix.rmf.name} has the effective area folded in"
            if self.options.arf is not None:
                raise ValueError(f"{cause}, so --arf would count it twice. Leave --arf out.")
            state = "is missing" if arf is None else "would count it twice"
            warn(
                f"The response {cause}. The header's ARF {named.written} {state}, and is not used."
            )
            arf = None
            self.paths.pop("arf", None)
        elif named is not None and arf is None:
            raise ValueError(
                f"its ARF {named.written} is missing. Give one with --arf, or do without by "
                "--arf none."
            )
        responses.attach(self.spectrum.data, matrix.rmf, arf)
        if arf is not None:
            return arf.name, True
        # A small detector's area can pass for a probability, so here the header is believed too.
        has_area = matrix.has_area or keyword(matrix.rmf.header, "HDUCLAS3") == "FULL"
        if not has_area:
            warn(
                "There is no ARF, and the response seems to have no effective area, so the "
                "parameters describe the detected counts and not the source. Give one with --arf."
            )
        return "folded into the response" if has_area else "none", has_area

    def _backgrounds(self, first_channel: float) -> tuple[list[DataPHA], str]:
        """The backgrounds to subtract, and their origin in words."""
        data = self.spectrum.data
        sides = [data.get_background(key) for key in data.background_ids]
        for key in list(data.background_ids):
            data.delete_background(key)
        if not self.options.subtract or locate.is_none(self.options.bkg or "-"):
            return [], "not subtracted, as asked"

        named = self._reference("background", "BACKFILE", self.options.bkg)
        if named is not None and named.path is not None:
            background = self._read_background(named, named.path, first_channel)
            return [background], background.name
        inside = self.spectrum.has_inner_background or sides
        if named is not None:
            outcome = "the one inside the file is used" if inside else "nothing was subtracted"
            warn(f"The background {named.written} is missing, so {outcome}. Give it with --bkg.")
        if self.spectrum.has_inner_background:
            background = self._read_background(Reference("", None), self.path, first_channel)
            return [background], "an extension of the file"
        if sides:
            return sides, f"{len(sides)} columns of the file" if sides[
                1:
            ] else "a column of the file"
        return [], "none" if named is None else f"none: {named.written} is missing"

    def _read_background(self, named: Reference, path: Path, first_channel: float) -> DataPHA:
        source, name = self.spectrum, self._name("background", path)
        found = read_spectrum(path, name, named.row, named.extension, source)
        if found.place == source.place and path.samefile(self.path):
            raise ValueError("its background is the spectrum itself. Give another with --bkg.")
        background, self.background_origin = found.data, (path.resolve(), *found.place)
        if (background.size, background.channel[0]) != (source.data.size, first_channel):
            raise ValueError(f"the background {name} has other channels than the spectrum.")
        if not (found.has_backscal and source.has_backscal):
            warn("BACKSCAL is missing from the spectrum or the background, and is taken as 1.")
        background.channel, background.grouping = source.data.channel, None
        return background
