"""The energy bins of a response."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import BoolArray, FloatArray
from .extension import Extension
from .faults import FileError
from .units import in_kev

_ALL_ROWS = slice(None)


def read_edges(
    table: Extension, columns: tuple[str, str], row: int | slice = _ALL_ROWS
) -> tuple[FloatArray, bool]:
    """The lower and the upper edges in keV, and whether they were converted."""
    stored = [table.numbers(column, row) for column in columns]
    if not 0 < stored[0].size == stored[1].size:
        raise FileError(table.name, f"its {' and '.join(columns)} are empty, or differ in length.")
    edges = np.array(
        [
            in_kev(values, table.unit(column), column, table.name)
            for values, column in zip(stored, columns, strict=True)
        ]
    )
    if np.array_equal(edges, stored):
        return edges, False
    return np.sort(edges, axis=0), True  # wavelengths run the other way


def read_grid(table: Extension, row: int | slice = _ALL_ROWS) -> tuple[FloatArray, bool]:
    """`read_edges` of the photons' energies, which must be sound."""
    edges, converted = read_edges(table, ("ENERG_LO", "ENERG_HI"), row)
    if not np.isfinite(edges).all():
        raise FileError(table.name, "it holds values that are not finite.")
    if not ((edges[0] >= 0) & (edges[0] <= edges[1])).all():
        raise FileError(table.name, "its energy bins are negative or out of order.")
    return edges, converted


def same_energy(first: ArrayLike, second: ArrayLike) -> BoolArray:
    """Whether edges in keV are the same, but for the few digits that some files keep."""
    return np.asarray(np.isclose(first, second, rtol=1e-3, atol=1e-5))
