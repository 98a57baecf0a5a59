"""Write a response as CAL/GEN/92-002 defines it, by astropy, whatever back end Sherpa has."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataARF, DataPHA, DataRMF

from .labels import UNLABELLED, typed_labels


def write_response(role: str, data: DataPHA, path: Path) -> None:
    """Write the "arf" or the "rmf" of a spectrum, as it is used."""
    arf, rmf = data.get_response()
    if role == "arf":
        tables = [_area(arf)]
    else:
        tables = [_matrix(rmf, rmf if arf is None else arf), _bounds(rmf)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path, checksum=True)


def _area(arf: DataARF) -> fits.BinTableHDU:
    columns = [*_energies(arf), fits.Column("SPECRESP", "D", "cm**2", array=arf.specresp)]
    return _table("SPECRESP", columns, arf, HDUCLAS2="SPECRESP", HDUVERS="1.1.0")


def _matrix(rmf: DataRMF, grid: DataRMF | DataARF) -> fits.BinTableHDU:
    groups = np.asarray(rmf.n_grp, dtype=np.int32)
    group_ends = np.cumsum(groups)[:-1]
    value_ends = np.append(0, np.cumsum(rmf.n_chan, dtype=np.intp))[group_ends]
    columns = [
        *_energies(grid),
        fits.Column("N_GRP", "J", array=groups),
        fits.Column("F_CHAN", "PJ()", array=np.split(rmf.f_chan.astype(np.int32), group_ends)),
        fits.Column("N_CHAN", "PJ()", array=np.split(rmf.n_chan.astype(np.int32), group_ends)),
        fits.Column("MATRIX", "PD()", array=np.split(rmf.matrix, value_ends)),
    ]
    first = int(rmf.offset)
    cards = {"DETCHANS": rmf.detchans, "TLMIN4": first, "TLMAX4": first + rmf.detchans - 1}
    cards |= {"NUMGRP": rmf.n_chan.size, "NUMELT": rmf.matrix.size}
    if kind := rmf.header.get("HDUCLAS3"):
        cards["HDUCLAS3"] = kind
    return _table("MATRIX", columns, rmf, HDUCLAS2="RSP_MATRIX", HDUVERS="1.3.0", **cards)


def _bounds(rmf: DataRMF) -> fits.BinTableHDU:
    columns = [
        fits.Column("CHANNEL", "J", array=int(rmf.offset) + np.arange(rmf.detchans)),
        fits.Column("E_MIN", "D", "keV", array=rmf.e_min),
        fits.Column("E_MAX", "D", "keV", array=rmf.e_max),
    ]
    return _table(
        "EBOUNDS", columns, rmf, HDUCLAS2="EBOUNDS", HDUVERS="1.2.0", DETCHANS=rmf.detchans
    )


def _energies(grid: DataRMF | DataARF) -> list[fits.Column]:
    return [
        fits.Column("ENERG_LO", "D", "keV", array=grid.energ_lo),
        fits.Column("ENERG_HI", "D", "keV", array=grid.energ_hi),
    ]


def _table(
    name: str, columns: list[fits.Column], response: DataRMF | DataARF, **cards: object
) -> fits.BinTableHDU:
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.update(UNLABELLED | typed_labels(response.header))
    table.header.update(HDUCLASS="OGIP", HDUCLAS1="RESPONSE", **cards)
    return table
