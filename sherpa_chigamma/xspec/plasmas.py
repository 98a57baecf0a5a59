"""The folder of model data and the version of AtomDB, which the whole process shares.

Before a plasma is evaluated, its files are checked and the library is pointed at them. That holds
for Sherpa's own module too, once `guard_own_models` has been called.
"""

import functools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from sherpa.models import Model

from ..core import remedies
from ..core.messages import Message
from ..core.types import FloatArray
from ..core.warning import warn
from ..ogip.faults import FileError
from . import data_files, library, own
from .data_files import ATOMDB, MEKAL, Stamp, stamp_of
from .library import XspecError
from .offered import OFFERED

#: The version of the state that is pickled.
FORMAT = 1

_ATOMDB_FILE = re.compile(r"apec_v(\d+(?:\.\d+)*)(_\d+)?(?:_coco\.fits|_line\.fits)?")
_VERSION = re.compile(r"\d[\d._]*|\*")
_ION_BALANCE = "_ionbal.fits"
_ANY_ENERGY = np.geomspace(0.1, 20, 30)  # keV


class ModelData(NamedTuple):
    """A folder, and AtomDB's version or what its files start with. "" is the default."""

    folder: str = ""
    atomdb: str = ""


_chosen = [ModelData()]


def named(place: str | os.PathLike[str]) -> ModelData:
    """What a user means by a folder, or by a path in it such as ``apec_v3.0.9``."""
    path = Path(place).expanduser().absolute()
    if path.is_dir():
        return ModelData(str(path))
    if path.parent.is_dir() and (found := _ATOMDB_FILE.fullmatch(path.name)):
        return ModelData(str(path.parent), found[1] + (found[2] or ""))
    if all(path.with_name(path.name + each).is_file() for each in ATOMDB):
        return ModelData(str(path.parent), path.name)
    raise XspecError(f"{place}: there is no such folder of model data.")


def choose(data: ModelData) -> None:
    """Make this the choice of the process."""
    _chosen[0] = data


def chosen() -> ModelData:
    """The choice as it was made."""
    return _chosen[0]


def folder() -> str:
    """The one that is chosen, or else XSPEC_MDATA_DIR, or else an installation's; or ""."""
    if given := _given_folder():
        return given
    if (module := own.module()) is not None:
        return own.installed_folder(module)
    headas = os.environ.get("HEADAS")
    places = [Path(headas, each, "spectral", "modelData") for each in ("..", ".")] if headas else []
    return next((str(each.resolve()) for each in places if each.is_dir()), "")


def _given_folder() -> str:
    given = chosen().folder or os.environ.get("XSPEC_MDATA_DIR")
    return os.path.abspath(given) if given else ""


def atomdb() -> str:
    """The version that is chosen, or else the folder's newest; or ""."""
    module, place = own.module(), folder()
    if told := (module and own.apec_root(module)) or chosen().atomdb:
        return str(told)
    files = Path(place).glob("apec_v*.fits") if place else ()
    versions = {}
    for found in filter(None, (_ATOMDB_FILE.fullmatch(each.name) for each in files)):
        suffix = found[2] or ""
        versions[found[1] + suffix] = tuple(map(int, found[1].split("."))), not suffix, suffix
    if module and not _given_folder() and own.installed_atomdb(module) in versions:
        return own.installed_atomdb(module)  # its installation has chosen
    return max(versions, key=versions.__getitem__, default="")


def is_plasma(model: Model) -> bool:
    """Whether a component is one of those that read the folder."""
    kind = kind_of(model)
    return kind in OFFERED and bool(OFFERED[kind].files)


def kind_of(model: Model) -> str:
    """The name of one of XSPEC's models, in lower case and without "xs"; or "" for any other."""
    name = type(model).__name__
    return name[2:].lower() if name.startswith("XS") else ""


def files_of(model: Model, values: Sequence[float] | None = None) -> str | None:
    """The group of files that a plasma reads, at these values or at its own."""
    groups = OFFERED[kind_of(model)].files
    if "" in groups:
        return groups[""]
    k = [each.name for each in model.pars].index("switch")
    switch = f"{model.pars[k].val if values is None else values[k]:g}"
    if switch not in groups and own.module() is None:
        raise XspecError(f"{model.name}.switch is {switch}. It must be {' or '.join(groups)}.")
    return groups.get(switch)


