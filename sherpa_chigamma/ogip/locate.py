"""Find the files that a user or a header names, and the parts of them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

_NO_FILE = ("", "none", "null")
# XSPEC's {row} and CFITSIO's [extension], in either order.
_PART = re.compile(r"(?:\{ *(\d{1,9}) *\}|\[([^\[\]]*)\])$")


class Part(NamedTuple):
    """The extension and the row of a file that were named, if any."""

    extension: str | None = None
    row: int | None = None

    def __str__(self) -> str:
        extension = "" if self.extension is None else f"[{self.extension}]"
        return extension + ("" if self.row is None else f"{{{self.row}}}")


@dataclass(frozen=True)
class Reference:
    """A file that was named, with the part that was named with it."""

    written: str
    path: Path | None
    part: Part = Part()  # noqa: RUF009
    moved: bool = False  # found beside the spectrum, not in the folder that was written


def is_none(text: str) -> bool:
    """Whether a file name says that there is no file."""
    return text.strip().lower() in _NO_FILE


def given(text: str, folder: Path) -> Reference:
    """A file named on the command line. It is taken as typed."""
    if (folder / text).exists():
        return Reference(text, folder / text)
    name, part = _split(text)
    return Reference(name, folder / name, part)


def named(text: str, spectrum: Path) -> Reference:
    """A file named in the header of `spectrum`: where it says, or else beside the spectrum.

    The letter case may differ, and a ".gz" may have been added or removed.
    """
    name, part = _split(text.strip())
    bare = PureWindowsPath(name).name  # takes both kinds of slash
    folders = dict.fromkeys((spectrum.parent, spectrum.resolve().parent))
    for candidate in dict.fromkeys((name, bare)):
        for folder in folders:
            if found := _like(folder / candidate):
                return Reference(text, found, part, moved=candidate != name)
    return Reference(text, None)


def _split(text: str) -> tuple[str, Part]:
    extension = row = None
    while (found := _PART.search(text)) and (row if found[1] else extension) is None:
        text = text[: found.start()]
        extension, row = (extension, int(found[1])) if found[1] else (found[2].strip(), row)
    return text, Part(extension, row)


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
