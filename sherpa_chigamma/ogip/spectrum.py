"""Read one spectrum of an OGIP/92-007 file into a `DataPHA`.

The convention lets any keyword be a column, and a file hold many spectra. Sherpa's reader takes
only some of those forms, so astropy reads the file.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sherpa.astro.data import DataPHA

from ..core.checks import is_whole
from ..core.times import TIME_KEYWORDS
from ..core.types import AnyArray, FloatArray, IntArray
from ..core.warning import warn
from ..sherpa.poisson import (
    EXPORT_KEYWORD,
    has_other_errors,
    is_fractional,
    is_modelled,
    says_poisson,
    why_not_raw,
)
from .extension import Extension
from .faults import FileError
from .fitsfile import open_fits
from .labels import LABELS
from .locate import Part
from .parts import Chosen, choose

FILE_KEYWORDS = ("RESPFILE", "ANCRFILE", "BACKFILE", "CORRFILE")

_SIDE_BACKGROUNDS = {"BACKGROUND_UP": "BACKSCUP", "BACKGROUND_DOWN": "BACKSCDN"}
# Extensions that never hold a spectrum. A fault in their columns then costs nothing.
_OTHERS = re.compile(r"(?i)(STD)?GTI\d*|MASK|REG(ION|\d+)|EBOUNDS")

# EXPOSURE is often written with six or seven digits, so RATE × EXPOSURE can miss by this much.
_RATE_ROUNDING = 1e-5
MAX_CHANNELS = 2**22


@dataclass(frozen=True)
class Spectrum:
    """A spectrum, with no response or separate background yet.

    Attributes
    ----------
    data : DataPHA
    files : dict
        The header's `FILE_KEYWORDS`. A broken card stands as its error, until it is needed.
    has_backscal : bool
        Whether the file gave BACKSCAL; 1 stands in for it otherwise.
    has_inner_background : bool
        Whether another extension of the file is marked as a background.
    rows : int
        The number of spectra in the extension.
    place : tuple
        The extension and the row that were read.
    """

    data: DataPHA
    files: dict[str, str | FileError]
    has_backscal: bool
    has_inner_background: bool
    rows: int
    place: tuple[int, int]

    @property
    def partner(self) -> tuple[int, int]:
        """Its row and the number of rows, which a type II background or ARF follows."""
        return self.place[1], self.rows


class _Row:
    """The values of one spectrum, whether they are columns or keywords."""

    def __init__(self, chosen: Chosen, name: str) -> None:
        self._table = chosen.table
        self.name = name
        self.is_rate = not self.has_column("COUNTS")
        values = _values(chosen.table)
        self._row = chosen.place[1] - 1 if is_type2(values) else slice(None)
        self.size = np.size(values[self._row])
        if not 0 < self.size <= MAX_CHANNELS:
            raise FileError(name, f"it has {self.size:,} channels, not 1 to {MAX_CHANNELS:,}.")
        self.channels, self._places = self._layout()

    def _layout(self) -> tuple[FloatArray, IntArray]:
        """Every channel of the detector, and where the file's lie. It may hold only some."""
        if not self.has_column("CHANNEL"):  # a type II file may leave it out
            return np.arange(1.0, self.size + 1), np.arange(self.size)
        held = self.numbers("CHANNEL", 0)
        if not (is_whole(held).all() and (np.diff(held) > 0).all()):
            raise FileError(self.name, "its channels must be whole numbers that rise.")
        first, size = held[0], held[-1] - held[0] + 1
        detector = self.numbers("DETCHANS", size)[0]
        start = self.numbers(self._table.card_of("CHANNEL", "TLMIN"), min(first, 1))[0]
        if size < detector and start <= first and held[-1] < start + detector:
            first, size = start, detector
        if size > MAX_CHANNELS:
            raise FileError(self.name, f"it has more than the limit of {MAX_CHANNELS:,} channels.")
        return np.arange(first, first + size), (held - first).astype(np.intp)

    def padded(self, values: FloatArray, filler: float) -> FloatArray:
        """Values for every channel of the detector."""
        full = np.full(self.channels.size, float(filler))
        full[self._places] = values
        return full

    def has_column(self, key: str) -> bool:
        return key in self._table.columns

    def has(self, key: str) -> bool:
        return self.has_column(key) or self._table.header.value(key) is not None

    def text(self, key: str) -> str:
        if self.has_column(key):
            return str(np.ravel(self._table.column(key)[self._row])[0]).strip()
        return self._table.header.text(key)

    def label(self, key: str) -> str:
        """Text that only describes the spectrum, and that we can do without."""
        return self.text(key) if self.has_column(key) else self._table.header.label(key)

    def file_name(self, key: str) -> str | FileError:
        try:
            return self.text(key)
        except FileError as error:
            return error

    def numbers(self, key: str, default: float) -> FloatArray:
        """One value for each channel."""
        if not self.has_column(key):
            number = self._table.header.number(key)
            return np.full(self.size, default if number is None else number, dtype=np.float64)
        if self._table.column(key).dtype.kind in "SU" and self.text(key).lower() in ("", "none"):
            return np.full(self.size, default, dtype=np.float64)
        values = self._table.numbers(key, self._row)
        if values.size not in (1, self.size):
            raise FileError(self.name, f"{key} is not a number, nor one for each channel.")
        return np.array(np.broadcast_to(values, self.size))


