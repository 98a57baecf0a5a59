"""What the commands share of their output."""

from __future__ import annotations

import io
import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..core import progress
from ..inference.estimates import Estimate, each_note_once, interval_in_words, value_in_words
from ..output import printable, without_nan

if TYPE_CHECKING:
    from ..ogip.load import Used
    from ..xspec.library import Tables

# A rule under the heads, in ASCII for any terminal or log.
_RULE = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)


def _print(text: str, stream: TextIO) -> None:
    progress.clear()
    print(text, file=stream, flush=True)


def say(text: str = "") -> None:
    """Print a line of results."""
    _print(printable(text), sys.stdout)


def in_ascii(text: str) -> str:
    """A result in the words of the command's tables, which suit any terminal or log."""
    return text.replace("Δ", "Delta").replace("±", "+/-").replace("σ", " sigma")


def complain(text: str) -> None:
    """Print a line to standard error."""
    _print(printable(text), sys.stderr)


def show_json(record: Any) -> None:
    """Print one line of strict JSON, in which a number that is not finite is null."""
    _print(json.dumps(without_nan(record), allow_nan=False), sys.stdout)


def show_table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Print a table whose first column is text, and whose others are numbers."""
    table = Table(box=_RULE, pad_edge=False)
    for i, head in enumerate(heads):
        table.add_column(Text(head), justify="right" if i else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=200, color_system=None).print(table)  # so that no number is cut
    _print("\n".join(line.rstrip() for line in text.getvalue().splitlines()), sys.stdout)


def show_estimates(head: str, estimates: Mapping[str, Estimate]) -> None:
    """Print estimates that have intervals, by their labels, and then their notes."""
    percent = next(iter(estimates.values())).percent
    rows = [(name, value_in_words(x), interval_in_words(x)) for name, x in estimates.items()]
    show_table((head, "Value", f"{percent:.7g}% interval"), rows)
    for note in each_note_once({name: each.note for name, each in estimates.items()}):
        say(in_ascii(f"Note on {note}"))


def show_used(file: str, used: Used, has_counts: bool = True) -> None:
    """Say what went into a fit, or into a plan."""
    scale = "" if math.isnan(used.background_scale) else f", scale {used.background_scale:.4g}"
    left_out = f"{used.bad_channels} bad, {used.channels_out_of_range} out of range"
    for label, text in (
        ("Spectrum", file),
        ("Response", used.rmf),
        ("ARF", used.arf),
        ("Background", used.background + scale),
        ("Energy", f"{used.energy_lo:.4g} to {used.energy_hi:.4g} keV, the edges of the bins used"),
        ("Grouping", f"{used.grouping}: {used.bins} bins"),
        ("Channels", f"{used.channels} used; left out: {left_out}"),
    ):
        say(f"{label:<11}{text}")
    if has_counts:
        say(f"{'Counts':<11}{used.counts}, or {used.net_counts:.1f} net, in {used.exposure:.6g} s")


def show_tables(tables: Tables | None) -> None:
    """Say what XSPEC's models were computed with, if they depend on that."""
    if tables:
        say(f"{'Absorber':<11}{tables}")


def show_warnings(messages: Iterable[str]) -> None:
    """Print warnings with the results that they belong to."""
    for message in messages:
        say(f"Warning: {message}")
