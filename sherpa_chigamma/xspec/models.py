"""XSPEC's models as Sherpa's, with the names and the parameters that Sherpa gives them.

Each class is made on first use from the library's description.
"""

import copy
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sherpa.astro.utils import get_xspec_norm, get_xspec_position
from sherpa.models import Parameter, RegriddableModel1D
from sherpa.utils.guess import param_apply_limits

from ..core.types import FloatArray, IntArray
from ..core.warning import warn
from ..sherpa.datasets import PLANCK
from . import library, plasmas
from .library import Tables, XspecError
from .offered import OFFERED, UNTABLED
from .parameters import description_of, norm, parameter

#: The version of the state that is pickled.
FORMAT = 1
_STORED_AS = "sherpa_chigamma.sherpa.xspec_models"  # the module that saved sessions name
_EXPONENTIAL = ("tbabs", "ztbabs", "tbfeo", "phabs", "zphabs")  # in nH; wabs is only nearly so
_PARTIAL = ("pcfabs", "zpcfabs")  # the same where they cover the source; tbpcf only nearly

_RESULTS_KEPT = 64  # a plasma takes milliseconds, and a fit returns to the same temperatures

_chosen: list[Tables] = []  # empty until the user, or a restored session, has chosen
_restored: list[Tables] = []  # those of a restored session, until the user chooses again


def tables() -> Tables:
    """The tables that all the models of this process use."""
    return _chosen[0] if _chosen else Tables()


def choose_tables(**names: str) -> None:
    """Set the abundances, the cross-sections, or both."""
    _chosen[:], _restored[:] = [library.checked(tables()._replace(**names))], []


def restored_abundances() -> str | None:
    """Those that came with restored models, if they still hold."""
    return _restored[0].abund if _restored else None


class XSModel(RegriddableModel1D):
    """A model of XSPEC's library. As in Sherpa's own, a grid that falls is in Å."""

    kind: ClassVar[str]

    def __init__(self, name: str | None = None, *more: Parameter) -> None:
        name, parameters = name or self.kind, []
        for each in library.definition(self.kind).pars:
            differences = OFFERED[self.kind].parameters.get(each.name, {})
            parameters.append(parameter(name, **description_of(each) | differences))
        for each in (*parameters, *more):
            setattr(self, each.name, each)
        super().__init__(name, (*parameters, *more))

    def _on_grid(self, values: Sequence[float], grid: tuple[ArrayLike, ...]) -> FloatArray:
        if len(grid) != 2:
            raise XspecError(f"{self.name} needs the lower and the upper edge of each bin.")
        edges, bins = _edges(*(np.asarray(each, dtype=np.float64).tobytes() for each in grid))
        return self._in_bins(values, edges)[bins]

    def _in_bins(self, values: Sequence[float], edges: FloatArray) -> FloatArray:
        return _evaluated(self.kind, tuple(values), edges.tobytes(), tables(), self._reads(values))

    def _reads(self, values: Sequence[float]) -> plasmas.ModelData | None:
        """What else its values depend on."""
        return None


@functools.lru_cache(maxsize=_RESULTS_KEPT)
def _evaluated(
    kind: str, values: tuple[float, ...], edges: bytes, chosen: Tables, _: object
) -> FloatArray:
    """Sherpa's own cache would not see a change of the tables, or of a plasma's files."""
    return library.evaluate(kind, values, np.frombuffer(edges), chosen)


class _Tabled(XSModel):
    """A model that depends on the tables, and so stores them with itself."""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # A copy is no restored model, so it must not go through __setstate__.
        made = object.__new__(type(self))
        memo[id(self)] = made
        made.__dict__.update(copy.deepcopy(vars(self), memo))
        return made

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": (FORMAT, tables().abund, tables().xsect)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, *names = state["_stored"]
        if version > FORMAT:
            raise ValueError("This model was saved by a newer sherpa-chigamma. Upgrade it.")
        if _chosen and tables() != Tables(*names):
            warn(
                "restored abundances", f"The restored models bring back their own {Tables(*names)}."
            )
        _chosen[:] = _restored[:] = [Tables(*names)]
        self.__dict__.update({key: each for key, each in state.items() if key != "_stored"})


