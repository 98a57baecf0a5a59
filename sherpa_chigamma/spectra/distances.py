"""How far away a source is, for its luminosity."""

import math
import numbers
from typing import NamedTuple

from astropy import units
from sherpa.models import Model

from ..core.ranges import MOST_DISTANCE
from ..core.warning import warn
from .bands import Band
from .lines import redshifts

#: The default cosmology, by its name in astropy.
COSMOLOGY = "Planck18"

_SAME_REDSHIFT = 1e-3  # relative


class Distance(NamedTuple):
    """The luminosity distance in Mpc, the redshift of the band, and both in words."""

    mpc: float
    redshift: float
    words: str

    @property
    def area(self) -> float:
        """4π d_L² in cm²."""
        return 4 * math.pi * float(units.Mpc.to(units.cm, self.mpc)) ** 2


def distance_of(redshift: object, distance: object = None, cosmology: object = None) -> Distance:
    """From a `distance` if there is one, and else from the `redshift`."""
    if distance is None:
        return _at_a_redshift(redshift, cosmology)
    if cosmology is not None:
        raise ValueError("Give a distance or a cosmology, and not both.")
    mpc = in_mpc(distance)
    if redshift is None or (isinstance(redshift, numbers.Real) and redshift == 0):
        return Distance(mpc, 0.0, f"At {mpc:g} Mpc.")
    z = _checked(redshift)
    return Distance(mpc, z, f"At {mpc:g} Mpc, with the band at z = {z:g}.")


def in_mpc(distance: object) -> float:
    """A number of Mpc, or a Quantity, as a number of Mpc."""
    if isinstance(distance, units.Quantity):
        if not (distance.isscalar and distance.unit.is_equivalent(units.Mpc)):
            raise TypeError(f"distance must be one length, such as 3.9 * u.Mpc, not {distance!r}.")
        distance = float(distance.to_value(units.Mpc))
    if not isinstance(distance, numbers.Real) or isinstance(distance, bool):
        raise TypeError(f"distance must be a Quantity or a number of Mpc, and not {distance!r}.")
    if not 0 < float(distance) <= MOST_DISTANCE:
        raise ValueError(
            f"a distance must lie above 0 and within 1e7 Mpc, and not at {distance:g}."
        )
    return float(distance)


def _checked(redshift: object) -> float:
    if not (isinstance(redshift, numbers.Real) and 0 < float(redshift) < math.inf):
        raise ValueError(f"redshift must be a number above 0, and not {redshift!r}.")
    return float(redshift)


def _at_a_redshift(redshift: object, cosmology: object) -> Distance:
    if redshift is None:
        raise TypeError("A luminosity needs distance= or redshift=.")
    z = _checked(redshift)
    from astropy import cosmology as cosmologies  # slow to import

    chosen = getattr(cosmologies, COSMOLOGY) if cosmology is None else cosmology
    if not isinstance(chosen, cosmologies.FLRW):
        raise TypeError(f"cosmology must be one of astropy's, such as Planck18, not {cosmology!r}.")
    name = chosen.name or f"H0 = {chosen.H0}, Om0 = {chosen.Om0:g}"
    mpc = float(chosen.luminosity_distance(z).to_value(units.Mpc))
    return Distance(mpc, z, f"For z = {z:g} and {name}.")


def as_observed(rest: Band, source: Model, redshift: float) -> Band:
    """A band of the rest frame as it is seen, with a warning if the model has another redshift."""
    own = {each.fullname: each.val for each in redshifts(source)}
    if own and not any(math.isclose(z, redshift, rel_tol=_SAME_REDSHIFT) for z in own.values()):
        name, value = next(iter(own.items()))
        warn(
            "two redshifts",
            f"The luminosity is for a redshift of {redshift:g}, but {name} is {value:g}.",
        )
    return Band(rest.low / (1 + redshift), rest.high / (1 + redshift))
