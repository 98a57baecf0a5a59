"""The flux in a band, as the quantity that may differ between epochs."""

from collections.abc import Callable
from functools import partial

from ..analysis.variability import Varied
from ..core.types import FloatArray
from ..sherpa.datasets import members
from ..sherpa.parts import components
from ..sherpa.sessions import Target
from .adapter import SpectralAdapter
from .bands import Band, extrapolation
from .fitted import spectra_of
from .fluxes import warn_of_no_area
from .photons import energy_flux
from .subjects import Subject


def varied_flux(adapter: SpectralAdapter, band: Band) -> Varied:
    """That of each spectrum's own source, as it is observed."""
    fit, spectra = adapter.fit, spectra_of(Target(adapter.fit))
    if len(spectra) < len(members(fit.data, fit.model)) or any(x.source is None for x in spectra):
        raise ValueError(
            "A flux needs spectra that each have a response, a source, and no model of the "
            "background. Subtract the backgrounds, or give a parameter in place of the band."
        )
    for each in spectra:
        warn_of_no_area(each.data)
    extrapolation(fit, band, components(fit.model))
    return Varied(f"flux, {band.text}", "erg/cm2/s", fluxes=partial(_fluxes, band))


def _fluxes(band: Band, adapter: SpectralAdapter) -> list[Callable[[FloatArray], float]]:
    fit = adapter.fit
    return [energy_flux(Subject(fit, *each), each.source, band) for each in spectra_of(Target(fit))]
