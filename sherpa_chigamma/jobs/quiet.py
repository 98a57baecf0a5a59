"""Do one spectrum's work so that all it has to say ends up in its own result."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from sherpa.utils.err import SherpaErr
from sherpa.utils.logging import SherpaVerbosity

from ..core.messages import message_of
from ..core.warning import ChiGammaWarning, listed, warn
from ..parallel import WorkerError
from ..sherpa.stat import QValueWarning
from .flags import in_flags


class _Blamed(ValueError):
    """An error that names its spectrum already."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Silence Sherpa's log. On leaving, the list holds each of our warnings once."""
    messages: list[str] = []
    with SherpaVerbosity("CRITICAL"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ChiGammaWarning)
        warnings.simplefilter("ignore", QValueWarning)  # no Q-value is ever shown
        try:
            yield messages
        finally:
            messages += dict.fromkeys(in_flags(message_of(each.message)) for each in caught)


@contextmanager
def naming() -> Iterator[Callable[[str], AbstractContextManager[None]]]:
    """Gives a block for each of several spectra, which puts its name before its error.

    On leaving, each warning is given once, after the names of the spectra that it is about.
    """
    files: dict[str, list[str]] = {}

    @contextmanager
    def about(file: str) -> Iterator[None]:
        try:
            with collected_warnings() as messages, blaming(file):
                yield
        finally:
            for message in messages:
                files.setdefault(message, []).append(file)

    try:
        yield about
    finally:
        for message, names in files.items():
            warn(
                "of some spectra",
                message if message.startswith(names[0]) else f"{listed(names)}: {message}",
            )


def one_line(error: Exception, file: str) -> str:
    """An error as one line that starts with the name of the spectrum."""
    if isinstance(error, _Blamed):
        return str(error)
    text = " ".join(in_flags(message_of(error)).removeprefix(f"{file}: ").splitlines())
    if isinstance(error, MemoryError):
        text = "there is not enough memory."
    elif not isinstance(error, ValueError | OSError | SherpaErr):
        text = f"unexpected {type(error).__name__}: {text}"
    return f"{file}: {text}"


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Turn any error of the block's into a `ValueError` of one line, unless a worker was lost."""
    try:
        yield
    except WorkerError:
        raise
    except Exception as error:
        raise _Blamed(one_line(error, file)) from error
