"""One extension of a FITS file: its header and, if it is a table, its columns."""

import re
from functools import cached_property

import numpy as np
from astropy.io import fits

from ..core.types import AnyArray, FloatArray
from .faults import FileError, reading
from .header import Header

# astropy parses all these cards as soon as one column is read.
_NEEDED_TEXTS = re.compile(r"(TTYPE|TFORM|TDIM)\d+")
_NEEDED_NUMBERS = re.compile(r"(TSCAL|TZERO|TBCOL)\d+|THEAP|TFIELDS")
_DESCRIPTIONS = re.compile(r"(TUNIT|TNULL|TDISP|TCTYP|TCUNI|TCRPX|TCRVL|TCDLT|TRPOS)\d+")


class Extension:
    """The extension at `position`, from 0, in the file `name`."""

    def __init__(self, hdu: fits.PrimaryHDU | fits.BinTableHDU, position: int, name: str) -> None:
        self._hdu = hdu
        self.position = position
        self.name = name
        self.is_table = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        self.is_image = isinstance(hdu, fits.PrimaryHDU | fits.ImageHDU) and bool(hdu.shape)

    @cached_property
    def header(self) -> Header:
        """Its header."""
        with reading(self.name):
            cards = self._hdu.header
        return Header(cards, self.name)

    @cached_property
    def columns(self) -> list[str]:
        """The names of its columns, in upper case."""
        if not self.is_table:
            if self.position > 0 and self.header.word("XTENSION") in ("BINTABLE", "TABLE"):
                raise FileError(self.name, "its header card XTENSION is not in its standard form.")
            return []
        size = self.header.whole_number("TFIELDS") or 0
        return [self.header.word(f"TTYPE{k + 1}") for k in range(size)]

    def card_of(self, column: str, stem: str) -> str:
        """The keyword of one of a column's own cards, such as TLMIN4."""
        return f"{stem}{self._index(column) + 1}"

    def unit(self, column: str) -> str:
        """A column's unit, as it is written."""
        return self.header.text(self.card_of(column, "TUNIT"))

    def column(self, column: str) -> AnyArray:
        """A column's values. If its cells differ in length, it is an array of arrays."""
        index = self._index(column)
        table = self._table
        with reading(self.name):
            return np.asarray(table.field(index))

    def numbers(self, column: str, row: int | slice = slice(None)) -> FloatArray:
        """The numbers in a column, or in one of its cells, as one row."""
        values = self.column(column)[row]
        try:
            return np.ravel(values).astype(np.float64)
        except ValueError:
            raise FileError(self.name, f"its column {column} does not hold numbers.") from None

    def _index(self, column: str) -> int:
        if column not in self.columns:
            raise FileError(self.name, f"its extension [{self.position}] has no column {column}.")
        return self.columns.index(column)

    @cached_property
    def _table(self) -> fits.FITS_rec:
        header = self.header
        for key in header.keys(_NEEDED_TEXTS):
            header.restate(key, header.value(key))
        for key in header.keys(_NEEDED_NUMBERS):
            number = header.number(key)
            header.restate(key, int(number) if number and number.is_integer() else number)
        for key in header.keys(_DESCRIPTIONS):
            if header.is_broken(key):
                header.hide(key)
        with reading(self.name):
            return self._hdu.data
