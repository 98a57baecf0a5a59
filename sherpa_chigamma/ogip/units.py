"""The units of a response's columns, in any letter case."""

import re

import numpy as np
from astropy import units

from ..core.types import FloatArray
from .faults import FileError

# Case cannot tell milli from mega, and no detector counts photons of a meV.
_CASED = {each.lower(): each for each in ("eV", "keV", "MeV", "GeV", "TeV", "PeV", "Angstrom")}
# Words that name no dimension. Chandra's catalogue writes "au" for arbitrary units.
_COUNTED = re.compile(
    r"/?\b(counts?|cts?|photons?|ph|none|au|unitless|probability)\b(\*\*-1|\^-1|-1)?"
)


def _unit(text: str | None) -> units.UnitBase:
    plain = _COUNTED.sub("", (text or "").lower()).strip(" */.")
    return units.Unit(_CASED.get(plain, plain), parse_strict="silent")


def in_kev(values: FloatArray, text: str | None, column: str, name: str) -> FloatArray:
    """Energies or wavelengths in keV. With no unit they are in keV, as OGIP has them."""
    unit, values = _unit(text), np.asarray(values, dtype=np.float64)
    if unit in (units.keV, units.dimensionless_unscaled):
        return values
    if not unit.is_equivalent(units.keV, units.spectral()):
        raise FileError(name, f"its {column} has the unit '{text}', which is not one of energy.")
    with np.errstate(divide="ignore"):
        return np.asarray(unit.to(units.keV, values, units.spectral()))


def square_cm(text: str | None, column: str, name: str) -> float | None:
    """The size in cm² of a column's unit of area, or None if it has no unit."""
    unit = _unit(text)
    if unit == units.dimensionless_unscaled:
        return None
    if not unit.is_equivalent(units.cm**2):
        raise FileError(name, f"its {column} has the unit '{text}', which is not one of area.")
    return float(unit.to(units.cm**2))
