"""The one loader of spectra, for ``fit``, ``transform`` and ``compare``."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import sherpa
from sherpa.astro.data import DataARF, DataPHA, DataRMF

from ..core.warning import warn
from ..inference.grouping import FEW_COUNTS
from ..sherpa.datasets import (
    background_scale,
    bin_edges,
    bins_of,
    fitted_channels,
    grouped_to_few_counts,
)
from ..sherpa.poisson import is_modelled
from ..sherpa.stat import check_groups
from . import locate, matching, responses
from .faults import FileError
from .labels import check_origin
from .locate import Part, Reference
from .matrix import DIMENSIONLESS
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
    `altered` holds the roles of the responses that a plain reading of their files would not give.
    """

    data: DataPHA
    used: Used
    paths: dict[str, Path]
    has_area: bool
    origin: tuple[object, ...]
    background_origin: tuple[object, ...]
    altered: set[str]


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
        given = locate.given(file, self.folder)
        self.path, part = self.folder / given.written, given.part
        if len({part.row, options.row} - {None}) > 1:
            raise ValueError(f"its name asks for row {part.row}, and --row for {options.row}.")
        self.altered: set[str] = set()
        self.parts: dict[str, str] = {}
        self.uneven = np.zeros(0, dtype=bool)  # the energy bins in which ARF and RMF differ
        self.paths = {"spectrum": self.path}
        self.background_origin: tuple[object, ...] = ()
        self.spectrum = read_spectrum(
            self.path, given.written, Part(part.extension, options.row or part.row)
        )

    def load(self) -> Loaded:
        data = self.spectrum.data
        rmf, arf, has_area = self._response()
        backgrounds, background_used = self._backgrounds()
        for each in (data, *backgrounds):
            each.channel = np.arange(rmf.offset, rmf.offset + data.size, dtype=np.float64)
        data.set_response(arf, rmf)
        data.set_analysis("energy")
        grouping, bad = select(data, backgrounds, self.options)
        for key, background in enumerate(backgrounds, start=1):
            data.set_background(background, key)
        if backgrounds:
            data.subtract()
        for key, background in enumerate(backgrounds, start=1):
            if background.syserror is not None:
                own = 0.0 if data.syserror is None else data.syserror
                data.syserror = np.hypot(own, background.syserror * background_scale(data, key))
                background.syserror = None
        if (
            self.uneven.any()
            and rmf.apply_rmf(arf.specresp * self.uneven)[fitted_channels(data)[0]].any()
        ):
            warn(
                f"{arf.name} and {rmf.name} differ in the outer edge of an end bin, which reaches "
                "the fitted channels. The narrower bin is used."
            )
        correction = self.spectrum.files["CORRFILE"]
        if isinstance(correction, FileError):
            warn("The header card CORRFILE is broken. Any file that it names is not applied.")
        elif not locate.is_none(correction):
            warn(f"The correction file {correction} that the header names is not applied.")
        if data.syserror is not None:
            warn("SYS_ERR is added to the variance, as that fraction of each channel's counts.")

        bins, positions = bins_of(data), fitted_channels(data)[0]
        lower, upper = bin_edges(data)
        scale = sum(background_scale(data, key)[positions] for key in data.background_ids)
        used = Used(
            rmf=rmf.name + self.parts["rmf"],
            arf=arf.name + self.parts["arf"]
            if arf
            else "folded into the response"
            if has_area
            else "none",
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
                names_one = isinstance(text, str) and not locate.is_none(text)
                if names_one and (path := locate.named(str(text), self.path).path):
                    self.paths[role] = path
        origin = self.path.resolve(), *self.spectrum.place
        return Loaded(
            data, used, self.paths, has_area, origin, self.background_origin, self.altered
        )

    def _reference(self, role: str, key: str, option: str | None) -> Reference | None:
        """The file that the option names, or else the header; None if they name none."""
        text = self.spectrum.files[key] if option is None else option
        if isinstance(text, FileError):
            raise text
        if locate.is_none(text):
            return None
        if option is not None:
            return locate.given(text, self.folder)
        found = locate.named(text, self.path)
        if found.moved:
            warn(f"The {role} {text} is not there, so the one beside the spectrum is used.")
        return found

    def _name(self, role: str, path: Path, part: Part) -> str:
        """Note that a file is used, and name it as seen from the user's folder."""
        self.paths[role], self.parts[role] = path, str(part)
        inside = path.is_relative_to(self.folder) and not os.path.isabs(self.file)
        return str(path.relative_to(self.folder) if inside else path)

    def _response(self) -> tuple[DataRMF, DataARF, bool]:
        """The RMF, the ARF or None, and whether they have an effective area between them."""
        data, named = self.spectrum.data, self._reference("response", "RESPFILE", self.options.rmf)
        if named is None:
            raise ValueError("the header names no response (RESPFILE). Give one with --rmf.")
        if named.path is None:
            raise ValueError(f"its response {named.written} is missing. Give one with --rmf.")
        matrix = responses.load_rmf(
            named.path, self._name("rmf", named.path, named.part), named.part
        )
        rmf = matrix.rmf
        self._note("rmf", matrix)
        if matrix.parts > 1:
            self.parts["rmf"] += f" ({matrix.parts} matrices added)"
        matching.match_channels(data, rmf, rmf.offset, rmf.detchans, "response")
        looks = matrix.row_sum > DIMENSIONLESS
        folded = looks if matrix.says_area is None else matrix.says_area
        arf = self._arf(rmf, folded, looks)
        if arf is None:
            if not folded:
                warn(
                    "There is no ARF, and the response seems to have no effective area, so the "
                    "parameters describe the detected counts, not the source. Give one with --arf."
                )
            return rmf, None, folded
        foreign = check_origin(data, arf, "ARF")
        matched, self.uneven = matching.match_grids(arf, rmf, foreign)
        if matched is not arf:
            self.altered |= {"arf", "rmf"}
        return rmf, matched, True

    def _arf(self, rmf: DataRMF, folded: bool, looks: bool) -> DataARF | None:
        """The ARF to use, given whether the RMF has an area `folded` in, and `looks` so."""
        named, arf = self._reference("ARF", "ANCRFILE", self.options.arf), None
        if named is None:
            return None
        if named.path is not None:
            name = self._name("arf", named.path, named.part)
            area = responses.load_arf(named.path, name, named.part, self.spectrum.partner)
            arf = area.arf
        is_area = arf is None or arf.specresp.max() > DIMENSIONLESS  # and no mere correction
        # A header that names an ARF speaks against one that says FULL. The rows then decide.
        if is_area and folded and self.options.arf is None and (looks or arf is None):
            state = "is missing" if arf is None else "would count it twice"
            warn(
                f"The response {rmf.name} has the effective area folded in. The header's ARF "
                f"{named.written} {state}, and is not used."
            )
            self.paths.pop("arf", None)
            return None
        if arf is None:
            raise ValueError(
                f"its ARF {named.written} is missing. Give one with --arf, or do without by "
                "--arf none."
            )
        if is_area and (folded or looks):
            warn(
                f"The ARF {arf.name} is used, though the response {rmf.name} may have the "
                "effective area folded in. If it has, that would count it twice: give --arf none."
            )
        self._note("arf", area)
        return arf

    def _note(self, role: str, response: responses.Redistribution | responses.Area) -> None:
        for remark in response.remarks:
            warn(remark)
        if response.altered:
            self.altered.add(role)

    def _backgrounds(self) -> tuple[list[DataPHA], str]:
        """The backgrounds to subtract, and their origin in words."""
        data = self.spectrum.data
        sides = [data.get_background(key) for key in data.background_ids]
        for key in list(data.background_ids):
            data.delete_background(key)
        if not self.options.subtract or locate.is_none(self.options.bkg or "-"):
            return [], "not subtracted, as asked"

        named = self._reference("background", "BACKFILE", self.options.bkg)
        if named is not None and named.path is not None:
            return self._read_background(named.path, named.part)
        inside = self.spectrum.has_inner_background or sides
        if named is not None:
            outcome = "the one inside the file is used" if inside else "nothing was subtracted"
            warn(f"The background {named.written} is missing, so {outcome}. Give it with --bkg.")
        if self.spectrum.has_inner_background:
            return self._read_background(self.path, Part(), "an extension of the file")
        if sides:
            columns = f"{len(sides)} columns" if sides[1:] else "a column"
            return sides, f"{columns} of the file"
        return [], "none" if named is None else f"none: {named.written} is missing"

    def _read_background(
        self, path: Path, part: Part, words: str = ""
    ) -> tuple[list[DataPHA], str]:
        source, name = self.spectrum, self._name("background", path, part)
        found = read_spectrum(path, name, part, source)
        if found.place == source.place and path.samefile(self.path):
            raise ValueError("its background is the spectrum itself. Give another with --bkg.")
        background, self.background_origin = found.data, (path.resolve(), *found.place)
        first = int(background.channel[0])
        matching.match_channels(source.data, background, first, background.size, "background")
        if not (found.has_backscal and source.has_backscal):
            warn("BACKSCAL is missing from the spectrum or the background, and is taken as 1.")
        background.grouping, words = None, words or f"{name}{part}"
        if is_modelled(background):
            exact = not background.staterror.any()
            words += " (a model, taken as exact)" if exact else " (a model, with its errors)"
            if exact:
                warn(
                    f"The background {name} is not counts and has no errors. It is taken as exact."
                )
        return [background], words
