"""The package's warning category, and warnings that point at the user's own line."""

import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

from . import progress
from .messages import Message

_MOST_NAMED = 6

_LIBRARIES = ("sherpa_chigamma", "sherpa", "astropy")


class ChiGammaWarning(UserWarning):
    """A result was computed, but something about it needs your attention."""


def warn(
    kind: str, /, *parts: str, category: type[ChiGammaWarning] = ChiGammaWarning, **fields: object
) -> None:
    """Issue a `Message` of this kind, as a warning that points at the user's own line of code."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and _is_library(frame):
        frame, level = frame.f_back, level + 1
    progress.clear()
    warnings.warn(category(Message(*parts, kind=kind, **fields)), stacklevel=level)


def _is_library(frame: FrameType) -> bool:
    # Sherpa's UI functions are generated from strings, and have no file.
    generated = os.path.basename(frame.f_code.co_filename) == "<string>"
    name = str(frame.f_globals.get("__name__", ""))
    return name.partition(".")[0] in _LIBRARIES or (generated and name != "__main__")


def listed(names: Sequence[str]) -> str:
    """Names as a sentence has them. Of very many, only the first are given."""
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[: _MOST_NAMED - 1])} and {len(names) - _MOST_NAMED + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