def read_spectrum(path: Path, name: str, part: Part, source: Spectrum | None = None) -> Spectrum:
    """Read a spectrum from a file or, if `source` is given, the background to that."""
    role = "spectrum" if source is None else "background"
    with open_fits(path, name) as extensions:
        tables = list(filter(_is_spectrum, extensions))
        if not tables:
            raise FileError(name, f"this is {describe(extensions)}, not a spectrum (a PHA file).")
        chosen = choose(
            tables,
            name,
            part,
            ("a spectrum", "spectra"),
            lambda table: rows_in(_values(table)),
            [table for table in tables if _is_background(table) == (role == "background")],
            source.partner if source else None,
        )
        header = chosen.table.header
        marks = {key: text for key in (EXPORT_KEYWORD, "HDUCLAS2") if (text := header.text(key))}
        if cause := why_not_raw(marks, role):
            raise FileError(name, cause)
        values = _Row(chosen, name)
        data = _data(values, role)
        inner = any(each is not chosen.table and _is_background(each) for each in tables)
        files = {key: values.file_name(key) for key in FILE_KEYWORDS}
        has_backscal = values.has("BACKSCAL")
    for remark in chosen.remarks:
        warn("choice in a file", remark)
    return Spectrum(data, files, has_backscal, inner, chosen.rows, chosen.place)


def is_type2(column: AnyArray) -> bool:
    """Whether a column holds a whole spectrum, or ARF, in each row."""
    return bool(column.dtype == object or (column.ndim == 2 and column.shape[1] > 1))


def rows_in(column: AnyArray) -> int:
    """The number of spectra, or ARFs, in a column."""
    return len(column) if is_type2(column) else 1


def _values(table: Extension) -> AnyArray:
    return table.column("COUNTS" if "COUNTS" in table.columns else "RATE")


def _is_spectrum(table: Extension) -> bool:
    if not table.is_table or _OTHERS.fullmatch(table.header.label("EXTNAME")):
        return False
    if not {"COUNTS", "RATE"} & set(table.columns):
        return False
    if "CHANNEL" in table.columns:
        return True
    return any(table.header.word(key) == "SPECTRUM" for key in ("EXTNAME", "HDUCLAS1"))


def _is_background(table: Extension) -> bool:
    return table.header.word("HDUCLAS2") in ("BKG", "BACKGROUND")


def describe(extensions: list[Extension]) -> str:
    """What kind of file this is, in words."""
    columns = {column for each in extensions for column in each.columns}
    for column, kind in (("MATRIX", "an RMF"), ("SPECRESP", "an ARF")):
        if column in columns:
            return kind
    if any(map(_is_spectrum, extensions)):
        return "a spectrum"
    if any(each.is_image for each in extensions):
        return "an image"
    if any(each.is_table for each in extensions):
        return "a table of another kind"
    return "a FITS file with no data (perhaps cut short)"


def _data(values: _Row, role: str) -> DataPHA:
    """The spectrum in counts, on all the detector's channels, with any backgrounds at its sides."""
    exposure = values.numbers("EXPOSURE", np.nan)
    if not (np.isfinite(exposure).all() and exposure.min() > 0 and np.ptp(exposure) == 0):
        raise FileError(values.name, "EXPOSURE must be there, and be one positive number.")
    seconds = float(exposure[0])

    def as_counts(key: str) -> FloatArray:
        found = values.numbers(key, np.nan)
        if not values.is_rate or (key != "RATE" and is_whole(found).all()):
            return found
        found = found * seconds
        return np.where(is_whole(found, _RATE_ROUNDING), np.rint(found), found)

    def scale(key: str) -> float | FloatArray:
        found = values.numbers(key, 1.0)
        return float(found[0]) if np.ptp(found) == 0 else values.padded(found, 1)

    counts = values.padded(as_counts("RATE" if values.is_rate else "COUNTS"), 0)
    header = {key: label for key in (*LABELS, *TIME_KEYWORDS) if (label := values.label(key))}
    header["POISSERR"] = values.text("POISSERR")
    quality = values.padded(values.numbers("QUALITY", 0), 1).astype(np.int16)
    shared = {"quality": quality, "exposure": seconds, "areascal": scale("AREASCAL")}
    data = DataPHA(
        values.name, values.channels, counts, backscal=scale("BACKSCAL"), header=header, **shared
    )
    _take_errors(data, values, role, seconds if values.is_rate else 1.0)
    if values.has_column("GROUPING"):
        grouping = values.padded(values.numbers("GROUPING", 0), 1)
        if (grouping < 0).any():
            data.grouping = np.sign(grouping).astype(np.int16)
            data.group()
    for key, side in enumerate(filter(values.has_column, _SIDE_BACKGROUNDS), start=1):
        if not values.has(area := _SIDE_BACKGROUNDS[side]):
            raise FileError(values.name, f"it has {side}, but not its {area}.")
        counts = values.padded(as_counts(side), 0)
        other = DataPHA(values.name, values.channels, counts, backscal=scale(area), **shared)
        data.set_background(other, key)
    return data


def _take_errors(data: DataPHA, values: _Row, role: str, seconds: float) -> None:
    """Keep a modelled background's errors, and refuse a source whose errors are not Poisson."""
    if (fraction := values.padded(values.numbers("SYS_ERR", 0.0), 0.0)).any():
        data.syserror = np.abs(fraction * data.counts)  # OGIP's is a fraction, and Sherpa's is not
    errors, good = values.padded(values.numbers("STAT_ERR", 0.0) * seconds, 0), data.quality == 0
    poisson = says_poisson(data.header)
    if role == "background":
        # With POISSERR, fractions and no errors contradict each other, and are refused later.
        data.staterror = errors if errors.any() or not poisson else None
        if not is_modelled(data):
            data.staterror = None
        return
    counts = data.counts[good]  # fractions are refused later, with their channel
    if not (poisson or is_fractional(counts)) and has_other_errors(counts, errors[good]):
        raise FileError(
            values.name,
            "the spectrum's STAT_ERR is not that of Poisson counts, and POISSERR is not true. "
            "Give raw counts, or fit with chi2. If these are raw counts, set POISSERR = T.",
        )
