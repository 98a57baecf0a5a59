"""Turn a problem's hints into a plan for the search for its lowest minimum."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..numerics.plan import Plan, Span
from .hints import Component, Line, Range
from .problem import Problem

_LINE_WIDTH = 0.05  # of its energy, in full: about what a CCD resolves
_LINE_WIDTHS = 0.01, 0.25  # the same, as they are drawn
_LEAST_GROWTH_SCALE = 0.1  # of the data: an exponential that starts steeper swamps all else


def plan_of(problem: Problem, seeks_all: bool = False, any_sign: bool = False) -> Plan:
    """Unless it `seeks_all`, it holds what the user has placed.

    A line that is sought is in emission if its bounds are open, unless it may have `any_sign`.
    """
    plan = _Planner(problem, seeks_all, any_sign).plan()
    if not np.array_equal(plan.start.values, problem.at.values):
        with np.errstate(all="ignore"):  # a linked parameter may have followed past its limits
            if problem.objective(plan.start.values) == np.inf:
                return replace(plan, start=problem.at)
    return plan


def is_inside(value: float, ends: Range) -> bool:
    """Whether a value lies strictly between two ends."""
    return ends[0] < value < ends[1]


class _Planner:
    """A plan, made one component at a time."""

    def __init__(self, problem: Problem, seeks_all: bool, any_sign: bool) -> None:
        at = problem.at
        self._hints = problem.hints
        self._placed = () if seeks_all else problem.hints.placed
        self._any_sign = any_sign
        self._movable = set(np.flatnonzero(~at.held).tolist())
        start = at.values if problem.hints.start is None else problem.hints.start
        self._at = replace(at, values=at.clip(start), lower=at.lower.copy(), upper=at.upper.copy())
        self._spans: dict[int, Span] = {}
        self._held: set[int] = set()
        self._features: list[list[int]] = []

    def plan(self) -> Plan:
        hints = self._hints
        for k in self._free(hints.decades):
            if room := self._room(k, *hints.decades[k]):
                self._spans[k] = Span.by_decades(*room)
        for k in self._free(hints.grids):
            nodes = np.clip(hints.grids[k], self._at.lower[k], self._at.upper[k])
            self._spans[k] = Span(np.unique(nodes))
        if len(tabulated := self._free(hints.grids)) > 1:
            self._features.append(tabulated)  # the next cell's valley is as near as a line's
        for component in hints.components:
            self._add(component)
        return Plan(
            self._at.at(self._at.values),
            self._spans,
            sorted(self._held),
            self._features,
            hints.landmarks,
            hints.alike,
            is_brief=not self._features and hints.has_one_valley(self._movable),
        )

    def _add(self, component: Component) -> None:
        sought = []
        for k in self._free(component.places):
            if k in self._placed:
                self._held.add(k)
            else:
                sought.append(k)
                self._seek(k)
        if sought:
            self._features.append(self._free([*sought, *component.parameters]))
        for k in self._free(component.parameters):
            if k in self._hints.scales:
                self._span_scale(k, may_move=self._held.isdisjoint(component.places))
        if (line := component.line) is not None:
            is_sought = line.energy in sought and line.energy in self._hints.band
            self._start_narrow(line, is_sought)
            if is_sought and not self._any_sign:
                self._keep_in_emission(component)

    def _free(self, numbers: Iterable[int]) -> list[int]:
        return [k for k in dict.fromkeys(numbers) if k in self._movable]

    def _room(self, k: int, low: float, high: float) -> Range | None:
        """The part of a range that a parameter's bounds allow, if there is any."""
        low, high = max(low, self._at.lower[k]), min(high, self._at.upper[k])
        return (low, high) if low < high else None

    def _seek(self, k: int) -> None:
        """Give a place the data as its span, and a start in them. An energy is bounded too."""
        ranges = self._hints.ranges_of_places
        room = self._room(k, *ranges[k]) if k in ranges else None
        if room is None:
            return  # a redshift, whose span comes from its effect; or bounds outside the data
        if k in self._hints.band:
            self._spans[k] = Span.by_decades(*room)
            self._at.lower[k], self._at.upper[k] = room
        else:
            self._spans[k] = Span(np.array(room))
        if not is_inside(self._at.values[k], room):
            self._at.values[k] = self._spans[k].at(np.array(0.5))

    def _span_scale(self, k: int, may_move: bool) -> None:
        """Give it a span by decades, and start it where the data can feel it."""
        (low, high), is_a_width = self._hints.scales[k]
        value = self._at.values[k]
        sign = -1.0 if value < 0 else 1.0
        rooms = {-1.0: self._room(k, -high, -low), 1.0: self._room(k, low, high)}
        sides = [room for side, room in rooms.items() if room and (side == sign or not is_a_width)]
        if sides:
            self._spans[k] = Span(np.concatenate([Span.by_decades(*each).nodes for each in sides]))
        if not is_a_width:
            self._at.values[k] = sign * np.clip(abs(value), _LEAST_GROWTH_SCALE * high, high)
        elif may_move and not is_inside(abs(value), (low, high)):
            self._at.values[k] = sign * np.sqrt(low * high)

    def _start_narrow(self, line: Line, is_sought: bool) -> None:
        """A line's width is drawn with its energy, or else held until the rest is found."""
        energy = line.value if line.energy is None else self._at.values[line.energy]
        for k in self._free(line.widths):
            share = line.widths[k]
            if share is not None and k not in self._hints.chosen and energy > 0:
                self._at.values[k] = share * _LINE_WIDTH * energy
            if not is_sought:
                self._held.add(k)
            elif share is not None:
                low, high = (share * each for each in _LINE_WIDTHS)
                self._spans[k] = Span.by_decades(low, high, line.energy)

    def _keep_in_emission(self, line: Component) -> None:
        at = self._at
        for k in self._free(line.amplitudes):
            if at.lower[k] == -np.inf and at.upper[k] > 0 and at.values[k] >= 0:
                at.lower[k] = 0.0
