"""The error for a file that cannot be used."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.messages import Message


class FileError(ValueError):
    """A file cannot be used. The message starts with its name."""

    def __init__(self, name: object, cause: str) -> None:
        super().__init__(Message(f"{name}:", cause))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Blame the file `name` for whatever astropy raises in the block.

    Keep the block to astropy's own calls, so that a fault of ours is never taken for damage.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # it raises every kind of error at a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise FileError(name, f"the file is damaged or cannot be read ({cause}).") from error
