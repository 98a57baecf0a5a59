"""Read an RMF or an ARF of CAL/GEN/92-002, in keV and cm², with energies that rise."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataARF, DataRMF
from sherpa.astro.io import read_rmf

from ..core.types import FloatArray
from .fitsfile import FileError, keyword, open_fits
from .locate import Part
from .parts import choose
from .spectrum import KEPT_KEYWORDS, describe, is_type2
from .units import in_kev, square_cm

_LEAST_ENERGY = 1e-10  # keV: Sherpa's stand-in for 0


@dataclass(frozen=True)
class Matrix:
    """An RMF.

    Attributes
    ----------
    says_area : bool or None
        Whether its header says that the effective area is folded in; None if it does not say.
    row_sum : float
        A typical sum of a row, which is at most 1 without an area.
    altered : bool
        Whether a program that reads the file plainly would get another matrix.
    """

    rmf: DataRMF
    says_area: bool | None
    row_sum: float
    remarks: tuple[str, ...]
    altered: bool


@dataclass(frozen=True)
class Area:
    """An ARF. The other attributes are as in `Matrix`."""

    arf: DataARF
    remarks: tuple[str, ...]
    altered: bool


def load_rmf(path: Path, name: str, part: Part) -> Matrix:
    """Read an RMF. The last few are kept, since a catalogue shares them."""
    return _load_rmf(path, name, part, _stamp(path))


def load_arf(path: Path, name: str, part: Part, partner: tuple[int, int]) -> Area:
    """Read an ARF, for a spectrum of this row and number of rows. The last few are kept."""
    return _load_arf(path, name, part, partner, _stamp(path))


def _stamp(path: Path) -> tuple[int, ...]:
    found = path.stat() if path.exists() else None
    return (found.st_ino, found.st_mtime_ns, found.st_size) if found else ()


def _tables(hdus: fits.HDUList, column: str) -> list[fits.BinTableHDU]:
    tables = (hdu for hdu in hdus if hasattr(hdu, "columns"))
    return [hdu for hdu in tables if column in map(str.upper, hdu.columns.names)]


def _require_kind(hdus: fits.HDUList, column: str, kind: str, name: str) -> list[fits.BinTableHDU]:
    if not (tables := _tables(hdus, column)):
        raise FileError(name, f"this is {describe(hdus)}, not {kind}.")
    return tables


def _edges(
    hdu: fits.BinTableHDU, columns: tuple[str, str], name: str, row: int | slice = slice(None)
) -> tuple[FloatArray, bool]:
    """The lower and the upper edges in keV, and whether they were converted."""
    stored = np.array([np.ravel(hdu.data[key][row]) for key in columns], dtype=np.float64)
    pairs = zip(stored, columns, strict=True)
    edges = np.array([in_kev(values, hdu.columns[key].unit, key, name) for values, key in pairs])
    converted = not np.array_equal(edges, stored)
    return np.sort(edges, axis=0) if converted else edges, converted


def _require_grid(edges: FloatArray, name: str) -> None:
    if not np.isfinite(edges).all():
        raise FileError(name, "it holds values that are not finite.")
    if not ((edges[0] >= 0) & (edges[0] <= edges[1])).all():
        raise FileError(name, "its energy bins are negative or out of order.")


@functools.lru_cache(maxsize=2)
def _load_rmf(path: Path, name: str, part: Part, stamp: tuple[int, ...]) -> Matrix:
    with open_fits(path, name) as hdus:
        tables = _require_kind(hdus, "MATRIX", "an RMF", name)
        chosen = choose(hdus, tables, name, part, ("an RMF's matrix", "matrices"))
        if chosen.remarks:  # some files mean their matrices as choices, and others as a sum
            way = f"'{name}[{chosen.place[0]}]'"
            raise FileError(name, f"it holds several matrices. Choose one, as in {way}.")
        matrix, all_bounds = chosen.hdu, _tables(hdus, "E_MIN")
        if not all_bounds:
            raise FileError(name, "it has no EBOUNDS extension.")
        bounds = all_bounds[tables.index(matrix) if len(all_bounds) == len(tables) else 0]
        grid, converted = _edges(matrix, ("ENERG_LO", "ENERG_HI"), name)
        channels, also = _edges(bounds, ("E_MIN", "E_MAX"), name)
        _require_grid(grid, name)
        unit = square_cm(matrix.columns["MATRIX"].unit, "MATRIX", name)
        rmf, emptied = _read_by_sherpa(matrix, bounds)
        first, remarks = _first_channel(rmf, matrix, bounds, name)
        says = {"FULL": True, "REDIST": False, "DETECTOR": False}
        says_area = says.get(keyword(matrix.header, "HDUCLAS3"), True if unit else None)

    used = rmf.n_chan > 0
    if (rmf.f_chan + rmf.n_chan)[used].max(initial=0) > first + rmf.detchans:
        raise FileError(name, "its matrix runs past its last channel.")
    if not np.isfinite(rmf.matrix).all():
        raise FileError(name, "it holds values that are not finite.")
    # Each group's and each element's place in the matrix says which energy it belongs to.
    of_group = np.repeat(np.arange(rmf.n_grp.size), rmf.n_grp.astype(np.intp))
    of_element = np.repeat(of_group, rmf.n_chan.astype(np.intp))
    values, starts = rmf.matrix * (unit or 1.0), np.where(used, rmf.f_chan, first)
    row_sum = float(np.percentile(np.bincount(of_element, values), 90))
    rows, groups, elements = slice(None), slice(None), slice(None)
    if falling := grid[0, 0] > grid[0, -1]:  # XSPEC's models would take these for wavelengths
        rows = slice(None, None, -1)
        groups, elements = (np.argsort(-each, kind="stable") for each in (of_group, of_element))  # type: ignore[assignment]
    made = type(rmf)(
        name,
        rmf.detchans,
        *grid[:, rows].copy(),
        rmf.n_grp[rows].copy(),
        starts[groups].astype(rmf.f_chan.dtype),
        rmf.n_chan[groups],
        values[elements],
        first,
        *channels,
        rmf.header,
        _LEAST_ENERGY,
    )
    changes = converted, also, emptied, falling, unit not in (None, 1), first != rmf.offset
    return Matrix(made, says_area, row_sum, remarks, any(changes) or not chosen.only)


def _read_by_sherpa(matrix: fits.BinTableHDU, bounds: fits.BinTableHDU) -> tuple[DataRMF, bool]:
    """Sherpa's reading of a matrix, and whether empty groups had to be hidden from it."""
    for hdu, title in ((matrix, "MATRIX"), (bounds, "EBOUNDS")):
        hdu.name = title
        for key in {key for key, value in hdu.header.items() if value is None}:
            hdu.header.remove(key, remove_all=True)  # Sherpa refuses a keyword with no value
    # Where MATRIX holds one number in a row, Sherpa would keep that of an empty group too.
    groups, sizes = matrix.data["N_GRP"], matrix.data["N_CHAN"]
    empty = np.array([n > 0 and not np.any(size) for n, size in zip(groups, sizes, strict=True)])
    groups[empty] = 0
    return read_rmf(fits.HDUList([fits.PrimaryHDU(), matrix, bounds])), bool(empty.any())


