"""XSPEC's table models: a source or a factor that is interpolated in a file's spectra."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sherpa.models import Model, Parameter, RegriddableModel1D
from sherpa.utils.err import ParameterErr

from ..core.types import FloatArray
from ..ogip.faults import FileError
from . import library, own
from .data_files import TableFile, name_for_the_library, stamp_of, table_file
from .models import XSModel
from .parameters import norm, parameter

#: The version of the state that is pickled.
FORMAT = 1

_ROUNDING = 1 + 1e-6  # the library has energies in single precision
_ESCALE = {"name": "Escale", "val": 1.0, "hard_min": 1e-5, "hard_max": 100.0}
_REDSHIFT = {"name": "redshift", "val": 0.0, "hard_min": 0.0, "hard_max": 5.0}


class XSTableModel(XSModel):
    """It has the parameters that Sherpa's own class gives it. An `etable` holds optical depths."""

    def __init__(self, filename: str, name: str, etable: bool = False) -> None:
        described = table_file(stamp_of(Path(filename)))
        parameters = []
        for each in described.parameters:
            numbers = {"val": each.value, "hard_min": each.least, "hard_max": each.most}
            words = {"name": each.name, "units": each.unit}
            parameters.append(
                parameter(name, movable=False, frozen=each.is_frozen, **words, **numbers)
            )
        if described.has_escale:
            parameters.append(parameter(name, movable=True, frozen=True, **_ESCALE))
        if described.has_redshift:
            parameters.append(parameter(name, movable=True, frozen=True, **_REDSHIFT))
        if described.is_additive:
            parameters.append(norm(name))

        self.filename, self.addmodel, self.etable = filename, described.is_additive, etable
        self._format, self._described = FORMAT, _layout(described)
        for each in parameters:
            if each.name in ("", "name") or hasattr(self, each.name):
                raise FileError(filename, f"a parameter cannot have the name {each.name!r}.")
            setattr(self, each.name, each)
        RegriddableModel1D.__init__(self, name, parameters)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_format"] > FORMAT:
            raise ValueError("This model was saved by a newer sherpa-chigamma. Upgrade it.")
        self.__dict__.update(state)

    def fold(self, *_: object) -> None:
        """A session asks this of each table, and this kind has nothing to do."""

    def calc(self, p: Sequence[float], *grid: ArrayLike, **_: object) -> FloatArray:
        """The model in each bin."""
        for each, value in zip(self.pars, p, strict=True):
            if not each.hard_min <= value <= each.hard_max:
                raise ParameterErr(f"{each.fullname} is outside the table, at {value:g}")
        if self.addmodel:
            return np.asarray(p[-1] * self._on_grid(p[:-1], grid))
        return self._on_grid(p, grid)

    def _in_bins(self, values: Sequence[float], edges: FloatArray) -> FloatArray:
        stamp = stamp_of(Path(self.filename))
        described = table_file(stamp)
        if _layout(described) != self._described:
            raise FileError(self.filename, "its parameters have changed. Load it again.")
        kind = "exp" if self.etable else "mul"
        if self.addmodel:
            kind = "add"
        found = library.interpolate(name_for_the_library(stamp), kind, values, edges)
        if kind == "exp":  # XSPEC's manual has 1 outside the table, where its library gives 0
            low, high = _observed_range(described, values)
            outside = edges[:-1] < low * _ROUNDING, edges[1:] * _ROUNDING > high
            for bins, has_limit in zip(outside, described.has_limits, strict=True):
                found[bins & (found == 0) & (not has_limit)] = 1.0
        return found


def _layout(described: TableFile) -> list[object]:
    """What a file must still have, for a model that was made from it."""
    ranges = [(each.name, each.least, each.most) for each in described.parameters]
    return [*ranges, described.is_additive, described.has_redshift, described.has_escale]


def table_model(name: str, filename: str | os.PathLike[str], etable: bool = False) -> Model:
    """The model of a file that has passed its checks, on either kind of Sherpa."""
    stamp = stamp_of(Path(filename).expanduser().absolute())
    described = table_file(stamp)
    if (module := own.module()) is None:
        return XSTableModel(str(stamp.path), name, etable)
    model = module.read_xstable_model(name, name_for_the_library(stamp), etable=etable)
    for made, each in zip(model.pars, described.parameters, strict=False):
        made.set(val=each.value, min=each.least, max=each.most, frozen=each.is_frozen)
        made.units = each.unit
    return model


def is_table(model: object) -> bool:
    """Whether this is a table model, of either kind of Sherpa."""
    module = own.module()
    return isinstance(model, module.XSTableModel if module else XSTableModel)


def energies_of(table: Model) -> tuple[float, float] | None:
    """The observed energies in keV at which a table has values, or None if we cannot tell."""
    described = _file_of(table)
    if described is None:
        return None
    return _observed_range(described, [each.val for each in table.pars])


def grids_of(table: Model) -> dict[Parameter, tuple[float, ...]]:
    """The values at which each of a table's interpolated parameters is tabulated."""
    described = _file_of(table)
    pairs = zip(table.pars, described.parameters if described else (), strict=False)
    return {parameter: each.grid for parameter, each in pairs if each.grid}


def _file_of(table: Model) -> TableFile | None:
    try:
        return table_file(stamp_of(Path(table.filename)))
    except FileError:  # Sherpa's own module has read it without us
        return None


def _observed_range(described: TableFile, values: Sequence[float]) -> tuple[float, float]:
    """A table's own parameter moves no energy, even if it is called Redshift."""
    others = iter(values[len(described.parameters) :])
    stretch = next(others) if described.has_escale else 1.0
    stretch /= 1 + next(others) if described.has_redshift else 1.0
    return stretch * described.energies[0], stretch * described.energies[1]
