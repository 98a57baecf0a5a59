"""Read an RMF or an ARF of CAL/GEN/92-002, in keV and cm², with energies that rise."""

import functools
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sherpa.astro.data import DataARF, DataRMF
from sherpa.utils.numeric_types import SherpaUInt

from ..core.types import FloatArray
from . import split
from .extension import Extension
from .faults import FileError
from .fitsfile import open_fits
from .grids import read_edges, read_grid
from .labels import LABELS, labels_of
from .locate import Part
from .matrix import Matrix, read_matrix
from .parts import choose
from .spectrum import describe, is_type2, rows_in
from .units import square_cm

_LEAST_ENERGY = 1e-10  # keV: Sherpa's stand-in for 0


@dataclass(frozen=True)
class Redistribution:
    """An RMF, which is the sum of `parts` matrices. The other attributes are as in `Matrix`."""

    rmf: DataRMF
    parts: int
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


def load_rmf(path: Path, name: str, part: Part) -> Redistribution:
    """Read an RMF. The last few are kept, since a catalogue shares them."""
    return _load_rmf(path, name, part, _stamp(path))


def load_arf(path: Path, name: str, part: Part, partner: tuple[int, int]) -> Area:
    """Read an ARF, for a spectrum of this row and number of rows. The last few are kept."""
    return _load_arf(path, name, part, partner, _stamp(path))


def _stamp(path: Path) -> tuple[int, ...]:
    found = path.stat() if path.exists() else None
    return (found.st_ino, found.st_mtime_ns, found.st_size) if found else ()


def _require_kind(
    extensions: list[Extension], column: str, kind: str, name: str
) -> list[Extension]:
    tables = [each for each in extensions if column in each.columns]
    if not tables:
        raise FileError(name, f"this is {describe(extensions)}, not {kind}.")
    return tables


@functools.lru_cache(maxsize=2)
def _load_rmf(path: Path, name: str, part: Part, stamp: tuple[int, ...]) -> Redistribution:
    with open_fits(path, name) as extensions:
        tables = _require_kind(extensions, "MATRIX", "an RMF", name)
        all_bounds = [each for each in extensions if "E_MIN" in each.columns]
        if not all_bounds:
            raise FileError(name, "it has no EBOUNDS extension.")
        if len(all_bounds) != len(tables):
            all_bounds = all_bounds[:1] * len(tables)
        bounds_of = dict(zip(tables, all_bounds, strict=True))

        chosen = choose(tables, name, part, ("an RMF's matrix", "matrices"))
        several = bool(chosen.remarks)  # and the user has not narrowed them down to one
        if several:
            matrix = _sum_of(bounds_of, name)
        else:
            matrix = read_matrix(chosen.table, bounds_of[chosen.table])
        remarks = matrix.remarks
        if not several and not chosen.only and split.are_marked_as_parts(tables, matrix):
            remarks += (
                f"The {len(tables)} matrices of {name} are marked as parts of one response. With "
                f"only {name}{part} the flux is too high: name no matrix, and they are added.",
            )
        channels, converted = read_edges(bounds_of[chosen.table], ("E_MIN", "E_MAX"))
        header = labels_of(chosen.table.header)
        if kind := chosen.table.header.word("HDUCLAS3"):
            header["HDUCLAS3"] = kind
    return Redistribution(
        _as_sherpas(matrix, channels, header, name),
        len(tables) if several else 1,
        matrix.says_area,
        matrix.row_sum,
        remarks,
        matrix.altered or converted or not chosen.only,
    )


def _sum_of(bounds_of: dict[Extension, Extension], name: str) -> Matrix:
    """The sum of a file's matrices, each of which is given with its EBOUNDS."""
    tables = list(bounds_of)
    try:
        split.require_parts(tables)
        return split.added([read_matrix(*pair) for pair in bounds_of.items()], name)
    except split.Alternatives as cause:
        raise FileError(
            name,
            f"it holds {len(tables)} matrices {cause}, so they are not added. Choose one, as in "
            f"'{name}[{tables[0].position}]'.",
        ) from None


def _as_sherpas(
    matrix: Matrix, channels: FloatArray, header: dict[str, object], name: str
) -> DataRMF:
    """A matrix in OGIP's packed form: each run of neighbouring channels in a row is a group."""
    elements = matrix.elements
    elements.sum_duplicates()  # which sorts each row too
    columns, row_starts = elements.indices, elements.indptr
    starts_group = np.diff(columns, prepend=columns[0] - 2) != 1
    starts_group[row_starts[row_starts < columns.size]] = True
    (firsts,) = np.nonzero(starts_group)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of an edge of 0, which is replaced
        return DataRMF(
            name,
            elements.shape[1],
            *matrix.grid,
            n_grp=np.diff(np.searchsorted(firsts, row_starts)).astype(SherpaUInt),
            f_chan=(columns[firsts] + matrix.first_channel).astype(SherpaUInt),
            n_chan=np.diff(firsts, append=columns.size).astype(SherpaUInt),
            matrix=elements.data,
            offset=matrix.first_channel,
            e_min=channels[0],
            e_max=channels[1],
            header=header,
            ethresh=_LEAST_ENERGY,
        )


@functools.lru_cache(maxsize=2)
def _load_arf(
    path: Path, name: str, part: Part, partner: tuple[int, int], stamp: tuple[int, ...]
) -> Area:
    with open_fits(path, name) as extensions:
        tables = _require_kind(extensions, "SPECRESP", "an ARF", name)
        chosen = choose(
            tables,
            name,
            part,
            ("an ARF", "ARFs"),
            lambda table: rows_in(table.column("SPECRESP")),
            partner=partner,
        )
        table = chosen.table
        in_rows = is_type2(table.column("SPECRESP"))
        row: int | slice = chosen.place[1] - 1 if in_rows else slice(None)
        grid, converted = read_grid(table, row)
        unit = square_cm(table.unit("SPECRESP"), "SPECRESP", name) or 1.0
        area = unit * table.numbers("SPECRESP", row)
        if area.size != grid.shape[1]:
            raise FileError(name, "its column SPECRESP does not hold one area for each energy.")
        if not np.isfinite(area).all() or not area.max() > 0:
            raise FileError(name, "its effective area is not finite, or is nowhere above 0.")
        header = labels_of(table.header)
        if in_rows:  # each row has its own order
            own = set(LABELS) & set(table.columns)
            header |= {key: str(table.column(key)[row]).strip() for key in own}
        order = np.argsort(grid[0], kind="stable")
        arf = DataARF(name, *grid[:, order], area[order], header=header, ethresh=_LEAST_ENERGY)
    changes = converted, unit != 1, grid[0, 0] > grid[0, -1], in_rows, not chosen.only
    return Area(arf, chosen.remarks, any(changes))
