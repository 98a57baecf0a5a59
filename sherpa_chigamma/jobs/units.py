"""The units of a table's columns, and those that the parameters are in."""

from collections.abc import Callable

import numpy as np
from astropy import units
from sherpa.models import Model, Parameter

from ..sherpa.parts import components
from ..spectra.lines import AMPLITUDES, BREAK_ENERGIES, LINE_ENERGIES, WIDTHS
from ..xspec.catalogue import columns, inner_columns
from ..xspec.table_models import is_table

Conversion = Callable[[float], float]

# Sherpa's own models name no unit. The command gives them energies in keV.
_ENERGIES = *LINE_ENERGIES, *BREAK_ENERGIES, *WIDTHS, "ref", "kt", "t0", "tin"
_SPELLINGS = {"angstroms": "Angstrom", "radians": "rad"}


def unit_of(parameter: Parameter, source: Model) -> units.UnitBase | None:
    """That of a parameter, or None if only its model knows it."""
    is_a_column = parameter in columns(source) + inner_columns(source)
    tables = filter(is_table, components(source))
    if parameter.units and any(parameter in each.pars for each in tables):
        return _in_a_table(parameter.units, is_a_column)
    if parameter in columns(source):
        return units.Unit("1e22 cm-2")
    if parameter.units:
        text = _SPELLINGS.get(parameter.units, parameter.units)
        found = units.Unit(text, parse_strict="silent")
        return None if isinstance(found, units.UnrecognizedUnit) else found
    if parameter.name.lower() in _ENERGIES:
        return units.keV
    return None if parameter.name.lower() in AMPLITUDES else units.one


def _in_a_table(text: str, is_a_column: bool) -> units.UnitBase:
    """What a table's UNITS says. XSPEC itself writes a column's as "10^22 atoms" or as "10^22"."""
    found = units.Unit(text.replace("atoms", "").strip() or "1", parse_strict="silent")
    return found / units.cm**2 if is_a_column and found.is_equivalent(units.one) else found


def conversion(given: units.UnitBase, wanted: units.UnitBase) -> Conversion:
    """From a column's unit, which may be a logarithm, to the one that is wanted; or an error."""
    if given == wanted:
        return float
    if isinstance(given, units.UnrecognizedUnit) or not given.is_equivalent(wanted):
        raise ValueError(
            f"its unit is {given}, but it should be {str(wanted) or 'a plain number'}."
        )

    @np.errstate(all="ignore")
    def convert(value: float) -> float:
        return float(given.to(wanted, value))

    return convert
