"""Check a file before XSPEC's library reads it. Given a bad one, that returns zeros or crashes."""

import functools
import math
import os
import re
import string
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from ..core.warning import warn
from ..ogip.extension import Extension
from ..ogip.faults import FileError
from ..ogip.fitsfile import open_fits

#: The table that each of mekal's files holds, with its columns.
MEKAL = {
    "mekal1.dat": ("IONIS", "DATA"),
    "mekal2.dat": ("RECOMB", "DATA"),
    "mekal3.dat": ("KARLAT", "DATA"),
    "mekal4.dat": ("CONEMX", "DATA"),
    "mekal5.dat": ("LINEFILE", "NRL", "LP", "TRANS", "RP"),
    "mekal6.dat": ("CAFELINES", "IDNR", "CDRCAFE"),
}
#: The columns of each of AtomDB's files: in its list of temperatures, and for each of those.
ATOMDB = {
    "_coco.fits": (("kT", "NElement", "NCont"), ("Z", "N_Cont", "E_Cont", "Continuum", "Pseudo")),
    "_line.fits": (("kT", "Nelement", "Nline"), ("Lambda", "Epsilon", "Element", "Ion")),
}

_NO_NAME = string.punctuation + string.whitespace
_PLAIN_PATH = re.compile(r"[\w./-]{1,150}", re.ASCII)
_OPEN_FILES = Path("/proc/self/fd")
_FITS_BLOCK = 2880  # bytes
_UNREAD = b"BZ", b"\xfd7"  # how bzip2 and xz begin

_first_stamps: dict[Path, "Stamp"] = {}


class Stamp(NamedTuple):
    """A file as it is now. What is known of it holds until that changes."""

    path: Path
    state: tuple[int, ...]


