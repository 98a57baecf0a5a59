"""The parameters that place a line or a break, and the values that keep it in the fitted band."""

import math
from collections.abc import Iterator

from sherpa.fit import Fit
from sherpa.models import CompositeModel, Model, Parameter

from ..sherpa.datasets import PLANCK, has_response, members
from ..sherpa.parts import components
from ..xspec.catalogue import is_convolution, is_normalising
from ..xspec.plasmas import kind_of
from ..xspec.table_models import is_table
from .fitted import band_of

#: The names, in lower case, of the energy of a line; and of that of a break or an edge.
LINE_ENERGIES = ("pos", "linee")
BREAK_ENERGIES = ("eb", "thresh", "xcut", "breake", "edgee", "cutoffe")
#: And those of a line's width, and of a normalisation.
WIDTHS = ("fwhm", "fwhm_g", "fwhm_l", "width", "sigma")
AMPLITUDES = ("ampl", "norm", "c0", "flux", "area")

_IN_KEV = "keV", "km/s"  # XSPEC gives the energy of some lines the unit of their width
_PLACES = *LINE_ENERGIES, "xpos", "ypos", *BREAK_ENERGIES


def named(model: Model, names: tuple[str, ...]) -> list[Parameter]:
    """The parameters of a model's components that have one of these names, in any letter case."""
    return [each for part in components(model) for each in part.pars if each.name.lower() in names]


def redshifts(model: Model) -> list[Parameter]:
    """The redshift of each component that has one."""
    found = []
    for part in components(model):
        # XSPEC's z is always one, but a table's may be its metals, and a user's anything.
        is_xspecs = kind_of(part) and not is_table(part)
        for each in part.pars:
            if "redshift" in (each.name.lower(), *each.aliases) or (is_xspecs and each.name == "z"):
                found.append(each)
    return found


def places(model: Model) -> list[Parameter]:
    """The parameters that say where a line, an edge, a break or a peak lies."""
    return named(model, _PLACES)


def ranges_in_band(fit: Fit) -> dict[Parameter, tuple[float, float]]:
    """For each free energy of a line or a break, the fitted band in that parameter's own terms.

    That is the source's frame if a redshift acts on it, and Å for one of Sherpa's own models in an
    analysis in wavelength, or for a parameter in that unit.
    """
    spectra = [(data, model) for data, model in members(fit.data, fit.model) if has_response(data)]
    ranges: dict[Parameter, tuple[float, float]] = {}
    for data, model in spectra:
        for each, stretch in _free_energies(model):
            low, high = band_of([data])
            if each.units == "A" or (data.units == "wavelength" and each.units not in _IN_KEV):
                ends = PLANCK / high / stretch, PLANCK / low / stretch
            else:
                ends = stretch * low, stretch * high
            known = ranges.get(each, ends)
            ranges[each] = min(ends[0], known[0]), max(ends[1], known[1])
    return ranges


def _free_energies(model: Model) -> Iterator[tuple[Parameter, float]]:
    """Each one, with the 1 + z by which it is shifted."""
    for part, acting in _shifted(model, []):
        for each in named(part, LINE_ENERGIES + BREAK_ENERGIES):
            if not each.frozen:
                yield each, math.prod(1.0 + z.val for z in acting)


def redshifts_acting_on(component: Model, model: Model) -> list[Parameter]:
    """A component's own redshift, and that of each convolution around it in a model."""
    return next((acting for part, acting in _shifted(model, []) if part is component), [])


def _shifted(model: Model, outer: list[Parameter]) -> Iterator[tuple[Model, list[Parameter]]]:
    if not isinstance(model, CompositeModel):
        yield model, outer + redshifts(model)
        return
    kernel = getattr(model, "wrapper", None)
    # The redshift of a convolution to a luminosity only says how far away the source is.
    shifts = is_convolution(kernel) and not is_normalising(kernel)
    for part in model.parts:
        yield from _shifted(
            part, outer + redshifts(kernel) if shifts and part is not kernel else outer
        )
