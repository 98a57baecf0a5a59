"""A band of energies as the user gives it, and whether the fit has anything to say of it."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

from astropy import units
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit
from sherpa.models import Model

from ..core import remedies
from ..core.messages import Message
from ..core.ranges import LEAST_ENERGY, MOST_ENERGY
from ..core.warning import warn
from ..sherpa.datasets import PLANCK
from ..xspec.table_models import energies_of, is_table
from .fitted import fitted_band, fitted_edges

_OVERHANG = 0.02  # of an energy: a band may reach this far past the data in silence


@dataclass(frozen=True)
class Band:
    """A range in keV, and how the user wrote it."""

    low: float
    high: float
    text: str = ""

    def reaches_past(self, low: float, high: float) -> bool:
        """Whether it goes farther outside a range than the edge of a channel would."""
        return self.low < (1 - _OVERHANG) * low or self.high > (1 + _OVERHANG) * high


def band_between(lo: object, hi: object, data: DataPHA) -> Band:
    """The band between two Quantities, or two numbers in the units of a spectrum's analysis."""
    plain_unit = units.AA if data.units == "wavelength" else units.keV
    ends = []
    for end in (lo, hi):
        if isinstance(end, numbers.Real):
            end = float(end) * plain_unit
        is_energy = isinstance(end, units.Quantity) and end.isscalar
        if not (is_energy and end.unit.is_equivalent(units.keV, units.spectral())):  # type: ignore[attr-defined]
            raise TypeError(f"lo and hi must be numbers in {plain_unit}, and not {end!r}.")
        ends.append(units.Quantity(end))
    first, second = ends[0], ends[1].to(ends[0].unit, units.spectral())
    if not 0 < first.value < second.value < math.inf:
        raise ValueError(f"The band needs 0 < lo < hi, but it is {lo} to {hi}.")
    low, high = sorted(_in_kev(end) for end in (first, second))
    if not LEAST_ENERGY <= low < high <= MOST_ENERGY:
        raise ValueError(f"The band must lie between {LEAST_ENERGY:g} and {MOST_ENERGY:g} keV.")
    return Band(low, high, f"{first.value:g}-{second.value:g} {first.unit}")


def _in_kev(end: units.Quantity) -> float:
    if end.unit.is_equivalent(units.AA):
        return PLANCK / float(end.to_value(units.AA))  # Sherpa's value, which its models use
    return float(end.to_value(units.keV, units.spectral()))


def tables_passed(parts: Iterable[Model], band: Band) -> list[str]:
    """A phrase for each of these components that is a table, and ends inside a band."""
    phrases = []
    for each in filter(is_table, parts):
        if (ends := energies_of(each)) and band.reaches_past(*ends):
            phrases.append(
                f"The table {each.name} has values only from {ends[0]:.3g} to {ends[1]:.3g} keV"
            )
    return phrases


def extrapolation(fit: Fit, band: Band, parts: Iterable[Model], what: str = "flux") -> str:
    """A note if a band reaches past the fitted channels, or lies in a gap between them.

    That is also warned of, as is a band that reaches past a table among the `parts`. But it is
    routine for a luminosity, whose band moves with the redshift, if any of that was fitted.
    """
    low, high = fitted_band(fit)
    lower, upper = fitted_edges(fit)
    is_fitted = ((lower < band.high) & (upper > band.low)).any()
    # With its band in it, since Python would hide the same words for another band.
    subject = f"The {what} at {band.low:.4g} to {band.high:.4g} keV"
    if passed := tables_passed(parts, band):
        warn(
            "flux beyond a table",
            *(f"{each}." for each in passed),
            f"{subject} is cut off there, or is not absorbed. Choose a band inside the table.",
        )
        return Message(*(f"{each}." for each in passed), kind="flux beyond a table")
    if band.reaches_past(low, high):
        kind, cause = "extrapolated", f"only {low:.3g} to {high:.3g} keV was fitted"
        words = f"{subject} is extrapolated from the model: {cause}."
    elif not is_fitted:
        kind, cause = "interpolated", "no channel there was fitted"
        words = f"{subject} is interpolated from the model: {cause}."
    else:
        return ""
    if what == "flux" or not is_fitted:
        warn(kind, words, remedies.CHOOSE_A_BAND)
    return Message(f"It is {kind} from the model: {cause}.", kind=kind)
