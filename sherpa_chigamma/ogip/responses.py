"""Read a spectrum's RMF and ARF, and check that they belong to it."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits
from sherpa.astro.data import DataARF, DataPHA, DataRMF
from sherpa.astro.io import read_arf, read_rmf

from ..core.warning import warn
from .fitsfile import FileError, keyword, open_fits
from .spectrum import describe

# The rows of a pure redistribution matrix sum to 1 at most, and an ARF in cm² is larger too.
_DIMENSIONLESS = 1.5
_UNITS = dict.fromkeys(("ENERG_LO", "ENERG_HI", "E_MIN", "E_MAX"), units.keV)
_UNITS |= dict.fromkeys(("SPECRESP", "MATRIX"), units.cm**2)


@dataclass(frozen=True)
class Matrix:
    """An RMF; whether the effective area is folded in; whether its first channel is a guess."""

    rmf: DataRMF
    has_area: bool
    guessed: bool


def load_rmf(path: Path, name: str) -> Matrix:
    """Read an RMF. The last few are kept, since a catalogue shares them."""
    return _load_rmf(path, name, _stamp(path))


def load_arf(path: Path, name: str) -> DataARF:
    """Read an ARF. The last few are kept."""
    return _load_arf(path, name, _stamp(path))


def _stamp(path: Path) -> tuple[int, ...]:
    found = path.stat() if path.exists() else None
    return (found.st_ino, found.st_mtime_ns, found.st_size) if found else ()


def _checked_tables(hdus: fits.HDUList, kind: str, name: str) -> list[fits.BinTableHDU]:
    """The tables of a file of this kind, whose units Sherpa would take on trust."""
    if describe(hdus) != kind:
        raise FileError(name, f"this is {describe(hdus)}, not {kind}.")
    tables = [hdu for hdu in hdus if hasattr(hdu, "columns")]
    for hdu in tables:
        for key in {key for key, value in hdu.header.items() if value is None}:
            hdu.header.remove(key, remove_all=True)  # Sherpa refuses a keyword with no value
        for column in hdu.columns:
            wanted = _UNITS.get(column.name.upper())
            found = units.Unit(column.unit or "", parse_strict="silent")
            if (
                wanted is not None
                and found.is_equivalent(wanted, units.spectral())
                and found != wanted
            ):
                raise FileError(
                    name, f"its {column.name} is in {found}, and OGIP's is in {wanted}."
                )
    return tables


@functools.lru_cache(maxsize=2)
def _load_rmf(path: Path, name: str, stamp: tuple[int, ...]) -> Matrix:
    with open_fits(path, name) as hdus:
        tables = _checked_tables(hdus, "an RMF", name)
        if sum("MATRIX" in map(str.upper, hdu.columns.names) for hdu in tables) > 1:
            raise FileError(name, "it holds several matrices, and Sherpa would use only the first.")
        for hdu in tables:
            hdu.name = keyword(hdu.header, "EXTNAME")
        rmf = read_rmf(hdus)
        rmf.name = name
        guessed = _number_channels(rmf, tables)
        if (rmf.f_chan + rmf.n_chan).max() > rmf.offset + rmf.detchans:
            raise FileError(name, "its matrix runs past its last channel.")
        if not all(np.isfinite(each).all() for each in (rmf.matrix, rmf.energ_lo, rmf.energ_hi)):
            raise FileError(name, "it holds values that are not finite.")
        if not ((rmf.energ_lo >= 0) & (rmf.energ_lo <= rmf.energ_hi)).all():
            raise FileError(name, "its energy bins are negative or out of order.")
        # Each element's place in the matrix says which energy it belongs to.
        energy = np.repeat(np.arange(rmf.n_grp.size), rmf.n_grp.astype(np.intp))
        sums = np.bincount(np.repeat(energy, rmf.n_chan.astype(np.intp)), rmf.matrix)
    return Matrix(rmf, bool(np.percentile(sums, 90) > _DIMENSIONLESS), guessed)


def _number_channels(rmf: DataRMF, tables: list[fits.BinTableHDU]) -> bool:
    """Settle whether F_CHAN counts from 0 or 1. Returns whether that had to be guessed.

    TLMIN should say. A wrong choice would shift the whole spectrum by a channel.
    """
    columns = {name.upper(): (hdu, i) for hdu in tables for i, name in enumerate(hdu.columns.names)}
    (matrix, position), (bounds, channel) = columns["F_CHAN"], columns["CHANNEL"]
    if rmf.f_chan.min() == 0:
        rmf.offset = 0
    elif f"TLMIN{position + 1}" not in matrix.header and bounds.data.field(channel)[0] == 0:
        rmf.offset = int((rmf.f_chan + rmf.n_chan).max() > rmf.detchans)
        return not rmf.offset
    return False


@functools.lru_cache(maxsize=2)
def _load_arf(path: Path, name: str, stamp: tuple[int, ...]) -> DataARF:
    with open_fits(path, name) as hdus:
        _checked_tables(hdus, "an ARF", name)
        arf = read_arf(hdus)
    arf.name = name
    if not np.isfinite(arf.specresp).all() or not arf.specresp.max() > 0:
        raise FileError(name, "its effective area is not finite, or is nowhere above 0.")
    return arf


def is_area(arf: DataARF) -> bool:
    """Whether an ARF is an area, and not a correction to a response that has one."""
    return bool(arf.specresp.max() > _DIMENSIONLESS)


def attach(data: DataPHA, rmf: DataRMF, arf: DataARF) -> None:
    """Give a spectrum its response, if their channels and energies match."""
    first, size = int(data.channel[0]), data.channel.size
    ours, theirs = (keyword(each.header, "TELESCOP") for each in (data, rmf))
    known = not {ours, theirs} & {"", "NONE", "UNKNOWN"}
    foreign = known and _mission(ours) != _mission(theirs)
    renumbered = first != rmf.offset
    if size != rmf.detchans or (renumbered and (foreign or {first, rmf.offset} != {0, 1})):
        raise ValueError(
            f"the spectrum has channels {first} to {first + size - 1}, but the response "
            f"{rmf.name} has {rmf.offset} to {rmf.offset + rmf.detchans - 1}. "
            "Give its own with --rmf."
        )
    if foreign:
        warn(f"The spectrum is from {ours}, but the response {rmf.name} is for {theirs}.")
    if renumbered:
        warn(
            f"The spectrum's channels start at {first} and the response's at {rmf.offset}. "
            "They were matched in order."
        )
        for each in (data, *map(data.get_background, data.background_ids)):
            each.channel = each.channel + (rmf.offset - first)
    if arf is not None and not (
        arf.energ_hi.shape == rmf.energ_hi.shape
        and np.allclose([arf.energ_lo, arf.energ_hi], [rmf.energ_lo, rmf.energ_hi], 1e-3, 1e-5)
    ):
        raise ValueError(f"the ARF {arf.name} and the RMF {rmf.name} have different energy bins.")
    data.set_response(arf, rmf)
    data.set_analysis("energy")


def _mission(telescope: str) -> str:
    old_names = {"AXAF": "CHANDRA", "ASTRO-D": "ASCA", "ASTRO-E2": "SUZAKU", "XTE": "RXTE"}
    return old_names.get(telescope, telescope)[:3]  # "XMM" is "XMM-NEWTON"
