"""A table of results, as ECSV, FITS or CSV."""

import json
import re
import sys
import warnings
import zlib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io.fits.verify import VerifyWarning
from astropy.table import MaskedColumn, Table

from .._version import __version__
from ..analysis.latex_tables import FOR_PRINT
from ..ogip.faults import FileError
from ..ogip.fitsfile import open_fits
from ..ogip.locate import given
from ..ogip.spectrum import describe
from ..output import printable, require_writable, whole_file
from .columns import Measure, closing_keys

FORMAT = 1

_FORMAT_KEYWORD = "CGTABLE"
_LONGEST_HEAD = 68  # characters that a FITS card holds
_FILE_COLUMNS = ("file", "files", "rmf", "arf", "background")

# How the tables of `fit` and `compare` begin, in every release. A catalogue that someone made from
# one, by adding columns at its end, is theirs.
_FIT_HEADS = f"status,.*,message(,({'|'.join(closing_keys())}))*".encode()
_HEADS = rb"file,(" + _FIT_HEADS + rb"|seed,.*,warnings(,abund,xsect(,atomdb)?)?)\r?\n"
_OURS = {
    ".csv": re.compile(_HEADS),
    ".ecsv": re.compile(rb"(?=(#.*\n)*?#.*sherpa-chigamma)(#.*\n)+" + _HEADS.replace(b",", b" ")),
    ".tex": re.compile(re.escape(FOR_PRINT.encode())),
    ".json": re.compile(rb'\{\s*"format": \d+,[^}]*"sherpa-chigamma"'),
}

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_FORMULA = re.compile(r"[=+\-@\s\"']")
_PLAIN_NUMBER = re.compile(r"[+-]\d+\.?\d*([eE][+-]?\d+)?")  # as a declination is
_NOT_TEXT = re.compile(r"(?i)([\d\s.,:/%$e+-]+|true|false|nan|[a-z]{3,9}[\s-]?\d{1,4})$")


def require_table_path(path: Path, inputs: Sequence[str], overwrite: bool) -> None:
    """Refuse a table's path before the fits are made, unless what it would replace may go."""
    files = [given(each, Path()).written for each in inputs]
    for each in (path, *([_beside(path)] if path.suffix.lower() == ".csv" else [])):
        require_writable(each, map(Path, files))
        if each.exists() and not each.is_file():
            raise ValueError(f"{each}: this is not a regular file.")
        if holds_anything(each) and not _is_ours(each) and not overwrite:
            raise ValueError(
                f"{each}: this file is not a table of results, so it is left alone. "
                "Give another name, or --overwrite."
            )


def holds_anything(path: Path) -> bool:
    """Whether replacing this file would lose something."""
    return path.exists() and path.stat().st_size > 0


def _beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _is_ours(path: Path) -> bool:
    if path.suffix.lower() != ".fits":
        with path.open("rb") as stream:
            return bool(_OURS[path.suffix.lower()].match(stream.read(2**20)))
    try:
        with open_fits(path, str(path)) as extensions:
            kind = describe(extensions)
            ours = any(each.header.label(_FORMAT_KEYWORD) for each in extensions[1:2])
    except FileError:
        return False
    if not ours and kind in ("a spectrum", "an RMF", "an ARF"):  # a header may name it as an input
        raise ValueError(f"{path}: this is {kind}, so it is left alone, with --overwrite too.")
    return ours


def write_table(
    path: Path, rows: Sequence[dict[str, Any]], options: dict[str, object], complete: bool = True
) -> None:
    """Write rows that have the same keys. None and NaN are missing values."""
    suffix = path.suffix.lower()
    table = Table(masked=False)
    for name in rows[0]:
        values = [row[name] for row in rows]
        unit = None
        if isinstance(values[0], Measure):
            unit = values[0].unit or None
            values = [each.number for each in values]
        if isinstance(values[0], str):
            table[_as_head(name, suffix)] = [_as_text(each, name, suffix) for each in values]
        else:
            missing = [each is None or each != each for each in values]
            whole = any(isinstance(each, int) for each in values)
            filled = np.where(missing, -1 if whole else np.nan, values).astype(
                int if whole else float
            )
            table[name] = MaskedColumn(filled, mask=missing, unit=unit)

    packages = {name: version(name) for name in ("sherpa", "astropy", "numpy", "scipy")}
    if "xspectrampoline" in sys.modules:
        packages["xspectrampoline"] = version("xspectrampoline")
    meta = {
        "format": FORMAT,
        "complete": complete,
        "versions": {"sherpa-chigamma": __version__, **packages},
        "options": json.loads(json.dumps(options)),
    }
    with whole_file(path) as target:
        if suffix == ".fits":
            table.meta = {_FORMAT_KEYWORD: FORMAT, "COMPLETE": complete, "EXTNAME": "RESULTS"}
            table.meta |= {key.upper(): json.dumps(meta[key]) for key in ("versions", "options")}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VerifyWarning)  # of a name that is not plain
                table.write(target, format="fits")
            return
        table.meta = meta
        with target.open("w", encoding="utf-8", newline="") as stream:
            table.write(stream, format=f"ascii{suffix}")
        if suffix == ".csv":  # comments would spoil it for a spreadsheet
            with whole_file(_beside(path)) as side:
                side.write_text(json.dumps(meta, indent=2) + "\n")


def _as_head(name: str, suffix: str) -> str:
    """The name of a column of text, which may be a user's."""
    head = _as_text(name, "", suffix)
    if suffix == ".fits" and len(head.replace("'", "''")) > _LONGEST_HEAD:
        return f"{head.replace(chr(39), '')[: _LONGEST_HEAD - 9]}_{zlib.crc32(head.encode()):08x}"
    return head


def _as_text(text: str, column: str, suffix: str) -> str:
    """Text that its reader will take as text, on one line."""
    if suffix == ".csv":
        if column in _FILE_COLUMNS and (_FORMULA.match(text) or _NOT_TEXT.match(text)):
            text = f"./{text}"  # still the path of the same file
        elif _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
            text = f"'{text}"
    if suffix != ".fits" and column == "file" and re.match(r"[#\s]", text):
        text = f"./{text}"  # it would be read as a comment, or trimmed
    return printable(text, ascii_only=suffix == ".fits")
