"""Find a spectrum's responses and background, and check that they belong with it."""

import contextlib
import os
from pathlib import Path

import numpy as np
from sherpa.astro.data import DataARF, DataPHA, DataRMF

from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..sherpa.datasets import background_scale
from ..sherpa.poisson import is_modelled
from . import locate, matching, responses
from .blank import blank_spectrum
from .faults import FileError
from .labels import check_origin
from .locate import Part, Reference
from .matrix import DIMENSIONLESS
from .options import DataOptions
from .spectrum import Spectrum, read_spectrum


class Files:
    """Finds the files that go with the spectrum at `path`, and notes those that are used.

    Names are seen from `folder`, unless they are to be `absolute`.
    `paths` and `parts` are by role.
    """

    def __init__(self, spectrum: Spectrum, path: Path, folder: Path, absolute: bool) -> None:
        self.spectrum = spectrum
        self.path = path
        self.folder = folder
        self.absolute = absolute
        self.paths = {"spectrum": path}
        self.parts: dict[str, str] = {}

    def reference(self, role: str, key: str, option: str | None) -> Reference | None:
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
            warn(
                "file found beside",
                f"The {role} {text} is not there, so the one beside the spectrum is used.",
            )
        return found

    def name(self, role: str, path: Path, part: Part) -> str:
        """Note that a file is used, and name it as seen from the user's folder."""
        self.paths[role], self.parts[role] = path, str(part)
        inside = path.is_relative_to(self.folder) and not self.absolute
        return str(path.relative_to(self.folder) if inside else path)

    def all_paths(self) -> dict[str, Path]:
        """The files that are used, and any others that the header names. None may be replaced."""
        paths = dict(self.paths)
        for key, text in self.spectrum.files.items():
            if isinstance(text, str) and not locate.is_none(text):
                with contextlib.suppress(ValueError):  # a name that could be either of two files
                    if path := locate.named(text, self.path).path:
                        paths[key] = path
        return paths


class Response:
    """A spectrum's RMF and ARF: those that `options` give, or else those that its header names.

    Attributes
    ----------
    rmf, arf : DataRMF, and DataARF or None
    has_area : bool
        Whether they have an effective area between them.
    altered : set of str
        The roles of those that a plain reading of their files would not give.
    uneven : ndarray
        The energy bins whose edges differ in the two.
    """

    def __init__(self, files: Files, options: DataOptions) -> None:
        self.files = files
        self.options = options
        self.altered: set[str] = set()
        self.uneven = np.zeros(0, dtype=bool)
        self.rmf, self.arf, self.has_area = self._response()

    def _response(self) -> tuple[DataRMF, DataARF, bool]:
        """The RMF, the ARF or None, and whether they have an effective area between them."""
        data = self.files.spectrum.data
        named = self.files.reference("response", "RESPFILE", self.options.rmf)
        if named is None:
            raise ValueError(Message("the header names no response (RESPFILE).", remedies.GIVE_RMF))
        if named.path is None:
            raise ValueError(
                Message(f"its response {named.written} is missing.", remedies.GIVE_RMF)
            )
        matrix = responses.load_rmf(
            named.path, self.files.name("rmf", named.path, named.part), named.part
        )
        rmf = matrix.rmf
        self._note("rmf", matrix)
        if matrix.parts > 1:
            self.files.parts["rmf"] += f" ({matrix.parts} matrices added)"
        matching.match_channels(data, rmf, rmf.offset, rmf.detchans, "response")
        looks = matrix.row_sum > DIMENSIONLESS
        folded = looks if matrix.says_area is None else matrix.says_area
        arf = self._arf(rmf, folded, looks)
        if arf is None:
            if not folded:
                warn(
                    "no effective area",
                    "There is no ARF, and the response seems to have no effective area, so the "
                    "parameters describe the detected counts, not the source.",
                    remedies.GIVE_ARF,
                )
            return rmf, None, folded
        foreign = check_origin(data, arf, "ARF")
        matched, self.uneven = matching.match_grids(arf, rmf, foreign)
        if matched is not arf:
            self.altered |= {"arf", "rmf"}
        return rmf, matched, True

    def _arf(self, rmf: DataRMF, folded: bool, looks: bool) -> DataARF | None:
        """The ARF to use, given whether the RMF has an area `folded` in, and `looks` so."""
        named, arf = self.files.reference("ARF", "ANCRFILE", self.options.arf), None
        if named is None:
            return None
        if named.path is not None:
            name = self.files.name("arf", named.path, named.part)
            area = responses.load_arf(named.path, name, named.part, self.files.spectrum.partner)
            arf = area.arf
        is_area = arf is None or arf.specresp.max() > DIMENSIONLESS  # and no mere correction
        # A header that names an ARF speaks against one that says FULL. The rows then decide.
        if is_area and folded and self.options.arf is None and (looks or arf is None):
            state = "is missing" if arf is None else "would count it twice"
            warn(
                "ARF not used",
                f"The response {rmf.name} has the effective area folded in. The header's ARF "
                f"{named.written} {state}, and is not used.",
            )
            self.files.paths.pop("arf", None)
            return None
        if arf is None:
            raise ValueError(
                Message(f"its ARF {named.written} is missing.", remedies.GIVE_ARF_OR_NONE)
            )
        if is_area and (folded or looks):
            warn(
                "area twice",
                f"The ARF {arf.name} is used, though the response {rmf.name} may have the "
                f"effective area folded in, which would count it twice.",
                remedies.DROP_ARF,
            )
        self._note("arf", area)
        return arf

    def _note(self, role: str, response: responses.Redistribution | responses.Area) -> None:
        for remark in response.remarks:
            warn("reading of a response", remark)
        if response.altered:
            self.altered.add(role)


