"""Read one spectrum of an OGIP/92-007 file with Sherpa's reader.

The convention lets any keyword be a column, and a file hold many spectra. Sherpa takes only
some of those forms, so each spectrum is first put in the plainest: type I, in counts.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataPHA
from sherpa.astro.io import read_pha

from ..core.checks import is_whole
from ..core.types import BoolArray, FloatArray, IntArray
from ..sherpa.datasets import why_not_raw
from .fitsfile import FileError, keyword, open_fits

FILE_KEYWORDS = ("RESPFILE", "ANCRFILE", "BACKFILE", "CORRFILE")

KEPT_KEYWORDS = ("TELESCOP", "INSTRUME", "FILTER", "DETNAM", "GRATING", "OBJECT", "CHANTYPE")
_SIDE_BACKGROUNDS = {"BACKGROUND_UP": "BACKSCUP", "BACKGROUND_DOWN": "BACKSCDN"}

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
        The header's `FILE_KEYWORDS`.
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
    files: dict[str, str]
    has_backscal: bool
    has_inner_background: bool
    rows: int
    place: tuple[int, int]


class _Row:
    """The values of one spectrum, whether they are columns or keywords."""

    def __init__(
        self, hdu: fits.BinTableHDU, row: int | None, name: str, source: Spectrum | None
    ) -> None:
        self.header, self._table, self.name = hdu.header, hdu.data, name
        self._columns = {column.strip().upper(): column for column in hdu.columns.names}
        self.is_rate = "COUNTS" not in self._columns
        values = self._table[self._columns["RATE" if self.is_rate else "COUNTS"]]
        is_type2 = values.dtype == object or (values.ndim == 2 and values.shape[1] > 1)
        self.rows = len(values) if is_type2 else 1
        if row is None and source is not None and source.rows == self.rows:
            row = source.place[1]  # type II backgrounds go row by row with their spectra
        if row is None and self.rows > 1:
            way = "--row N" if source is None else f"--bkg '{name}{{N}}'"
            raise FileError(
                name, f"it holds {self.rows} spectra. Choose one with {way}, from 1 to {self.rows}."
            )
        self.number = 1 if row is None else row
        if not 1 <= self.number <= self.rows:
            raise FileError(name, f"there is no row {row}: the spectra are 1 to {self.rows}.")
        self._row = self.number - 1 if is_type2 else slice(None)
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
        start = self.numbers(f"TLMIN{list(self._columns).index('CHANNEL') + 1}", min(first, 1))[0]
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
        return key in self._columns

    def get(self, key: str) -> Any:
        if key in self._columns:
            return self._table[self._columns[key]][self._row]
        return self.header.get(key)

    def text(self, key: str) -> str:
        value = self.get(key)
        return "" if value is None else str(np.ravel(value)[0]).strip()

    def numbers(self, key: str, default: float) -> FloatArray:
        """One value for each channel."""
        value = self.get(key)
        try:
            values = np.asarray(default if value is None else value, dtype=np.float64).reshape(-1)
            return np.array(np.broadcast_to(values, self.size))
        except ValueError:
            if isinstance(value, str) and value.strip().lower() in ("", "none"):
                return np.full(self.size, default)
            raise FileError(
                self.name, f"{key} is not a number, nor one for each channel."
            ) from None


def read_spectrum(
    path: Path,
    name: str,
    row: int | None = None,
    extension: str | None = None,
    source: Spectrum | None = None,
) -> Spectrum:
    """Read a spectrum from a file or, if `source` is given, the background to that."""
    role = "spectrum" if source is None else "background"
    with open_fits(path, name) as hdus:
        tables = [hdu for hdu in hdus if _is_spectrum(hdu)]
        hdu = _choose(hdus, tables, name, role, extension)
        if cause := why_not_raw(hdu.header, role):
            raise FileError(name, cause)
        values = _Row(hdu, row, name, source)
        data = read_pha(_plain(values, role))
        inner = any(each is not hdu and _is_background(each) for each in tables)
        fraction = values.padded(values.numbers("SYS_ERR", 0.0), 0.0)
        files = {key: values.text(key) for key in FILE_KEYWORDS}
        place = hdus.index(hdu), values.number
        has_backscal = values.get("BACKSCAL") is not None
    data.name = name
    if fraction.any():
        data.syserror = fraction * data.counts  # OGIP's is a fraction, and Sherpa's is not
    for key in data.background_ids:
        side = data.get_background(key)
        side.name, side.areascal = name, data.areascal
    return Spectrum(data, files, has_backscal, inner, values.rows, place)


def _is_spectrum(hdu: fits.BinTableHDU) -> bool:
    if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        return False
    columns = {name.strip().upper() for name in hdu.columns.names}
    marked = "SPECTRUM" in (keyword(hdu.header, "EXTNAME"), keyword(hdu.header, "HDUCLAS1"))
    return bool(columns & {"COUNTS", "RATE"}) and (marked or "CHANNEL" in columns)


def _is_background(hdu: fits.BinTableHDU) -> bool:
    return keyword(hdu.header, "HDUCLAS2") in ("BKG", "BACKGROUND")


def _choose(
    hdus: fits.HDUList, tables: list[fits.BinTableHDU], name: str, role: str, extension: str | None
) -> fits.BinTableHDU:
    if not tables:
        raise FileError(name, f"this is {describe(hdus)}, not a spectrum (a PHA file).")
    if extension is not None:
        key = int(extension) if extension.isdigit() else extension
        if (
            not (key < len(hdus) if isinstance(key, int) else key in hdus)
            or hdus[key] not in tables
        ):
            raise FileError(name, f"its extension [{extension}] is not a spectrum.")
        return hdus[key]
    wanted = [hdu for hdu in tables if _is_background(hdu) == (role == "background")]
    return (wanted or tables)[0]


def describe(hdus: fits.HDUList) -> str:
    """What kind of file this is, in words."""
    tables = [hdu for hdu in hdus if hasattr(hdu, "columns")]
    columns = {name.upper() for hdu in tables for name in hdu.columns.names}
    for column, kind in (("MATRIX", "an RMF"), ("SPECRESP", "an ARF")):
        if column in columns:
            return kind
    if any(map(_is_spectrum, tables)):
        return "a spectrum"
    if any(hdu.is_image and hdu.size for hdu in hdus):
        return "an image"
    return "a table of another kind" if tables else "a FITS file with no data (perhaps cut short)"


def _plain(values: _Row, role: str) -> fits.HDUList:
    """A type I spectrum in counts, which names no other file for Sherpa to open unchecked."""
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

    counts, quality = (
        as_counts("RATE" if values.is_rate else "COUNTS"),
        values.numbers("QUALITY", 0),
    )
    _require_poisson_errors(values, counts, quality == 0, seconds, role)
    columns = {"COUNTS": values.padded(counts, 0), "QUALITY": values.padded(quality, 1)}
    columns["CHANNEL"] = values.channels
    grouping = values.padded(values.numbers("GROUPING", 0), 1)
    if values.has_column("GROUPING") and (grouping < 0).any():
        columns["GROUPING"] = np.sign(grouping)
    header = {key: values.text(key) for key in KEPT_KEYWORDS if values.get(key) is not None}
    scales = ["BACKSCAL", "AREASCAL"]
    for side in filter(values.has_column, _SIDE_BACKGROUNDS):
        if values.get(_SIDE_BACKGROUNDS[side]) is None:
            raise FileError(values.name, f"it has {side}, but not its {_SIDE_BACKGROUNDS[side]}.")
        columns[side] = values.padded(as_counts(side), 0)
        scales.append(_SIDE_BACKGROUNDS[side])

    numbers = {"EXPOSURE": seconds}
    for key in scales:
        scale = values.numbers(key, 1.0)
        if np.ptp(scale) == 0:
            numbers[key] = float(scale[0])
        else:
            columns[key] = values.padded(scale, 1)
    table = np.empty(values.channels.size, [(key, each.dtype) for key, each in columns.items()])
    for key, each in columns.items():
        table[key] = each
    hdu = fits.BinTableHDU(table, name="SPECTRUM")
    hdu.header.update({**header, **numbers})
    return fits.HDUList([fits.PrimaryHDU(), hdu])


def _require_poisson_errors(
    values: _Row, counts: FloatArray, good: BoolArray, seconds: float, role: str
) -> None:
    """Refuse whole numbers whose own errors show that they are not raw counts.

    POISSERR = F alone shows nothing: Chandra's files say so beside errors of √n or Gehrels'.
    """
    if values.text("POISSERR").upper() in ("T", "TRUE"):
        return
    errors = values.numbers("STAT_ERR", 0.0) * (seconds if values.is_rate else 1.0)
    used = good & (counts > 0) & (errors > 0)
    if not used.any() or not is_whole(counts[used]).all():
        return  # fractions are refused later, with their channel
    n, errors = counts[used], errors[used]
    poisson = (errors >= 0.8 * np.sqrt(n)) & (errors <= 1.05 * (1 + np.sqrt(n + 1)))
    if poisson.mean() < 0.9:
        raise FileError(
            values.name,
            f"the {role}'s STAT_ERR is not that of Poisson counts, and POISSERR is not true. Give "
            "raw counts, or fit with chi2. If these are raw counts, set POISSERR = T.",
        )
