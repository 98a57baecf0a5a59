"""The parameters that place a line or a break, and the values that keep it in the fitted band."""

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..sherpa.datasets import PLANCK, members
from ..sherpa.parts import components
from .sources import fitted_band, has_response

#: The names, in lower case, of the energy of a line; and of that of a break or an edge.
LINE_ENERGIES = ("pos", "linee")
BREAK_ENERGIES = ("eb", "thresh", "xcut", "breake", "edgee", "cutoffe")

_AXES = dict.fromkeys((*LINE_ENERGIES, "xpos"), 0) | {"ypos": 1}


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


def ranges_in_data(fit: Fit) -> dict[Parameter, tuple[float, float]]:
    """The same; or for data with no response, the fitted extent for each free position."""
    datasets = [data for data, _ in members(fit.data, fit.model)]
    if any(map(has_response, datasets)):
        return ranges_in_band(fit)
    ranges = {}
    for each in fit.model.get_thawed_pars():
        axis = _AXES.get(each.name.lower())
        if axis is not None and all(data.ndim > axis for data in datasets):
            # Integrated data give the lower edges of each axis, and then the upper ones.
            edges = [e for data in datasets for e in data.get_indep(True)[axis :: data.ndim]]
            ranges[each] = min(map(np.min, edges)), max(map(np.max, edges))
    return ranges