class XSAdditiveModel(XSModel):
    """A source, in photons/cm²/s in each bin."""

    def __init__(self, name: str | None = None) -> None:
        super().__init__(name, norm(name or self.kind))

    def calc(self, p: Sequence[float], *grid: ArrayLike, **_: object) -> FloatArray:
        """The model in each bin."""
        return np.asarray(p[-1] * self._on_grid(p[:-1], grid))

    def guess(self, dep: ArrayLike, *grid: ArrayLike, **options: object) -> None:
        """Set the norm, and a line's energy, from the data."""
        param_apply_limits(get_xspec_norm(dep, self(*grid)), self.norm, **options)
        if self.kind == "gaussian":
            param_apply_limits(get_xspec_position(dep, *grid), self.LineE, **options)


class _Plasma(XSAdditiveModel):
    """A source that reads files from the folder of model data."""

    def __init__(self, name: str | None = None) -> None:
        self._model_data = plasmas.Kept()
        super().__init__(name)

    def calc(self, p: Sequence[float], *grid: ArrayLike, **_: object) -> FloatArray:
        """The model in each bin."""
        return plasmas.evaluated(self, p, super().calc, *grid)

    def _reads(self, values: Sequence[float]) -> plasmas.ModelData:
        return plasmas.require_files(self, values)


class XSMultiplicativeModel(XSModel):
    """A factor."""

    def calc(self, p: Sequence[float], *grid: ArrayLike, **_: object) -> FloatArray:
        """The share that is transmitted in each bin."""
        return self._on_grid(p, grid)

    def _in_bins(self, values: Sequence[float], edges: FloatArray) -> FloatArray:
        # An opacity takes three evaluations, which pay only if it is used again.
        if self.kind in _EXPONENTIAL and _are_steady(self.pars[1:]):
            column, *others = values
            return self._through(column, others, edges)
        if self.kind in _PARTIAL and _are_steady(self.pars[2:]):
            column, covered, *others = values
            return covered * self._through(column, [1.0, *others], edges) + (1 - covered)
        return super()._in_bins(values, edges)

    def _through(self, column: float, others: list[float], edges: FloatArray) -> FloatArray:
        return np.exp(-column * _opacity(self.kind, tuple(others), edges.tobytes(), tables()))


def _are_steady(parameters: Sequence[Parameter]) -> bool:
    return all(each.frozen and each.link is None for each in parameters)


@functools.lru_cache(maxsize=32)
def _opacity(kind: str, others: tuple[float, ...], edges: bytes, chosen: Tables) -> FloatArray:
    """The optical depth for nH = 1. Each bin's is from the thickest column that is not opaque."""
    grid = np.frombuffer(edges)
    opacity = np.full(grid.size - 1, 1e9)
    for column in (1e-4, 0.1, 100.0):
        through = library.evaluate(kind, (column, *others), grid, chosen)
        clear = through > 1e-30  # some models keep only single precision
        opacity[clear] = -np.log(through[clear]) / column
    return opacity


@functools.lru_cache(maxsize=32)
def _edges(first: bytes, second: bytes) -> tuple[FloatArray, IntArray]:
    """One rising row of edges in keV, and each bin's place in it. A gap gets a bin too."""
    lower, upper = np.sort([np.frombuffer(first), np.frombuffer(second)], axis=0)
    if lower[0] > lower[-1] > 0:
        lower, upper = PLANCK / upper, PLANCK / lower
    room = lower[1:] - upper[:-1]
    if not (lower[0] >= 0 and (room >= -0.01 * (upper - lower)[1:]).all()):
        raise XspecError(
            "XSPEC's models need bins that are positive, in order, and do not overlap."
        )
    gaps = np.flatnonzero(room > 1e-6 * upper[:-1])
    edges = np.append(np.insert(lower, gaps + 1, upper[gaps]), upper[-1])
    bins = np.arange(lower.size)
    return np.maximum(edges, 1e-10), bins + np.searchsorted(gaps, bins)


@functools.cache
def model_class(kind: str) -> type[XSModel]:
    """The class of a model, by its name in lower case and without "xs"."""
    found = library.definition(kind)
    bases: list[type] = [XSMultiplicativeModel if found.modeltype == "Mul" else XSAdditiveModel]
    if OFFERED[kind].files:
        bases = [_Plasma]
    if kind not in UNTABLED:
        bases.append(_Tabled)
    members = {"kind": kind, "__module__": _STORED_AS, "__doc__": f"XSPEC's {found.name} model."}
    return type(found.clname, tuple(bases), members)


def __getattr__(name: str) -> type[XSModel]:
    if name.startswith("XS") and name[2:].lower() in OFFERED:
        return model_class(name[2:].lower())
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
