"""What the search for the lowest minimum needs to know of spectra, and of what the user placed.

Amplitudes and most shapes are known by what they do, so those of a user's own model are found too.
Only places, widths, absorbing columns and the temperatures of plasmas are known by their names.
"""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..inference.hints import Component, Hints, Line
from ..inference.plans import is_inside
from ..sherpa.bounds import followed
from ..sherpa.datasets import has_response, members
from ..sherpa.expressions import is_stock
from ..sherpa.parts import components, inside_response
from ..xspec.catalogue import columns, has_valleys
from ..xspec.plasmas import is_plasma
from ..xspec.table_models import grids_of, is_table, table_model
from .lines import AMPLITUDES, LINE_ENERGIES, WIDTHS, named, places, ranges_in_band, redshifts

_COLUMNS = 0.01, 100.0  # 1e22 / cm²: from clear to Compton-thick
_PLASMA_TEMPERATURES = 0.05, 40.0  # keV: above this only a continuum is left, with one valley
_FACTORS = "c0", "factor"

_Numbers = Mapping[Parameter, int]


def spectral_hints(fit: Fit, plain: Hints, chosen: Collection[Parameter]) -> Hints:
    """The `plain` hints, with those that come from names. The user has `chosen` some values."""
    numbers = {each: k for k, each in enumerate(fit.model.get_thawed_pars())}
    has_spectra = any(has_response(data) for data, _ in members(fit.data, fit.model))
    parts = components(fit.model)
    decades = dict.fromkeys(_free(columns(fit.model), numbers), _COLUMNS)
    for part in filter(is_plasma, parts):
        decades |= dict.fromkeys(_free(named(part, ("kt",)), numbers), _PLASMA_TEMPERATURES)
    grids = {
        each: grid for part in filter(is_table, parts) for each, grid in grids_of(part).items()
    }
    by_name = [_component(each, numbers, has_spectra) for each in parts]
    named_places = {k for each in by_name for k in each.places}
    others = [each for each in plain.components if named_places.isdisjoint(each.places)]
    return replace(
        plain,
        components=[*(each for each in by_name if each.places or each.line), *others],
        band={numbers[each]: ends for each, ends in ranges_in_band(fit).items()},
        decades=decades,
        grids={numbers[each]: grid for each, grid in grids.items() if each in numbers},
        chosen=_free(chosen, numbers),
        placed=named_places.intersection(_free(chosen, numbers)),
        has_one_valley=functools.partial(_is_one_continuum, fit, numbers),
    )


def _free(parameters: Iterable[Parameter], numbers: _Numbers) -> list[int]:
    return [numbers[each] for each in dict.fromkeys(parameters) if each in numbers]


def _component(part: Model, numbers: _Numbers, has_spectra: bool) -> Component:
    origins = (origin for each in places(part) + redshifts(part) for origin in followed(each))
    energies = named(part, LINE_ENERGIES) if has_spectra else []
    return Component(
        _free(part.pars, numbers),
        _free(origins, numbers),
        _free(named(part, AMPLITUDES), numbers),
        _line(part, energies[0], numbers) if energies else None,
    )


def _line(part: Model, energy: Parameter, numbers: _Numbers) -> Line:
    widths: dict[int, float | None] = {}
    for each in filter(numbers.__contains__, named(part, WIDTHS)):
        share = 0.5 if each.name == "Sigma" else 1.0  # the others are full widths
        widths[numbers[each]] = share if each.units in ("", "keV") else None
    return Line(numbers.get(energy), energy.val, widths)


def set_by_the_user(fit: Fit) -> list[Parameter]:
    """The parameters that differ from their class's defaults, but for energies out of the band."""
    band = ranges_in_band(fit)
    chosen = []
    for part in components(fit.model):
        file = part.filename if is_table(part) else None
        defaults = _defaults(type(part), file)  # type: ignore[arg-type]
        chosen += [each for each in part.pars if each.val != defaults.get(each.name)]
    return [each for each in chosen if each not in band or is_inside(each.val, band[each])]


@functools.cache
def _defaults(kind: type, file: str | None) -> dict[str, float]:
    """There are none for a function that the user has loaded, whose values are all their own."""
    try:
        made = table_model("default", file) if file else kind("default")
        return {each.name: each.val for each in made.pars}
    except Exception:  # a class of the user's may need anything
        return {}


def _is_one_continuum(fit: Fit, numbers: _Numbers, movable: Collection[int]) -> bool:
    """Whether the sources share one shape and column, and differ only in their brightness."""
    sources = [inside_response(data, model) for data, model in members(fit.data, fit.model)]
    if has_valleys(fit.model) or not all(each is not None and is_stock(each) for each in sources):
        return False
    free = {each for each, k in numbers.items() if k in movable}
    own = [free.intersection(each.get_thawed_pars()) for each in sources]  # type: ignore[union-attr]
    shared = set.intersection(*own)
    apart = free - shared
    if any(each.name.lower() not in (*AMPLITUDES, *_FACTORS) for each in apart):
        return False
    absorbing = len(free.intersection(columns(fit.model)))
    shapes = sum(each.name.lower() not in AMPLITUDES for each in shared) - absorbing
    factors = {each for each in apart if each.name.lower() in _FACTORS}
    amplitudes = (sum(p.name.lower() in AMPLITUDES for p in each - factors) for each in own)
    return max(absorbing, shapes, *amplitudes) <= 1
