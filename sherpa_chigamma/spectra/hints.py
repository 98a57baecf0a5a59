"""What the search for the lowest minimum needs to know of spectra, and of what the user placed.

Amplitudes and most shapes are known by what they do, so those of a user's own model are found too.
Only places, widths, absorbing columns and the temperatures of plasmas are known by their names.
"""

import functools
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..numerics.problem import Parameters
from ..numerics.search import Plan
from ..numerics.spans import Span
from ..sherpa.bounds import followed
from ..sherpa.datasets import members
from ..sherpa.expressions import is_stock
from ..sherpa.parts import alike, components, inside_response
from ..sherpa.solution import objective_of
from ..xspec.catalogue import columns, has_valleys
from ..xspec.plasmas import is_plasma
from ..xspec.table_models import is_table, table_model
from .fitted import has_response
from .lines import (
    AMPLITUDES,
    LINE_ENERGIES,
    WIDTHS,
    landmarks,
    named,
    places,
    ranges_in_band,
    ranges_in_data,
    redshifts,
)

_COLUMNS = 0.01, 100.0  # 1e22 / cm²: from clear to Compton-thick
_PLASMA_TEMPERATURES = 0.05, 40.0  # keV: above this only a continuum is left, with one valley
_FACTORS = "c0", "factor"
_LINE_WIDTH = 0.05  # of its energy, in full: about what a CCD resolves
_LINE_WIDTHS = 0.01, 0.25  # the same, as they are drawn


def set_by_the_user(fit: Fit) -> list[Parameter]:
    """The parameters that differ from their class's defaults, but for energies out of the band."""
    band = ranges_in_band(fit)
    chosen = []
    for part in components(fit.model):
        file = part.filename if is_table(part) else None
        defaults = _defaults(type(part), file)  # type: ignore[arg-type]
        chosen += [each for each in part.pars if each.val != defaults.get(each.name)]
    return [each for each in chosen if each not in band or _is_inside(each.val, band[each])]


@functools.cache
def _defaults(kind: type, file: str | None) -> dict[str, float]:
    """There are none for a function that the user has loaded, whose values are all their own."""
    try:
        made = table_model("default", file) if file else kind("default")
        return {each.name: each.val for each in made.pars}
    except Exception:  # a class of the user's may need anything
        return {}


def _is_inside(value: float, ends: tuple[float, float]) -> bool:
    return ends[0] < value < ends[1]


def plan_of(fit: Fit, at: Parameters, chosen: Collection[Parameter], seeks_all: bool) -> Plan:
    """The plan for a fit that starts `at` these values, of which the user has `chosen` some."""
    planner = _Planner(fit, at, chosen, seeks_all)
    for part in components(fit.model):
        planner.add(part)
    plan = planner.plan()
    if not np.array_equal(plan.start.values, at.values):
        with np.errstate(all="ignore"):  # a linked parameter may have followed past its limits
            if objective_of(fit)(plan.start.values) == np.inf:
                return replace(plan, start=at)
    return plan


def numbers_of(fit: Fit, parameters: Iterable[Parameter]) -> list[int]:
    """The numbers of the free parameters that are among these, or that one of these follows."""
    wanted = {origin for each in parameters for origin in followed(each)}
    return [k for k, each in enumerate(fit.model.get_thawed_pars()) if each in wanted]


