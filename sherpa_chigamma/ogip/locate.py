"""Find the files that a spectrum's header names."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

_NO_FILE = ("", "none", "null")
_ROW = re.compile(r"\{(\d+)\}$")  # XSPEC's form
_EXTENSION = re.compile(r"\[([^\]]*)\]$")  # CFITSIO's form


@dataclass(frozen=True)
class Reference:
    """A file that was named, with the row or the extension named with it."""

    written: str
    path: Path | None
    row: int | None = None
    extension: str | None = None
    moved: bool = False  # found beside the spectrum, not in the folder that was written


def is_none(text: str) -> bool:
    """Whether a file name says that there is no file."""
    return text.strip().lower() in _NO_FILE


def given(text: str, folder: Path) -> Reference:
    """A file named on the command line. It is taken as typed."""
    if (folder / text).exists():
        return Reference(text, folder / text)
    name, row, extension = _split(text)
    return Reference(name, folder / name, row, extension)


def named(text: str, spectrum: Path) -> Reference:
    """A file named in the header of `spectrum`: where it says, or else beside the spectrum.

    The letter case may differ, and a ".gz" may have been added or removed.
    """
    name, row, extension = _split(text.strip())
    bare = PureWindowsPath(name).name  # takes both kinds of slash
    folders = dict.fromkeys((spectrum.parent, spectrum.resolve().parent))
    for candidate in dict.fromkeys((name, bare)):
        for folder in folders:
            if found := _like(folder / candidate):
                return Reference(text, found, row, extension, moved=candidate != name)
    return Reference(text, None)


def _split(text: str) -> tuple[str, int | None, str | None]:
    row = _ROW.search(text)
    text = _ROW.sub("", text)
    extension = _EXTENSION.search(text)
    return _EXTENSION.sub("", text), int(row[1]) if row else None, extension and extension[1]


def _like(path: Path) -> Path | None:
    names = [path.name, f"{path.name}.gz", re.sub(r"(?i)\.gz$", "", path.name)]
    for name in names:
        if os.path.isfile(path.parent / name):
            return path.parent / name
    try:
        present = sorted(os.listdir(path.parent))
    except (OSError, ValueError):
        return None
    for name in names:
        matches = [each for each in present if each.lower() == name.lower()]
        if len(matches) > 1:
            raise ValueError(
                f"the header names {path.name}, which could be {' or '.join(matches)}."
            )
        if matches and (path.parent / matches[0]).is_file():
            return path.parent / matches[0]
    return None
