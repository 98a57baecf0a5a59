"""One line that says how long work is going, in a terminal or in a notebook.

It appears only after a few seconds, and is gone when the work ends.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 3.0  # seconds before it appears
_REFRESH = 0.25  # seconds


class _Line:
    """The line of one piece of work."""

    def __init__(self, is_shown: bool) -> None:
        self.stage = "Working"
        self.keeps_its_stage = False
        self._start = time.monotonic()
        self._due = self._start + (PATIENCE if is_shown else float("inf"))
        self._width = 0

    def refresh(self) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + _REFRESH
            self._write(f"{self.stage}, {now - self._start:.0f} s")

    def clear(self) -> None:
        if self._width:
            self._write("")
            self._due = 0.0

    def _write(self, text: str) -> None:
        # A notebook knows no code that erases a line, so spaces do that.
        sys.stderr.write(f"\r{text:<{self._width}}\r")
        sys.stderr.flush()
        self._width = len(text)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def watched() -> Iterator[_Line]:
    """A block of work that may be long. Inside another, it is a part of that."""
    if (line := _line.get()) is not None:
        yield line
        return
    with _using(_Line(_can_be_seen())) as line:
        yield line


@contextmanager
def as_one_step() -> Iterator[None]:
    """One task of many, whose own stages are not named."""
    with watched() as line:
        before, line.keeps_its_stage = line.keeps_its_stage, True
        try:
            yield
        finally:
            line.keeps_its_stage = before


def unseen() -> AbstractContextManager[_Line]:
    """The work of a worker, which may share a terminal with the line."""
    return _using(_Line(is_shown=False))


@contextmanager
def _using(line: _Line) -> Iterator[_Line]:
    token = _line.set(line)
    try:
        yield line
    finally:
        _line.reset(token)
        line.clear()


def _can_be_seen() -> bool:
    is_a_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_a_notebook or (sys.stderr is not None and sys.stderr.isatty())


def tick(stage: str | None = None) -> None:
    """Say that the work goes on, perhaps in a new stage."""
    if (line := _line.get()) is not None:
        if stage and not line.keeps_its_stage:
            line.stage = stage
        line.refresh()


def counted(items: Sequence[T], stage: str) -> Iterator[T]:
    """Each item, as a stage of its own."""
    for number, each in enumerate(items, start=1):
        tick(f"{stage}: {number} of {len(items)}")
        yield each


def share_done(stage: str, done: int, total: int, seconds: float) -> None:
    """Say how many like tasks are done after so many seconds, and how long the rest may take."""
    minutes_left = round(seconds * (total - done) / max(done, 1) / 60)
    left = f" (about {minutes_left} min left)" if minutes_left else ""
    tick(f"{stage}: {done} of {total}{left}")


def clear() -> None:
    """Make room for a message."""
    if (line := _line.get()) is not None:
        line.clear()