def require_files(model: Model, values: Sequence[float] | None = None) -> ModelData:
    """The folder and the version that a plasma will read, or an error that names a bad file."""
    group, place = files_of(model, values), folder()
    version = atomdb() if group == "atomdb" else ""
    names = {"mekal": list(MEKAL), "mekal.mod": ["mekal.mod"]}.get(group or "", [])
    if group == "atomdb":
        names = [_root(version or "*") + each for each in ATOMDB]
    stamps = [stamp_of(Path(place, name).absolute()) for name in names]
    for stamp in stamps:
        if not (stamp.state and (place or "/" in version)):
            raise XspecError(_missing(model, stamp.path, place))
    try:
        if group == "atomdb":
            data_files.check_atomdb(*stamps)
            balance = stamp_of(Path(place, _root(version) + _ION_BALANCE).absolute())
            if balance.state:
                data_files.check_whole(balance)
        else:
            for stamp in stamps:
                data_files.check_mekal(stamp)
    except FileError as error:
        raise XspecError(f"{model.name} cannot use {error}") from None
    return ModelData(place, version)


def _root(version: str) -> str:
    """What AtomDB's files start with, in the folder or anywhere."""
    if "/" in version:
        return os.path.abspath(version)
    return f"apec_v{version}" if _VERSION.fullmatch(version) else version


def _missing(model: Model, path: Path, place: str) -> str:
    where = f", which is not in {path.parent}" if place else ""
    parts = [f"{model.name} needs {path.name}{where}.", remedies.NAME_MODEL_DATA]
    if path.name == "mekal.mod":
        parts.append("Or set its switch to 0, which computes it from mekal1.dat to mekal6.dat.")
    return Message(*parts)


def evaluated(
    model: Model, values: Sequence[float], calc: Callable[..., FloatArray], *grid: Any
) -> FloatArray:
    """A plasma's `calc`, once its files are known to be sound."""
    data = require_files(model, values)
    # A folder's own time changes with any file in it, and does not matter.
    name = data_files.name_for_the_library(Stamp(Path(data.folder or "/"), ()))
    root = os.path.join(name, _root(data.atomdb)) if data.atomdb else ""
    module = own.module()
    with own.reading(module, name, root) if module else library.reading(name, root):
        photons = calc(values, *grid)
        if not photons.any() and values[-1] and not _gives_photons(model, values, calc):
            raise XspecError(f"{model.name} gives no photons: XSPEC cannot read {data.folder}.")
    return photons


def _gives_photons(model: Model, values: Sequence[float], calc: Callable[..., FloatArray]) -> bool:
    """At its defaults. If not, a file has a fault that we do not know to look for."""
    pairs = zip(type(model)().pars, values, strict=True)
    plain = [value if each.alwaysfrozen else each.val for each, value in pairs]
    return bool(calc(plain, _ANY_ENERGY[:-1], _ANY_ENERGY[1:]).any())


class Kept:
    """Stands in a plasma, so that a saved session brings back the folder and the version."""

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return restored, (FORMAT, folder(), atomdb())


def restored(version: int, place: str, saved_atomdb: str) -> Kept:
    """Pickles name this function. A folder that this machine lacks gives way to the present one."""
    if version > FORMAT:
        raise ValueError("This model was saved by a newer sherpa-chigamma. Upgrade it.")
    before, had_chosen = (folder(), atomdb()), any(chosen())
    choose(ModelData(place if os.path.isdir(place) else chosen().folder, saved_atomdb))
    if had_chosen and (folder(), atomdb()) != before:
        also = f" and AtomDB {atomdb()}" if atomdb() else ""
        warn(
            "restored model data",
            f"The restored models bring back their own model data, {folder()}{also}.",
        )
    guard_own_models()
    return Kept()


@functools.cache
def guard_own_models() -> None:
    """Make the plasmas of Sherpa's own module, if there is one, go through `evaluated`."""
    module = own.module()
    for kind in (each for each in OFFERED if OFFERED[each].files):
        if module and (made := own.model_class(module, kind)):
            made.calc = _guarded(made.calc)


def _guarded(calc: Callable[..., FloatArray]) -> Callable[..., FloatArray]:
    @functools.wraps(calc)
    def guarded(self: Model, p: Sequence[float], *grid: Any, **options: Any) -> FloatArray:
        if _given_folder():
            vars(self).setdefault("_model_data", Kept())
        return evaluated(self, p, functools.partial(calc, self, **options), *grid)

    return guarded
