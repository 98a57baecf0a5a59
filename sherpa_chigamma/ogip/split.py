"""Add the matrices of an RMF that are parts of one response, and tell them from alternatives.

CAL/GEN/92-002 lets a response be split over extensions with different EXTVER: as a rule a narrow
core on fine energy bins, and broad wings on bins that are unions of those. Other files, such as
Fermi's, hold a whole response in each extension, and those must not be added.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core.poisson import ragged_range
from ..core.types import FloatArray
from .extension import Extension
from .faults import FileError
from .grids import same_energy
from .header import plain_form
from .matrix import DIMENSIONLESS, Matrix

#: The most elements in a sum of parts: 1 GiB of them.
MAX_ELEMENTS = 2**27

_WHOLE = 0.99  # a redistribution whose rows sum to this much lacks nothing
_ALL_PHOTONS = 1.05  # the most that the rows of a redistribution sum to, rounding allowed for

# Matrices that differ in one of these cards are for different data.
_OCCASIONS = {
    "times": ("RSP_NUM", "TSTART", "TSTOP"),
    "orders": ("ORDER", "TG_M", "RFLORDER", "TG_PART"),
    "detectors": ("INSTRUME", "DETNAM", "FILTER", "GRATING"),
}


class Alternatives(Exception):
    """Matrices are not parts of one response. The message goes on from "it holds 2 matrices"."""


def require_parts(tables: list[Extension]) -> None:
    """Raise `Alternatives` if their headers show that matrices are not parts of one response."""
    for occasion, keys in _OCCASIONS.items():
        for key in keys:
            if len({plain_form(table.header.text(key)) for table in tables} - {""}) > 1:
                raise Alternatives(f"for different {occasion} ({key})")
    versions = {table.header.whole_number("EXTVER") or 1 for table in tables}
    if len(versions) < len(tables):
        raise Alternatives("that no EXTVER marks as parts of one response")


def are_marked_as_parts(tables: list[Extension], chosen: Matrix) -> bool:
    """Whether a matrix that the user chose from `tables` seems to be only a part of a response."""
    try:
        require_parts(tables)
    except (Alternatives, FileError):
        return False
    return not _WHOLE <= chosen.row_sum <= DIMENSIONLESS


def added(parts: list[Matrix], name: str) -> Matrix:
    """The sum of the parts of a response. Each fine bin gets the row of the coarse bin it is in."""
    if len({(part.first_channel, part.elements.shape[1]) for part in parts}) > 1:
        raise Alternatives("on different channels")
    grid = _finest_grid(parts)
    repeats = [_repeat_rows(part.grid, grid) for part in parts]
    size = sum(
        (repeat @ np.diff(part.elements.indptr)).sum()
        for repeat, part in zip(repeats, parts, strict=True)
    )
    if size > MAX_ELEMENTS:
        raise FileError(
            name,
            f"the sum of its matrices would have {size:,.0f} elements, and the limit is "
            f"{MAX_ELEMENTS:,}. Make a response with fewer energies or narrower wings.",
        )
    elements = sum(repeat @ part.elements for repeat, part in zip(repeats, parts, strict=True))
    remarks = tuple(remark for part in parts for remark in part.remarks)
    total = replace(parts[0], grid=grid, elements=elements, remarks=remarks, altered=True)
    without_area = not total.says_area and max(part.row_sum for part in parts) <= DIMENSIONLESS
    if without_area and total.row_sum > _ALL_PHOTONS:
        raise Alternatives(f"that together would count each photon {total.row_sum:.2g} times")
    return total


def _finest_grid(parts: list[Matrix]) -> FloatArray:
    """The bins of the part that has the most, with any of the others' that lie beyond them."""
    grid, *others = sorted((part.grid for part in parts), key=np.size, reverse=True)
    for other in others:
        middles = other.mean(axis=0)
        below, above = middles < grid[0, 0], middles > grid[1, -1]
        grid = np.hstack([other[:, below], grid, other[:, above]])
    return grid


def _repeat_rows(coarse: FloatArray, fine: FloatArray) -> sparse.csr_array:
    """The matrix of 0s and 1s that gives each fine bin the row of the coarse bin that holds it."""
    middles = fine.mean(axis=0)
    firsts, ends = np.searchsorted(middles, coarse)  # of the fine bins in each coarse one
    if (ends <= firsts).any() or not same_energy(
        coarse, [fine[0, firsts], fine[1, ends - 1]]
    ).all():
        raise Alternatives("whose energy bins are not unions of the finest ones")
    places, _ = ragged_range(ends - firsts)
    rows = np.repeat(firsts, ends - firsts) + places
    columns = np.repeat(np.arange(firsts.size), ends - firsts)
    return sparse.csr_array((np.ones(rows.size), (rows, columns)), (middles.size, firsts.size))
