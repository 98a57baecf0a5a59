"""The parameters that place a line or a break, and the values that keep it in the fitted band."""

from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..sherpa.datasets import PLANCK, members
from ..sherpa.expressions import components
from .sources import fitted_band, has_response

#: The names, in lower case, of the energy of a line; and of that of a break or an edge.
LINE_ENERGIES = ("pos", "linee")
BREAK_ENERGIES = ("eb", "thresh", "xcut", "breake", "edgee", "cutoffe")


def redshifts(model: Model) -> list[Parameter]:
    """The redshift of each component that has one."""
    parameters = [each for part in components(model) for each in part.pars]
    return [each for each in parameters if each.name.lower() == "redshift"]


def ranges_in_band(fit: Fit) -> dict[Parameter, tuple[float, float]]:
    """For each free energy of a line or a break, the fitted band in that parameter's own terms.

    That is the source's frame if its component has a redshift, and Å for one of Sherpa's own models
    in an analysis in wavelength.
    """
    spectra = [data for data, _ in members(fit.data, fit.model) if has_response(data)]
    if not spectra:
        return {}
    low, high = fitted_band(fit)
    ranges = {}
    for part in components(fit.model):
        stretch = 1.0 + sum(each.val for each in redshifts(part))
        for each in part.pars:
            if each.frozen or each.name.lower() not in LINE_ENERGIES + BREAK_ENERGIES:
                continue
            if spectra[0].units == "wavelength" and each.units != "keV":
                ranges[each] = PLANCK / high / stretch, PLANCK / low / stretch
            else:
                ranges[each] = stretch * low, stretch * high
    return ranges
