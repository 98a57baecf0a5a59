"""Choose one part of a file, in one way for spectra, backgrounds, ARFs and RMFs."""

from collections.abc import Callable
from typing import NamedTuple

from ..core import remedies
from ..core.messages import Message
from .extension import Extension
from .faults import FileError
from .header import plain_form
from .locate import Part


class Chosen(NamedTuple):
    """A part of a file.

    Attributes
    ----------
    place : tuple of int
        The number of the extension, and the row from 1.
    rows : int
        The rows of its extension, or 1 if that is of type I.
    remarks : tuple of str
        Any choice that was made for the user.
    only : bool
        Whether the file holds no other of its kind.
    """

    table: Extension
    place: tuple[int, int]
    rows: int
    remarks: tuple[str, ...]
    only: bool


def choose(
    tables: list[Extension],
    name: str,
    part: Part,
    kinds: tuple[str, str],
    rows_of: Callable[[Extension], int] = lambda _: 1,
    preferred: list[Extension] | None = None,
    partner: tuple[int, int] | None = None,
) -> Chosen:
    """The `part` among a file's `tables` of one kind, which `kinds` calls in singular and plural.

    With no part named, the first of the `preferred` is taken, and a table goes row by row with its
    spectrum, whose row and number of rows are `partner`. Where each table is one row, {N} counts
    tables.
    """
    (kind, plural), row, remarks = kinds, part.row, []
    found = preferred or tables
    if part.extension is not None:
        found = [table for table in tables if _is_named(table, part.extension)]
        if not found:
            known = ", ".join(f"[{table.position}]" for table in tables)
            raise FileError(name, f"its extension [{part.extension}] is not {kind}. Give {known}.")
    table, rows = found[0], rows_of(found[0])
    if rows == 1 and found[1:] and row is not None:
        if not 1 <= row <= len(found):
            raise FileError(name, f"there is no row {row}: the {plural} are 1 to {len(found)}.")
        table, row = found[row - 1], None
    elif found[1:]:
        remarks.append(
            f"{name} holds {len(found)} {plural}, and the first is used. Name one, as in "
            f"'{name}[{found[1].position}]'."
        )
    if row is None and rows > 1:
        if partner is None or partner[1] != rows:
            way = "Choose one with"
            if partner is None and plural == "spectra":
                way = Message(remedies.GIVE_ROW, "or")
            choices = f"'{name}{{N}}', from 1 to {rows}."
            raise FileError(name, Message(f"it holds {rows} {plural}.", way, choices))
        row = partner[0]
        remarks.append(f"{name} holds {rows} {plural}, and row {row} is used, as of the spectrum.")
    row = 1 if row is None else row
    if not 1 <= row <= rows:
        raise FileError(name, f"there is no row {row}: the {plural} are 1 to {rows}.")
    return Chosen(table, (table.position, row), rows, tuple(remarks), rows * len(tables) == 1)


def _is_named(table: Extension, text: str) -> bool:
    """Whether this is the extension that 2, EXTNAME, or EXTNAME,EXTVER means."""
    if text.isascii() and text.isdigit():
        return str(table.position) == (text.lstrip("0") or "0")
    name, _, version = (each.strip() for each in text.upper().partition(","))
    if name != table.header.word("EXTNAME"):
        return False
    return not version or plain_form(version) == plain_form(table.header.text("EXTVER") or "1")
