"""The spectra of a fit, the source behind each one's response, and the band that is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit
from sherpa.models import Model
from sherpa.utils.err import IdentifierErr

from ..core.types import FloatArray
from ..sherpa.datasets import bin_edges, bins_of, has_response, members
from ..sherpa.parts import inside_response
from ..sherpa.sessions import Target

_LEAST_ENERGY = 1e-3  # keV: some first channels start at 0, which has no logarithm


class Spectrum(NamedTuple):
    """A fitted spectrum that has a response. Its source is None if that cannot be told."""

    data: DataPHA
    source: Model | None


def spectra_of(target: Target) -> list[Spectrum]:
    """The spectra of a fit, in its order."""
    pairs = members(target.fit.data, target.fit.model)
    sources = {data: inside_response(data, model) for data, model in pairs}
    if target.session is not None and not target.bkg:
        # A session adds a background's model to the source's, so only it can tell them apart.
        for each in target.ids:
            sources[target.session.get_data(each)] = _session_source(target, each)
    return [Spectrum(data, sources[data]) for data, _ in pairs if has_response(data)]


def _session_source(target: Target, identifier: int | str) -> Model | None:
    assert target.session is not None
    try:
        return target.session.get_source(identifier)
    except IdentifierErr:  # it was given with set_full_model
        return None


def fitted_edges(fit: Fit) -> FloatArray:
    """The lower and the upper edges, in keV, of the fitted bins of all the spectra."""
    return np.concatenate([bin_edges(data) for data in _with_responses(fit)], axis=1)


def fitted_band(fit: Fit) -> tuple[float, float]:
    """The lowest and the highest energy that is fitted, in keV."""
    return band_of(_with_responses(fit))


def band_of(spectra: Sequence[DataPHA]) -> tuple[float, float]:
    """The same for these spectra."""
    edges = np.concatenate([bin_edges(data) for data in spectra], axis=1)
    return max(float(edges.min()), _LEAST_ENERGY), float(edges.max())


def middle_energy(fit: Fit) -> float:
    """The energy that half the counts lie below."""
    middles = fitted_edges(fit).mean(axis=0)
    order = np.argsort(middles)
    counts = np.concatenate([bins_of(data).counts for data in _with_responses(fit)])
    sums = np.cumsum(counts[order] + 1e-9)  # with no counts, this gives the middle bin
    return float(middles[order][np.searchsorted(sums, sums[-1] / 2)])


def _with_responses(fit: Fit) -> list[DataPHA]:
    return [data for data, _ in members(fit.data, fit.model) if has_response(data)]


def photon_edges(data: DataPHA) -> FloatArray:
    """The edges, in keV, of the bins on which a spectrum's response takes photons."""
    arf, rmf = data.get_response()
    grid = arf if rmf is None else rmf
    return np.unique(np.append(grid.energ_lo, grid.energ_hi.max()))
