"""Keep what XSPEC's library prints off standard output. It prints there whatever its chatter."""

import ctypes
import functools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from sherpa.models import Model

from .parts import components

A = TypeVar("A")
T = TypeVar("T")

#: Sherpa's own XSPEC module, which CIAO has.
OWN_XSPEC = "sherpa.astro.xspec"


@contextmanager
def silenced() -> Iterator[int]:
    """Discard what goes to file descriptor 1. Gives a descriptor of the real output."""
    with suppress(AttributeError, ValueError):  # there may be no stream, or a closed one
        sys.stdout.flush()
    kept = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield kept
    finally:
        _c_library().fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def has_own_xspec(model: Model) -> bool:
    """Whether a model has a component of Sherpa's own XSPEC module."""
    own = sys.modules.get(OWN_XSPEC)
    return own is not None and any(isinstance(each, own.XSModel) for each in components(model))


def quietly(function: Callable[[A], T], model: Model) -> Callable[[A], T]:
    """A function that evaluates a model, with nothing printed by Sherpa's own XSPEC module."""
    if not has_own_xspec(model):
        return function

    def quiet(argument: A) -> T:
        with silenced():
            return function(argument)

    return quiet


@functools.cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)
