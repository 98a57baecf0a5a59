"""The energy flux of a source in a band, as it is seen and without its absorbers."""

import numpy as np
from sherpa.astro.utils import calc_energy_flux
from sherpa.data import Data1DInt
from sherpa.models import Model

from ..core.types import FloatArray
from ..core.warning import warn
from ..numerics.derivatives import jacobian_over
from ..numerics.problem import Function, Parameters
from ..ogip.load import Loaded
from ..xspec import catalogue as xspec
from .options import Job

_BINS_PER_DECADE = 500  # beyond the response's grid
_OVERHANG = 0.02  # of an energy: a band may reach this far past the data in silence


def flux_band(job: Job, spectra: list[Loaded]) -> tuple[float, float]:
    """The band of the flux: by default the range that was fitted, as far as responses reach."""
    low, high = min(s.used.energy_lo for s in spectra), max(s.used.energy_hi for s in spectra)
    band = job.fit.flux_band or _default_band(job, spectra, low, high)
    if band[0] < (1 - _OVERHANG) * low or band[1] > (1 + _OVERHANG) * high:
        warn(f"The flux is extrapolated: only {low:.3g} to {high:.3g} keV was fitted.")
    return band


def _default_band(job: Job, spectra: list[Loaded], low: float, high: float) -> tuple[float, float]:
    ends, grids = job.data.energy or (None,), [each.data.get_rmf() for each in spectra]
    asked = low if ends[0] is None else ends[0], high if ends[-1] is None else ends[-1]
    reach = min(rmf.energ_lo.min() for rmf in grids), max(rmf.energ_hi.max() for rmf in grids)
    low, high = np.clip(asked, *reach).tolist()
    return low, high


def fluxes(loaded: Loaded, source: Model, band: tuple[float, float]) -> dict[str, Function]:
    """Each flux in erg/cm²/s, as a function of the free parameters, the source's first."""
    rmf = loaded.data.get_rmf()
    edges = np.append(np.sort(rmf.energ_lo), rmf.energ_hi.max())
    below, above = _between(band[0], edges[0])[:-1], _between(edges[-1], band[1])[1:]
    edges = np.concatenate([below, edges, above])
    edges = edges[max(np.searchsorted(edges, band[0]) - 2, 0) : np.searchsorted(edges, band[1]) + 2]
    grid = Data1DInt("", edges[:-1], edges[1:], None)
    free, values = source.get_thawed_pars(), np.array([each.val for each in source.pars])
    places = [(i, free.index(each)) for i, each in enumerate(source.pars) if each in free]
    columns = xspec.columns(source)

    def flux(cleared: list[int]) -> Function:
        def function(x: FloatArray) -> FloatArray:
            p = values.copy()
            for i, k in places:
                p[i] = x[k]
            p[cleared] = 0.0
            return np.array([calc_energy_flux(grid, lambda *e: source.calc(p, *e), *band)])

        return function

    absorbing = [i for i, each in enumerate(source.pars) if each in columns]
    return {"flux": flux([])} | ({"unabsorbed_flux": flux(absorbing)} if columns else {})


def _between(low: float, high: float) -> FloatArray:
    if not 0 < low < high:
        return np.empty(0)
    return np.geomspace(low, high, int(_BINS_PER_DECADE * np.log10(high / low)) + 2)


def propagate(
    flux: Function, at: Parameters, covariance: FloatArray, steps: FloatArray
) -> tuple[float, float]:
    """A flux, and its error by linear propagation over `steps`. A step of 0 holds a parameter."""
    (value,), (slope,) = flux(at.values), jacobian_over(flux, at, steps)
    felt = slope != 0
    variance = slope[felt] @ covariance[np.ix_(felt, felt)] @ slope[felt]
    return float(value), float(np.sqrt(variance)) if variance > 0 else np.nan