class Observation:
    """A spectrum with its response set, in energy; and its backgrounds, not yet attached.

    Attributes
    ----------
    backgrounds : list of DataPHA
    background_text : str
        Where they come from, in words.
    background_files : Files or None
        Of a background that is a spectrum of its own.
    """

    def __init__(self, file: str, folder: str, options: DataOptions) -> None:
        self.options = options
        given = locate.given(file, Path(folder))
        self.path = Path(folder) / given.written
        if len({given.part.row, options.row} - {None}) > 1:
            asked = f"its name asks for row {given.part.row},"
            raise ValueError(Message(asked, remedies.ONE_ROW, f"{options.row}."))
        part = Part(given.part.extension, options.row or given.part.row)
        if options.scale is None:
            self.spectrum = read_spectrum(self.path, given.written, part)
        else:
            self.spectrum = blank_spectrum(Path(folder), options, options.scale)
        self.data = self.spectrum.data
        self.files = Files(self.spectrum, self.path, Path(folder), os.path.isabs(file))
        self.response = Response(self.files, options)
        self.background_files: Files | None = None
        self.backgrounds, self.background_text = self._backgrounds()

        first = self.response.rmf.offset
        for each in (self.data, *self.backgrounds):
            each.channel = np.arange(first, first + self.data.size, dtype=np.float64)
        self.data.set_response(self.response.arf, self.response.rmf)
        self.data.set_analysis("energy")

    def attach_backgrounds(self) -> None:
        """Give the spectrum its backgrounds, and take their systematic errors into its own."""
        data = self.data
        for key, background in enumerate(self.backgrounds, start=1):
            data.set_background(background, key)
        for key, background in enumerate(self.backgrounds, start=1):
            if background.syserror is not None:
                own = 0.0 if data.syserror is None else data.syserror
                data.syserror = np.hypot(own, background.syserror * background_scale(data, key))
                background.syserror = None

    def warn_of_header(self) -> None:
        """Say what becomes of a correction file and of systematic errors."""
        correction = self.spectrum.files["CORRFILE"]
        if isinstance(correction, FileError):
            warn(
                "broken CORRFILE",
                "The header card CORRFILE is broken. Any file that it names is not applied.",
            )
        elif not locate.is_none(correction):
            warn(
                "correction not applied",
                f"The correction file {correction} that the header names is not applied.",
            )
        if self.data.syserror is not None:
            warn(
                "systematic error",
                "SYS_ERR is added to the variance, as that fraction of each channel's counts.",
            )

    def _backgrounds(self) -> tuple[list[DataPHA], str]:
        """The backgrounds to subtract, and their origin in words."""
        data = self.spectrum.data
        sides = [data.get_background(key) for key in data.background_ids]
        for key in list(data.background_ids):
            data.delete_background(key)
        if not self.options.subtract or locate.is_none(self.options.bkg or "-"):
            return [], "not subtracted, as asked"

        named = self.files.reference("background", "BACKFILE", self.options.bkg)
        if named is not None and named.path is not None:
            return self._read_background(named.path, named.part)
        inside = self.spectrum.has_inner_background or sides
        if named is not None:
            outcome = "the one inside the file is used" if inside else "nothing was subtracted"
            warn(
                "background missing",
                f"The background {named.written} is missing, so {outcome}.",
                remedies.GIVE_BACKGROUND,
            )
        if self.spectrum.has_inner_background:
            return self._read_background(self.path, Part(), "an extension of the file")
        if sides:
            columns = f"{len(sides)} columns" if sides[1:] else "a column"
            return sides, f"{columns} of the file"
        return [], "none" if named is None else f"none: {named.written} is missing"

    def _read_background(
        self, path: Path, part: Part, words: str = ""
    ) -> tuple[list[DataPHA], str]:
        source, name = self.spectrum, self.files.name("background", path, part)
        found = read_spectrum(path, name, part, source)
        if found.place == source.place and path.samefile(self.path):
            raise ValueError(
                Message("its background is the spectrum itself.", remedies.GIVE_OWN_BACKGROUND)
            )
        background = found.data
        self.background_files = Files(found, path, self.files.folder, self.files.absolute)
        first = int(background.channel[0])
        matching.match_channels(source.data, background, first, background.size, "background")
        if not (found.has_backscal and source.has_backscal):
            warn(
                "BACKSCAL missing",
                "BACKSCAL is missing from the spectrum or the background, and is taken as 1.",
            )
        background.grouping, words = None, words or f"{name}{part}"
        if is_modelled(background):
            exact = not background.staterror.any()
            words += " (a model, taken as exact)" if exact else " (a model, with its errors)"
            if exact:
                warn(
                    "exact background",
                    f"The background {name} is not counts and has no errors. It is taken as exact.",
                )
        return [background], words
