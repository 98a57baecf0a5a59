"""HEASoft's library of XSPEC models, as the package xspectrampoline ships it."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.types import FloatArray
from ..sherpa.chatter import silenced
from ..sherpa.expressions import is_absorption_line, past_the_line
from .offered import OFFERED, UNTABLED

if TYPE_CHECKING:
    from sherpa.astro.utils.xspec import ModelDefinition

CROSS_SECTIONS = ("vern", "bcmc", "obcm")

_LOCK = threading.RLock()  # two threads in the library crash it


class XspecError(ValueError):
    """An XSPEC model or table cannot be had."""


class Tables(NamedTuple):
    """The names of the abundances and of the cross-sections; and in a result, AtomDB's version."""

    abund: str = "angr"
    xsect: str = "vern"
    atomdb: str = ""

    def __str__(self) -> str:
        text = f"abundances {self.abund}, cross-sections {self.xsect}"
        return f"{text}, AtomDB {self.atomdb}" if self.atomdb else text


class _Library(NamedTuple):
    handle: Any
    folder: Path


@contextmanager
def _alone_and_silent() -> Iterator[None]:
    with _LOCK, silenced():
        yield


@contextmanager
def _variable(name: str, value: str | None) -> Iterator[None]:
    """Set or remove a variable of the environment for a block."""
    theirs = os.environ.pop(name, None)
    os.environ.update({} if value is None else {name: value})
    try:
        yield
    finally:
        os.environ.pop(name, None)
        os.environ.update({} if theirs is None else {name: theirs})


@functools.cache
def _library() -> _Library:
    # HEADAS would send the package to another library, which may be absent or differ.
    with _alone_and_silent(), _variable("HEADAS", None):
        try:
            import xspectrampoline
        except ImportError:
            raise XspecError(
                "XSPEC's models need the extra 'xspec' (Linux x86-64 or macOS): run "
                "pip install xspectrampoline, or use CIAO's Sherpa."
            ) from None
        folder = Path(xspectrampoline.get_HEADAS()) / "spectral" / "manager"
        return _Library(xspectrampoline.get_libraries(), folder)


def start_again(functions: ctypes.CDLL, folder: str) -> None:
    """Give a library another folder of model data, which it takes only as it starts."""
    with _variable("XSPEC_MDATA_DIR", f"{folder}/"):
        functions.FNINIT()


@contextmanager
def reading(folder: str, root: str) -> Iterator[None]:
    """Make the plasmas read this folder, and AtomDB's files that start with `root`.

    Given only a version, the library can keep the files that it has read before.
    """
    library = _library()
    functions = library.handle.lib_xs_functions
    functions.FGMODF.restype = ctypes.c_char_p
    with _LOCK:
        if os.fsdecode(functions.FGMODF()) != f"{folder}/":
            with silenced(), _variable("HEADAS", str(library.folder.parents[1])):
                start_again(functions, folder)
        functions.FPMSTR(b"APECROOT", os.fsencode(root))
        yield


@functools.cache
def definitions() -> dict[str, ModelDefinition]:
    """The library's own description of each of its models, by the name in lower case."""
    try:
        from sherpa.astro.utils.xspec import parse_xspec_model_description
    except ImportError:
        raise XspecError(
            "The extra 'xspec' needs sherpa.astro.utils.xspec, which this Sherpa lacks. Install "
            "Sherpa 4.18 or 4.19, or use CIAO's."
        ) from None
    found = parse_xspec_model_description(str(_library().folder / "model.dat"))
    return {each.name.lower(): each for each in found}


def definition(name: str) -> ModelDefinition:
    """The description of a model that is offered."""
    if name not in OFFERED:
        raise XspecError(
            f"XSPEC's {name} is not among the models of the extra 'xspec': {_why_not(name)}. Use "
            "CIAO's Sherpa for it."
        )
    return definitions()[name]


def _why_not(name: str) -> str:
    if definitions()[name].modeltype not in ("Add", "Mul"):
        return "it acts on another model, and only sources and factors are offered"
    return "it needs data files other than apec's and mekal's, or crashes or stalls at some values"


def checked(tables: Tables) -> Tables:
    """The names in lower case. The library would pass over an unknown one in silence."""
    text = (_library().folder / "abundances.dat").read_text().partition("References")[0]
    known = re.findall(r"(?m)^(\w+): +\d", text), CROSS_SECTIONS
    tables = Tables(str(tables.abund).lower(), str(tables.xsect).lower())
    for name, names, what in zip(tables, known, ("abundances", "cross-sections"), strict=False):
        if name not in names:
            raise XspecError(f"Unknown {what} {name!r}. Choose from: {', '.join(names)}.")
    return tables


def evaluate(name: str, values: Sequence[float], edges: FloatArray, tables: Tables) -> FloatArray:
    """A model in the bins between rising edges in keV, with a norm of 1."""
    library, found = _library().handle, definition(name)
    function = library.get_model(f"C_{found.funcname if 'C++' in found.language else found.name}")
    size = edges.size - 1
    if is_absorption_line(name, [each.name for each in found.pars]):
        parameters = {each.name: value for each, value in zip(found.pars, values, strict=True)}
        edges = np.append(edges, past_the_line(parameters, edges[-1]))
    out, errors = np.zeros((2, edges.size - 1))
    with _alone_and_silent():
        if name not in UNTABLED:  # the tables are the whole process's, and others may have set them
            status = ctypes.byref(ctypes.c_int())
            library.lib_xs_functions.FPSOLR(tables.abund.encode(), status)
            library.lib_xs_functions.FPXSCT(tables.xsect.encode(), status)
        function(np.array(edges, np.float64), np.array(values, np.float64), out, errors)
    return np.asarray(out[:size])


def interpolate(file: str, kind: str, values: Sequence[float], edges: FloatArray) -> FloatArray:
    """The same for a table of the kind "add", "mul" or "exp", whose file must be sound."""
    bins = edges.size - 1
    energies, given, out, errors = (
        np.ctypeslib.as_ctypes(np.array(each, np.float32))
        for each in (edges, [*values, 0.0], np.zeros(bins), np.zeros(bins))
    )
    tabint = _library().handle.lib_xs_functions.tabint
    with _alone_and_silent():
        tabint(energies, bins, given, len(values), os.fsencode(file), 1, kind.encode(), out, errors)
    return np.array(out, dtype=np.float64)
