"""Read one MATRIX extension of an RMF, as CAL/GEN/92-002 defines it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import FloatArray, IntArray
from .extension import Extension
from .faults import FileError
from .grids import read_grid
from .units import square_cm

#: The rows of a pure redistribution matrix sum to 1 at most, and an ARF in cm² is larger too.
DIMENSIONLESS = 1.5

_HAS_AREA = {"FULL": True, "REDIST": False, "DETECTOR": False}  # by HDUCLAS3


@dataclass(frozen=True)
class Matrix:
    """The response to each bin of energy.

    Attributes
    ----------
    grid : ndarray
        The lower and the upper edges of the bins, which rise, in keV.
    elements : scipy.sparse.csr_array
        A row for each energy and a column for each channel.
    first_channel : int
        The number of the first channel.
    says_area : bool or None
        Whether the header says that the effective area is folded in; None if it does not say.
    altered : bool
        Whether a program that reads the file plainly would get another matrix.
    """

    grid: FloatArray
    elements: sparse.csr_array
    first_channel: int
    says_area: bool | None
    remarks: tuple[str, ...]
    altered: bool

    @property
    def row_sum(self) -> float:
        """A typical sum of a row, which is at most 1 without an area."""
        sums = self.elements.sum(axis=1)
        return float(np.percentile(sums[: np.flatnonzero(sums).max(initial=0) + 1], 90))


def read_matrix(table: Extension, bounds: Extension) -> Matrix:
    """Read a MATRIX extension, whose channels are those of the EBOUNDS extension `bounds`."""
    grid, converted = read_grid(table)
    channels = bounds.numbers("E_MIN").size
    if (stated := table.header.whole_number("DETCHANS")) not in (None, channels):
        raise FileError(table.name, f"DETCHANS is {stated}, but EBOUNDS has {channels} channels.")

    groups = table.numbers("N_GRP").astype(np.intp)
    if groups.size != grid.shape[1]:
        raise FileError(table.name, "its column N_GRP does not hold one number for each energy.")
    starts = _leading_values(table, "F_CHAN", groups).astype(np.intp)
    sizes = _leading_values(table, "N_CHAN", groups).astype(np.intp)
    if not sizes.any() or min(starts[sizes != 0].min(), sizes.min()) < 0:
        raise FileError(table.name, "its matrix is empty, or has a negative F_CHAN or N_CHAN.")
    row_of_group = np.repeat(np.arange(groups.size), groups)
    row_sizes = np.bincount(row_of_group, sizes, groups.size).astype(np.intp)
    values = _leading_values(table, "MATRIX", row_sizes)
    if not np.isfinite(values).all():
        raise FileError(table.name, "it holds values that are not finite.")

    has_empty_groups = bool((sizes == 0).any())
    starts, sizes = starts[sizes > 0], sizes[sizes > 0]
    stated_first = _stated_first_channel(table, bounds)
    first, remarks = _first_channel(table, bounds, starts, sizes, channels)
    if starts.min() < first or (starts + sizes).max() > first + channels:
        raise FileError(table.name, "its matrix runs past its last channel, or its first.")
    before_group = np.cumsum(sizes) - sizes
    columns = np.repeat(starts - first - before_group, sizes) + np.arange(values.size)
    unit = square_cm(table.unit("MATRIX"), "MATRIX", table.name)
    elements = sparse.csr_array(
        (values * (unit or 1.0), columns, np.append(0, np.cumsum(row_sizes))),
        shape=(groups.size, channels),
    )

    falling = bool(grid[0, 0] > grid[0, -1])
    if falling:  # XSPEC's models would take these for wavelengths
        grid, elements = grid[:, ::-1].copy(), elements[::-1]
    says_area = _HAS_AREA.get(table.header.word("HDUCLAS3"), True if unit else None)
    changes = converted, falling, has_empty_groups, unit not in (None, 1), first != stated_first
    return Matrix(grid, elements, first, says_area, remarks, any(changes))


def _leading_values(table: Extension, column: str, lengths: IntArray) -> FloatArray:
    """The first `lengths[i]` numbers of each cell i of a column, end to end."""
    cells = table.column(column)
    if cells.dtype == object:
        held = np.array([np.size(cell) for cell in cells])
    else:
        cells = cells.reshape(len(cells), -1)
        held = np.full(len(cells), cells.shape[1])
    if cells.dtype.kind in "SU" or (lengths < 0).any() or (lengths > held).any():
        raise FileError(table.name, f"its column {column} lacks numbers that its groups need.")
    rows = [cell[:length] for cell, length in zip(cells, lengths.tolist(), strict=True)]
    return np.concatenate(rows, dtype=np.float64)


def _stated_first_channel(table: Extension, bounds: Extension) -> int:
    """The first channel by TLMIN: that of F_CHAN, or else that of EBOUNDS, or else 1."""
    first = table.header.whole_number(table.card_of("F_CHAN", "TLMIN"))
    if first is None:
        first = bounds.header.whole_number(bounds.card_of("CHANNEL", "TLMIN"))
    return 1 if first is None else first


def _first_channel(
    table: Extension, bounds: Extension, starts: IntArray, sizes: IntArray, channels: int
) -> tuple[int, tuple[str, ...]]:
    """The number that F_CHAN gives the first channel, and any remark on that.

    TLMIN should say. A wrong choice would shift the whole spectrum by a channel.
    """
    stated = table.header.whole_number(table.card_of("F_CHAN", "TLMIN"))
    if starts.min() == 0:
        if stated in (None, 0):
            return 0, ()
        return 0, (f"{table.name} uses channel 0 against its TLMIN, so F_CHAN counts from 0.",)
    if stated is not None or bounds.numbers("CHANNEL")[0] != 0:
        return _stated_first_channel(table, bounds), ()
    if (starts + sizes).max() > channels:
        return 1, ()
    return 0, (
        f"{table.name} has no TLMIN for F_CHAN, which is taken to count from 0. If that is wrong, "
        "every energy is off by one channel, so check a line whose energy you know.",
    )