class _Planner:
    """A plan, made one component at a time."""

    def __init__(
        self, fit: Fit, at: Parameters, chosen: Collection[Parameter], seeks_all: bool
    ) -> None:
        self._fit = fit
        self._chosen = chosen
        self._seeks_all = seeks_all
        free = enumerate(fit.model.get_thawed_pars())
        self._numbers = {each: k for k, each in free if not at.held[k]}
        self._has_spectra = any(has_response(data) for data, _ in members(fit.data, fit.model))
        self._band = ranges_in_band(fit)
        self._extents = ranges_in_data(fit)
        self._at = replace(
            at, values=at.values.copy(), lower=at.lower.copy(), upper=at.upper.copy()
        )
        self._spans: dict[int, Span] = {}
        self._held: set[int] = set()
        self._features: list[list[int]] = []

    def plan(self) -> Plan:
        return Plan(
            self._at.at(self._at.values),
            self._spans,
            sorted(self._held),
            self._features,
            landmarks(self._fit),
            alike(self._fit.model),
            self._is_one_continuum(),
        )

    def add(self, part: Model) -> None:
        for each in self._free(columns(part)):
            self._draw(each, *_COLUMNS)
        if is_plasma(part):
            for each in self._free(named(part, ("kt",))):
                self._draw(each, *_PLASMA_TEMPERATURES)
        sought = []
        for each in self._free(o for p in places(part) + redshifts(part) for o in followed(p)):
            if each in self._chosen and not self._seeks_all:
                self._held.add(self._numbers[each])
            else:
                sought.append(each)
                self._seek(each)
        if sought:
            self._features.append([self._numbers[p] for p in self._free([*sought, *part.pars])])
        for energy in named(part, LINE_ENERGIES):
            if self._has_spectra:
                self._shape_line(part, energy, energy in sought and energy in self._band)

    def _free(self, parameters: Iterable[Parameter]) -> list[Parameter]:
        return [each for each in dict.fromkeys(parameters) if each in self._numbers]

    def _room(self, parameter: Parameter, low: float, high: float) -> tuple[float, float] | None:
        """The part of a range that a parameter's bounds allow, if there is any."""
        k = self._numbers[parameter]
        low, high = max(low, self._at.lower[k]), min(high, self._at.upper[k])
        return (low, high) if low < high else None

    def _draw(self, parameter: Parameter, low: float, high: float) -> None:
        if room := self._room(parameter, low, high):
            self._spans[self._numbers[parameter]] = Span.by_decades(*room)

    def _seek(self, place: Parameter) -> None:
        """Draw a place from the whole of the data. An energy is kept inside the band too."""
        k = self._numbers[place]
        room = self._room(place, *self._extents[place]) if place in self._extents else None
        if room is None:
            return  # a redshift, whose span comes from its effect; or bounds outside the data
        if place in self._band:
            self._draw(place, *room)
            self._at.lower[k], self._at.upper[k] = room
        else:
            self._spans[k] = Span(np.array(room))
        if not _is_inside(self._at.values[k], room):
            self._at.values[k] = self._spans[k].at(np.array(0.5))

    def _shape_line(self, line: Model, energy: Parameter, is_sought: bool) -> None:
        """Start a line narrow. One that is sought is in emission, if its bounds are open."""
        at = self._at
        place = at.values[self._numbers[energy]] if energy in self._numbers else energy.val
        for width in self._free(named(line, WIDTHS)):
            k = self._numbers[width]
            share = 0.5 if width.name == "Sigma" else 1.0  # the others are full widths
            if width not in self._chosen and width.units in ("", "keV") and place > 0:
                at.values[k] = share * _LINE_WIDTH * place
            if is_sought and width.units in ("", "keV"):
                low, high = (share * each for each in _LINE_WIDTHS)
                self._spans[k] = Span.by_decades(low, high, self._numbers[energy])
            elif not is_sought:
                self._held.add(k)
        for amplitude in self._free(named(line, AMPLITUDES)) if is_sought else ():
            k = self._numbers[amplitude]
            if at.lower[k] == -np.inf and at.upper[k] > 0 and at.values[k] >= 0:
                at.lower[k] = 0.0

    def _is_one_continuum(self) -> bool:
        """Whether the sources share one shape and column, and differ only in their brightness."""
        pairs = members(self._fit.data, self._fit.model)
        sources = [inside_response(data, model) for data, model in pairs]
        if self._features or has_valleys(self._fit.model):
            return False
        if not all(each is not None and is_stock(each) for each in sources):
            return False
        own = [set(self._free(each.get_thawed_pars())) for each in sources]  # type: ignore[union-attr]
        shared = set.intersection(*own)
        apart = set(self._numbers) - shared
        if any(each.name.lower() not in (*AMPLITUDES, *_FACTORS) for each in apart):
            return False
        absorbing = len(self._spans)  # with no feature, only columns have spans
        shapes = sum(each.name.lower() not in AMPLITUDES for each in shared) - absorbing
        factors = {each for each in apart if each.name.lower() in _FACTORS}
        amplitudes = (sum(p.name.lower() in AMPLITUDES for p in each - factors) for each in own)
        return max(absorbing, shapes, *amplitudes) <= 1
