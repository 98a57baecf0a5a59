"""Put XSPEC's models, and the functions that go with them, into Sherpa's session."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from ..core.warning import warn
from ..sherpa import private
from . import library, models, own, plasmas
from .catalogue import get_xsabund, get_xsxsect, set_xsabund, set_xsxsect
from .library import XspecError
from .offered import OFFERED
from .table_models import table_model

if TYPE_CHECKING:
    from sherpa.ui.utils import Session


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_ANGR = _Default("angr")


def add_xspec_models(abund: str = _ANGR, data: str | os.PathLike[str] | None = None) -> None:
    """Give Sherpa XSPEC's models, as CIAO's Sherpa names them.

    They are the sources and factors that need no data files, such as ``xstbabs`` and ``xsdiskbb``;
    the plasmas ``xsapec`` and ``xsmekal`` with their variants; and ``load_xstable_model``.
    ``set_xsabund``, ``set_xsxsect``, ``set_xsxset`` and their ``get_`` partners come with them. A
    Sherpa that has its own XSPEC models keeps those, and gains the checks of their files.

    Parameters
    ----------
    abund : str
        The table of abundances, for the whole process. ``tbabs`` was made for "wilm". A warning
        says so if the default replaces a table that was chosen before.
    data : str or path, optional
        The folder that holds the plasmas' files. By default it is the one that you gave before, or
        else ``XSPEC_MDATA_DIR``, or else that of a HEASoft installation. The newest version of
        AtomDB there is used, unless you name one, as in "folder/apec_v3.0.9".

    Raises
    ------
    ValueError
        If the extra ``xspec`` is not installed, the table is unknown, or there is no such folder.
    """
    chosen = plasmas.chosen() if data is None else plasmas.named(data)
    if (saved := models.restored_abundances()) not in (None, abund):
        warn(
            "abundances changed",
            f"The restored models were fitted with the abundances {saved}, and now get {abund}.",
        )
    elif abund is _ANGR and (present := get_xsabund()) != _ANGR:
        warn(
            "abundances reset",
            f"The abundances were {present}, and are now back to {_ANGR}. To keep them, call "
            f"add_xspec_models(abund={present!r}).",
        )
    set_xsabund(str(abund))
    plasmas.choose(chosen)
    ui = import_module("sherpa.astro.ui")
    private.replace_method(ui, load_xstable_model)
    if own.module():
        plasmas.guard_own_models()
        return
    names: dict[str, object] = {f"xs{kind}": _Absent(kind) for kind in library.definitions()}
    for session in private.live_sessions():
        for kind in OFFERED:
            session.add_model(models.model_class(kind))
    names |= {f"xs{kind}": private.model_wrapper(ui, f"xs{kind}") for kind in OFFERED}
    functions = set_xsabund, get_xsabund, set_xsxsect, get_xsxsect, set_xsxset, get_xsxset
    private.publish(ui, names | {each.__name__: each for each in functions})


def load_xstable_model(
    self: "Session", modelname: str, filename: str | os.PathLike[str], etable: bool = False
) -> None:
    """Load an XSPEC table model under a name. An `etable` holds optical depths."""
    private.add_table_model(self, table_model(modelname, filename, etable))


def set_xsxset(name: str, value: str) -> None:
    """Choose AtomDB's version or its files' root, as in ``set_xsxset("APECROOT", "3.0.9")``."""
    _require_apec_root(name)
    plasmas.choose(plasmas.chosen()._replace(atomdb=str(value)))


def get_xsxset(name: str) -> str:
    """The version of AtomDB that is in use, for "APECROOT"."""
    _require_apec_root(name)
    return plasmas.atomdb()


def _require_apec_root(name: str) -> None:
    if name.upper() != "APECROOT":
        raise XspecError(f"Only APECROOT is offered here. For {name}, use CIAO's Sherpa.")


class _Absent:
    """Stands under the name of a model that is not offered, to say why."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __call__(self, *_: object) -> None:
        library.definition(self._kind)

    def __getattr__(self, name: str) -> None:
        if name.startswith("_"):
            raise AttributeError(name)
        self()