def _first_channel(
    rmf: DataRMF, matrix: fits.BinTableHDU, bounds: fits.BinTableHDU, name: str
) -> tuple[int, tuple[str, ...]]:
    """The number that F_CHAN gives the first channel, and any remark on that.

    TLMIN should say. A wrong choice would shift the whole spectrum by a channel.
    """
    starts, sizes = rmf.f_chan[rmf.n_chan > 0], rmf.n_chan[rmf.n_chan > 0]
    stated = (
        f"TLMIN{[n.upper() for n in matrix.columns.names].index('F_CHAN') + 1}" in matrix.header
    )
    if starts.min() == 0:
        wrong = stated and rmf.offset != 0
        return 0, (f"{name} uses channel 0 against its TLMIN, so F_CHAN counts from 0.",) * wrong
    if stated or bounds.data["CHANNEL"][0] != 0:
        return int(rmf.offset), ()
    if (starts + sizes).max() > rmf.detchans:
        return 1, ()
    return 0, (f"{name} has no TLMIN for F_CHAN, which is taken to count from 0.",)


@functools.lru_cache(maxsize=2)
def _load_arf(
    path: Path, name: str, part: Part, partner: tuple[int, int], stamp: tuple[int, ...]
) -> Area:
    def rows_of(hdu: fits.BinTableHDU) -> int:
        return len(hdu.data) if is_type2(hdu.data["SPECRESP"]) else 1

    with open_fits(path, name) as hdus:
        tables = _require_kind(hdus, "SPECRESP", "an ARF", name)
        chosen = choose(hdus, tables, name, part, ("an ARF", "ARFs"), rows_of, partner=partner)
        hdu = chosen.hdu
        row: int | slice = chosen.place[1] - 1 if is_type2(hdu.data["SPECRESP"]) else slice(None)
        grid, converted = _edges(hdu, ("ENERG_LO", "ENERG_HI"), name, row)
        unit = square_cm(hdu.columns["SPECRESP"].unit, "SPECRESP", name) or 1.0
        area = unit * np.ravel(hdu.data["SPECRESP"][row]).astype(np.float64)
        header = {key: hdu.header[key] for key in KEPT_KEYWORDS if hdu.header.get(key) is not None}
        _require_grid(grid, name)
        if not np.isfinite(area).all() or not area.max() > 0:
            raise FileError(name, "its effective area is not finite, or is nowhere above 0.")
        order = np.argsort(grid[0], kind="stable")
        arf = DataARF(name, *grid[:, order], area[order], header=header, ethresh=_LEAST_ENERGY)
    changes = converted, unit != 1, grid[0, 0] > grid[0, -1], isinstance(row, int), not chosen.only
    return Area(arf, chosen.remarks, any(changes))