def stamp_of(path: Path) -> Stamp:
    """That of a file, which may be absent."""
    try:
        status = path.stat()
    except OSError:
        return Stamp(path, ())
    return Stamp(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@functools.cache
def name_for_the_library(stamp: Stamp) -> str:
    """A name by which the library finds a file or a folder as it is now.

    It reads brackets as orders, cuts long names short, and never reads one name twice. So any such
    file is held open, and named by its descriptor.
    """
    path = stamp.path
    is_first = _first_stamps.setdefault(path, stamp) == stamp
    if is_first and _PLAIN_PATH.fullmatch(str(path)):
        return str(path)
    if _OPEN_FILES.is_dir():
        return str(_OPEN_FILES / str(os.open(path, os.O_RDONLY)))
    if is_first and not re.search(r"[\[\]()]", str(path)):
        return str(path)
    raise FileError(path, "XSPEC cannot read it under this name. Copy it to a new, plain one.")


@contextmanager
def _opened(path: Path) -> Iterator[list[Extension]]:
    with open_fits(path, str(path), most=math.inf) as extensions:
        with path.open("rb") as stream:
            if stream.read(2) in _UNREAD:
                raise FileError(path, "XSPEC reads no compression but gzip. Unpack it.")
        yield extensions


def _table(extensions: Sequence[Extension], name: str, *columns: str) -> Extension:
    """The extension of this name, which must have these columns."""
    for each in extensions:
        if each.is_table and each.header.word("EXTNAME") == name:
            _require_columns(each, columns)
            return each
    raise FileError(extensions[0].name, f"it has no table {name}, so it is not the right file.")


def _require_columns(table: Extension, columns: Sequence[str]) -> None:
    """The library minds the letter case."""
    present = [table.header.text(table.card_of(each, "TTYPE")) for each in table.columns]
    for each in columns:
        if each not in present:
            raise FileError(table.name, f"its extension [{table.position}] has no column {each}.")


@functools.cache
def check_mekal(stamp: Stamp) -> None:
    """Raise a `FileError` unless one of mekal's files is whole."""
    with _opened(stamp.path) as extensions:
        if stamp.path.name in MEKAL:
            _table(extensions, *MEKAL[stamp.path.name])
        else:
            for name in ("PARAMETERS", "ENERGIES", "SPECTRA"):
                _table(extensions, name)


@functools.cache
def check_atomdb(continuum: Stamp, lines: Stamp) -> None:
    """The same for AtomDB's two files, which must belong together."""
    temperatures = []
    for stamp, (listed, of_each) in zip((continuum, lines), ATOMDB.values(), strict=True):
        with _opened(stamp.path) as extensions:
            temperatures.append(_table(extensions, "PARAMETERS", *listed).numbers("KT"))
            wanted = temperatures[-1].size
            if (found := len(extensions) - 2) < wanted:
                raise FileError(stamp.path, f"it has only {found} of its {wanted} temperatures.")
            for each in extensions[2 : 2 + wanted]:
                _require_columns(each, of_each)
    if not np.array_equal(temperatures[0], temperatures[1]):
        raise FileError(lines.path, f"its temperatures are not those of {continuum.path.name}.")


@functools.cache
def check_whole(stamp: Stamp) -> None:
    """The same for a file that the library reads only if it is there."""
    with _opened(stamp.path) as extensions:
        if len(extensions) < 2 or stamp.path.stat().st_size % _FITS_BLOCK:
            raise FileError(stamp.path, "the file is cut short.")


class TableParameter(NamedTuple):
    """One of a table's own. Its limits are those within which the table has values.

    It is tabulated at the values of its `grid`, unless it is an additional one.
    """

    name: str
    value: float
    least: float
    most: float
    is_frozen: bool
    unit: str
    grid: tuple[float, ...]


@dataclass(frozen=True)
class TableFile:
    """What a table model's file says (OGIP/92-009).

    `energies` are the ends of its range in keV, and `has_limits` says whether the file gives the
    value below that, and the one above.
    """

    parameters: list[TableParameter]
    is_additive: bool
    has_redshift: bool
    has_escale: bool
    energies: tuple[float, float]
    has_limits: tuple[bool, bool]


@functools.cache
def table_file(stamp: Stamp) -> TableFile:
    """Describe a table model, or raise a `FileError`."""
    with _opened(stamp.path) as extensions:
        first = extensions[0]
        if first.header.word("HDUCLAS1") != "XSPEC TABLE MODEL":
            raise FileError(stamp.path, "this is not an XSPEC table model, as its HDUCLAS1 shows.")
        if (first.header.whole_number("NXFLTEXP") or 1) > 1:
            raise FileError(stamp.path, "it has several spectra for each point (NXFLTEXP).")
        listed = _table(extensions, "PARAMETERS", "NAME", "METHOD", "NUMBVALS", "VALUE")
        grids = _grids(listed)
        parameters = _parameters(listed, grids)
        bins = _table(extensions, "ENERGIES", "ENERG_LO", "ENERG_HI")
        lower, upper = bins.numbers("ENERG_LO"), bins.numbers("ENERG_HI")
        if not (lower.size and _rises(np.append(lower, upper[-1]))):
            raise FileError(stamp.path, "its ENERGIES do not rise.")
        added = [f"ADDSP{k + 1:03}" for k in range(len(parameters) - len(grids))]
        spectra = _table(extensions, "SPECTRA", "PARAMVAL", "INTPSPEC", *added)
        for column in ("INTPSPEC", *added):
            _check_spectra(spectra, column, math.prod(map(len, grids.values())), lower.size)
        has_escale = first.header.value("ESCALE") is not None and _flag(first, "ESCALE")
        flags = _flag(first, "ADDMODEL"), _flag(first, "REDSHIFT"), has_escale
        below, above = (first.header.value(key) is not None for key in ("LOELIMIT", "HIELIMIT"))
        return TableFile(parameters, *flags, (float(lower[0]), float(upper[-1])), (below, above))


def _flag(extension: Extension, key: str) -> bool:
    value = extension.header.value(key)
    if value not in (True, False):
        raise FileError(extension.name, f"its header must give {key} as T or F.")
    return bool(value)


def _rises(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _grids(listed: Extension) -> dict[int, FloatArray]:
    """The values at which each interpolated parameter is tabulated, by its row."""
    interpolated, added = map(listed.header.whole_number, ("NINTPARM", "NADDPARM"))
    sizes = listed.numbers("NUMBVALS").astype(int)
    if interpolated is None or added is None or added < 0 or interpolated + added != sizes.size:
        raise FileError(listed.name, "its NINTPARM and NADDPARM do not count its parameters.")
    rows = np.flatnonzero(sizes > 0).tolist()
    if len(rows) != interpolated:  # an additional parameter's NUMBVALS need not be set
        rows = list(range(interpolated))
    grids = {row: listed.numbers("VALUE", row)[: sizes[row]] for row in rows}
    for row, grid in grids.items():
        if not (0 < grid.size == sizes[row] and _rises(grid)):
            name = listed.column("NAME")[row]
            raise FileError(listed.name, f"it does not have {sizes[row]} rising values of {name}.")
    return grids


def _parameters(listed: Extension, grids: dict[int, FloatArray]) -> list[TableParameter]:
    """They are named and frozen as in Sherpa. A value beyond its grid would crash the library."""
    parameters = []
    names = _words(listed, "NAME")
    units = _words(listed, "UNITS") if "UNITS" in listed.columns else [""] * len(names)
    for row, text in enumerate(names):
        name = text.lower().translate(str.maketrans(_NO_NAME, "_" * len(_NO_NAME)))
        value, step, least, most = (
            listed.numbers(each, row).item() for each in ("INITIAL", "DELTA", "MINIMUM", "MAXIMUM")
        )
        grid = tuple(grids[row].tolist()) if row in grids else ()
        if grid:
            least, most = max(least, grid[0]), min(most, grid[-1])
        if not (least <= most and math.isfinite(value)):
            raise FileError(listed.name, f"its parameter {name} has no range of values.")
        is_frozen = step < 0 or len(grid) < 2
        value = min(max(value, least), most)
        parameters.append(TableParameter(name, value, least, most, is_frozen, units[row], grid))
    return parameters


def _words(table: Extension, column: str) -> list[str]:
    cells = table.column(column)
    return [(e.decode(errors="replace") if isinstance(e, bytes) else str(e)).strip() for e in cells]


def _check_spectra(spectra: Extension, column: str, points: int, bins: int) -> None:
    rows = spectra.column(column)
    if len(rows) != points or any(np.size(each) != bins for each in rows):
        raise FileError(spectra.name, f"its {column} is not {points} spectra of {bins} bins each.")
    if bad := sum(not np.isfinite(each).all() for each in rows):
        warn(
            "table not finite",
            f"{spectra.name}: {bad} of its spectra are not finite, so a fit cannot go near them.",
        )
