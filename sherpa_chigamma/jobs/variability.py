"""The work of ``chigamma variability``."""

from dataclasses import replace

from ..analysis.variability import Variability, require_epochs, variability, varied_parameter
from ..numerics.linear import linear_parameters
from ..ogip.load import Loaded
from ..parallel import Workers
from ..spectra.adapter import SpectralAdapter
from ..spectra.light_curves import varied_flux
from .best import adapter_for
from .options import Job

#: What ``--of`` takes for the flux in ``--flux-band``.
FLUX = "flux"


def vary(job: Job, spectra: list[Loaded], of: str, percent: float, pool: Workers) -> Variability:
    """Test a joint job's spectra. In the test of a shape, each has a free brightness of its own."""
    require_epochs(len(spectra))
    data = [each.data for each in spectra]
    adapter, built = adapter_for(data, replace(job.fit, stack=True))
    if of.lower() == FLUX:
        band = job.flux_band(spectra)
        varied = varied_flux(adapter, replace(band, text=f"{band.low:.4g}-{band.high:.4g} keV"))
    else:
        amplitudes = _amplitudes(adapter)
        name = built.parameter(of).fullname
        if name not in amplitudes:
            # The brightest goes first, since the others' factors are on its normalisation.
            first = max(range(len(data)), key=lambda k: spectra[k].used.net_counts)
            adapter, built = adapter_for(data, job.fit, first)
        varied = varied_parameter(adapter, built.parameter(of))
    return variability(
        adapter, varied, percent, job.fit.sims, job.fit.seed, pool, job.times or None
    )


def _amplitudes(adapter: SpectralAdapter) -> list[str]:
    with adapter.working():
        problem = adapter.problem()
        linear = linear_parameters(problem.terms.in_sigma(problem.predict), problem.at)
    return [problem.at.names[k] for k in linear.amplitudes]
