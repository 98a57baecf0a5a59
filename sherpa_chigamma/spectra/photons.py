"""The photons of a source, or of a part of it, as a function of the fit's parameters.

Components can be left out, as the absorbers are for an unabsorbed flux. A convolution such as
`cflux` would then scale what is left to the same flux, and would do so again on a wider grid. So it
is replaced by the factor that it has in the fit.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
from sherpa.astro import charge_e
from sherpa.models import Model
from sherpa.utils.err import ModelErr

from ..core.types import FloatArray
from ..numerics.problem import Function
from ..sherpa.datasets import model_grid
from ..sherpa.expressions import source_function
from ..sherpa.parts import components
from ..xspec.catalogue import is_normalising
from .bands import Band
from .fitted import photon_edges
from .makeup import emitters
from .subjects import Subject

_BINS_PER_DECADE = 500  # beyond the response's grid
_FINER = 1000, 2000, 4000, 8000
_UNEVEN = 0.02  # of a flux: one that changes more when its bins are halved has no meaning

Calc = Callable[..., FloatArray]


class NoFlux(ValueError):
    """The model has no meaning in a band."""


def photon_function(
    subject: Subject,
    model: Model,
    edges: FloatArray,
    constants: Mapping[Model, float] | None = None,
) -> Function:
    """The photons of `model` between edges in keV, with some components replaced by `constants`."""
    owner = subject.fit.model
    photons = source_function(model, model_grid(subject.data, edges[:-1], edges[1:]), owner)
    replaced = {part: _constant(each) for part, each in (constants or {}).items()}
    scales = {each.wrapper: _scale(subject, each) for each in _normalised(subject.source)}
    inside = [each for each in scales if each in components(model)]
    around = [each.wrapper for each in _normalised(subject.source) if _is_around(each, model)]

    @np.errstate(all="ignore")
    def function(values: FloatArray) -> FloatArray:
        calcs = replaced | {each: _scaling(each, scales[each](values)) for each in inside}
        with _evaluating_by(calcs):
            result = photons(values)
        for each in around:
            result = scales[each](values) * result
        return result

    return function


def _normalised(source: Model) -> list[Model]:
    """Each convolution that scales a model, with that model."""
    parts = dict.fromkeys([source, *source.get_parts()])
    found = [each for each in parts if is_normalising(getattr(each, "wrapper", None))]
    if len({each.wrapper for each in found}) < len({each.name for each in found}):
        raise NoFlux(f"{found[0].wrapper.name} scales two different models. Give each its own.")
    return found


def _is_around(normalised: Model, part: Model) -> bool:
    """Whether a convolution scales a part of the source that is given without it."""
    if normalised.wrapper in components(part):
        return False
    are_inside = [each in components(normalised) for each in emitters(part)]
    if any(are_inside) and not all(are_inside):
        raise NoFlux(
            f"{normalised.wrapper.name} scales only some components of {part.name}. Ask for their "
            "fluxes one at a time."
        )
    return any(are_inside)


def _scale(subject: Subject, normalised: Model) -> Callable[[FloatArray], float]:
    edges = photon_edges(subject.data)
    grid = model_grid(subject.data, edges[:-1], edges[1:])
    after, before = (
        source_function(each, grid, subject.fit.model) for each in (normalised, normalised.model)
    )
    return lambda values: float(after(values).sum() / before(values).sum())


def _constant(value: float) -> Calc:
    return lambda _, lower, *__, **___: np.full(np.shape(lower), value)


def _scaling(kernel: Model, scale: float) -> Calc:
    return lambda p, inner, *grid, **_: scale * np.asarray(inner(p[len(kernel.pars) :], *grid))


@contextmanager
def _evaluating_by(calcs: Mapping[Model, Calc]) -> Iterator[None]:
    """Replace these components in the block, wherever and however often they stand in a model.

    A column of 0 would not do: some absorbers' columns cannot be 0, and others are linked.
    """
    own = {part: vars(part).get("calc") for part in calcs}  # a user's function is stored there
    try:
        for part, calc in calcs.items():
            vars(part)["calc"] = calc  # which hides the method of its class
        yield
    finally:
        for part, before in own.items():
            vars(part).pop("calc", None)
            if before is not None:
                vars(part)["calc"] = before


def energy_flux(
    subject: Subject, model: Model, band: Band, constants: Mapping[Model, float] | None = None
) -> Callable[[FloatArray], float]:
    """The flux of `model` in erg/cm²/s. It is summed on the response's bins, and on more beyond."""
    own = photon_edges(subject.data)

    def on_bins(per_decade: int, only_outside: bool = False) -> Callable[[FloatArray], float]:
        below = _between(band.low, own[0], per_decade)[:-1]
        above = _between(own[-1], band.high, per_decade)[1:]
        edges = np.concatenate([below, own, above])
        share_in_band = np.diff(np.clip(edges, band.low, band.high)) / np.diff(edges)
        if only_outside:
            share_in_band[below.size : below.size + own.size - 1] = 0.0
        inside = share_in_band > 0
        ergs = (charge_e * share_in_band * (edges[:-1] + edges[1:]) / 2)[inside]
        # On the whole grid, since a convolution moves photons into the band.
        photons = photon_function(subject, model, edges, constants)
        return lambda values: float(ergs @ photons(values)[inside])

    def is_settled(per_decade: int, only_outside: bool) -> bool:
        values = np.array(subject.fit.model.thawedpars)
        coarse, fine = (on_bins(k * per_decade, only_outside)(values) for k in (1, 2))
        return not abs(fine - coarse) > _UNEVEN * abs(coarse)

    if own[0] <= band.low and band.high <= own[-1]:
        return on_bins(_BINS_PER_DECADE)
    with suppress(ModelErr):  # a table of values for the response's bins
        if is_settled(_BINS_PER_DECADE, only_outside=False):
            return on_bins(_BINS_PER_DECADE)
        # An integral settles on finer bins, even at a sharp edge. A product of two never does.
        for per_decade in _FINER:
            if is_settled(per_decade, only_outside=True):
                return on_bins(per_decade)
    raise NoFlux(
        f"{model.name} depends on the width of its energy bins, so it has no flux outside "
        f"those of the response, {own[0]:.3g} to {own[-1]:.3g} keV. Choose a band inside "
        "that. For a constant factor use scale1d, not const1d, and leave integrate on."
    )


def _between(low: float, high: float, per_decade: int) -> FloatArray:
    if not 0 < low < high:
        return np.empty(0)
    return np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
