"""Read a user's table as cells of text: CSV or TSV as people save them, ECSV, or FITS."""

import codecs
import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table
from astropy.units import Unit, UnitBase, UnitsWarning

from ..ogip.faults import FileError
from ..ogip.fitsfile import open_fits
from .faults import SheetError

MOST_ROWS = 1_000_000
MOST_BYTES = 2**28

#: The column by which the header is known.
KEY = "file"

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 200
_MOST_HEAD_LINES = 20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FITS = (b"SIMPLE  =", b"\x1f\x8b")
# A space that does not break is a space. Marks of order, of direction and of the end are nothing.
_INVISIBLE = str.maketrans("\xa0", " ", "\ufeff\u200b\u200e\u200f\x1a")


class Row(NamedTuple):
    """Where a row stands, as in "line 3", and its cells."""

    place: str
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A table's heads and its rows that are not empty, without spaces around any cell.

    Only ECSV and FITS have `units`, by the column's number, and only plain text a `delimiter`.
    """

    heads: Row
    rows: list[Row]
    delimiter: str | None = None
    units: dict[int, UnitBase] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


def read_sheet(path: Path) -> Sheet:
    """The table in a file, whose kind is told by its contents."""
    if not path.is_file():
        raise SheetError("this is no regular file." if path.exists() else "there is no such file.")
    if path.stat().st_size > MOST_BYTES:
        raise SheetError(f"it is larger than the limit of {MOST_BYTES // 2**20} MiB.")
    raw = path.read_bytes()
    if raw.startswith(_WORKBOOKS):
        raise SheetError("this is a spreadsheet's own file. Save it as CSV.")
    if raw.startswith(_FITS):
        return _of_table(_fits_table(path))
    text, remarks = _decoded(raw)
    _require_few_rows(max(text.count("\n"), text.count("\r")) - _MOST_TITLE_LINES)
    text = text.translate(_INVISIBLE)
    if text.lstrip().startswith("# %ECSV"):
        return _of_table(_ecsv_table(text))
    return _of_text(text, remarks)


def _require_few_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise SheetError(f"it has more than the limit of {MOST_ROWS:,} rows. Split it.")


def _decoded(raw: bytes) -> tuple[str, tuple[str, ...]]:
    """The text, and a remark if its encoding is a guess."""
    encoding = json.detect_encoding(raw)  # any form of Unicode, with or without its mark
    if encoding == "utf-8" and raw[3:4] == b"\0":  # it looks only at the first letter
        encoding = "utf-16-le"
    try:
        return raw.decode(encoding), ()
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise SheetError(f"it starts as {encoding.upper()} text, but is damaged.") from None
    remark = "It is not UTF-8, so its accented letters are taken as Windows-1252's."
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), (remark,)


def _of_text(text: str, remarks: tuple[str, ...]) -> Sheet:
    lines = list(io.StringIO(text, newline=""))
    number, last, delimiter, heads = _header(lines)
    rows = []
    for row in _records("".join(lines[last:]), delimiter, last):
        is_header_again = [each.lower() for each in row.cells] == [each.lower() for each in heads]
        if any(row.cells) and not is_header_again:
            rows.append(row)
    _require_few_rows(len(rows))
    return Sheet(Row(f"line {number}", heads), rows, delimiter, remarks=remarks)


def _header(lines: list[str]) -> tuple[int, int, str, list[str]]:
    """The first and last line of the first record with a cell "file"; its delimiter and cells."""
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        # A head in quotes may hold line breaks.
        record = [line.lstrip("# "), *lines[start + 1 : start + _MOST_HEAD_LINES]]
        splits = {}
        for delimiter in _DELIMITERS:
            reader = csv.reader(record, delimiter=delimiter, skipinitialspace=True)
            with suppress(csv.Error):
                cells = [each.strip() for each in next(reader)]
                if KEY in map(str.lower, cells):
                    splits[delimiter] = start + reader.line_num, cells
        if splits:
            delimiter = max(splits, key=lambda each: len(splits[each][1]))
            last, cells = splits[delimiter]
            return start + 1, last, delimiter, cells
    raise SheetError(
        f"no line at its top has a column '{KEY}'. It needs a header such as 'file,redshift', "
        "with commas, semicolons or tabs between the columns."
    )


def _records(text: str, delimiter: str, lines_before: int) -> Iterator[Row]:
    """The rows after the header, without lines of comment."""
    # A strict reader notices a quote that is never closed, but would refuse a space after one.
    # A cell in quotes is matched whole, so nothing inside it is taken for a comment or for its end.
    ends = rf"{re.escape(delimiter)}\r\n"
    quoted = rf'(?<![^{ends}])( *+"(?:[^"]++|"")*+")(?: +(?![^{ends}]))?'
    comment = r"(?<![^\r\n])#(?=[\s#])[^\r\n]*"
    stream = io.StringIO(re.sub(f"{quoted}|{comment}", r"\1", text), newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        place = f"line {lines_before + reader.line_num + 1}"
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            raise SheetError(
                f"{place}: a quote is not closed, or is misplaced ({error})."
            ) from None
        yield Row(place, [each.strip() for each in cells])


def _fits_table(path: Path) -> Table:
    try:
        with open_fits(path, str(path)) as extensions:
            tables = [each for each in extensions if KEY.upper() in each.columns]
            if not tables:
                raise SheetError(f"none of its extensions has a column '{KEY}'.")
            _require_few_rows(tables[0].header.whole_number("NAXIS2") or 0)
        with warnings.catch_warnings(), fits.open(path, memmap=False) as opened:
            warnings.simplefilter("ignore", UnitsWarning)
            extension = opened[tables[0].position]
            if isinstance(extension, fits.TableHDU):
                return _ascii_table(extension)
            return Table.read(extension)
    except FileError as error:
        raise SheetError(str(error).removeprefix(f"{path}: ")) from None


def _ascii_table(extension: fits.TableHDU) -> Table:
    """Each cell as the text that it is in the file. One that equals its TNULLn is empty."""
    table = Table()
    for column in extension.columns:
        cells = np.char.strip(np.asarray(extension.data)[column.name])
        is_null = cells == str(column.null).strip().encode() if column.null is not None else False
        if not column.format.startswith("A"):  # a number may have a scale, and D for an exponent
            cells = np.where(cells == b"", "", extension.data[column.name].astype(str))
        unit = Unit(column.unit, format="fits", parse_strict="silent") if column.unit else None
        table[column.name] = MaskedColumn(cells, mask=is_null, unit=unit)
    return table


def _ecsv_table(text: str) -> Table:
    try:
        return Table.read(text.lstrip().splitlines(), format="ascii.ecsv")
    except (ValueError, KeyError, TypeError) as error:
        raise SheetError(f"it is no sound ECSV file: {' '.join(str(error).split())}") from None


def _of_table(table: Table) -> Sheet:
    _require_few_rows(len(table))
    columns = list(table.itercols())
    cells = zip(*map(_as_text, columns), strict=True)
    rows = [Row(f"row {i}", list(each)) for i, each in enumerate(cells, start=1) if any(each)]
    known = {k: each.unit for k, each in enumerate(columns) if getattr(each, "unit", None)}
    return Sheet(Row("the header", [name.strip() for name in table.colnames]), rows, units=known)


def _as_text(column: Column) -> list[str]:
    """Numbers keep all their digits and no more. What is masked or NaN is empty."""
    values = np.asarray(column)
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    missing = np.ma.getmaskarray(column) if isinstance(column, Column) else np.zeros(values.shape)
    if values.dtype.kind == "f":
        missing = np.logical_or(missing, np.isnan(values))
    pairs = zip(values, missing, strict=True)
    # In FITS a NUL ends a text, and anything may follow it.
    return ["" if gone.all() else str(value).partition("\0")[0].strip() for value, gone in pairs]
