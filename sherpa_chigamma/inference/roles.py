"""Find out which parameters of a component are its place, its scales and its amplitudes.

Names cannot tell, for a user's own model or even for astropy's, whose x_0 is the centre of a line
but the pivot of a power law. So the component is evaluated at a few points of our own:

- It is proportional to an *amplitude*.
- Moving a *place* moves it along one axis.
- Multiplying a *scale* stretches it about its place, or about 0 if it has none. Some have two,
  which only stretch it together, as the widths of a Voigt profile do.

A component that cannot be evaluated there, or that passes no test, has no roles.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import chain, combinations, permutations
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray

#: A component's values, given all its parameters and a row of coordinates for each axis.
Evaluate = Callable[[FloatArray, FloatArray], FloatArray]

_MOST_PARAMETERS = 12  # one with more is a table or a polynomial
_STEPS = np.array([-2.9, -0.77, -0.13, 0.0, 0.21, 0.41, 1.3])  # times each parameter's size
_SLANT = 0.6  # of the points in an image, which so lie on neither axis nor on a diagonal
_STRETCH = 1.7
_SAME = 1e-7  # relative
_CHANGED = 1e-3


class Roles(NamedTuple):
    """Parameters by their positions in the component. There is a place for every axis, or none."""

    amplitudes: Sequence[int] = ()
    places: Sequence[int] = ()
    scales: Sequence[int] = ()
    even: Sequence[int] = ()  # the scales whose sign changes nothing


def roles_of(evaluate: Evaluate, values: FloatArray, axes: int) -> Roles:
    """Those of a component that has these `values`, on so many `axes`."""
    if not 0 < values.size <= _MOST_PARAMETERS:
        return Roles()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        probe = _Probe(evaluate, np.where(values == 0, 1.0, values), axes)
        return probe.roles()


class _Probe:
    """A component at points near 0, at the size of each parameter, since any may be its width."""

    def __init__(self, evaluate: Evaluate, values: FloatArray, axes: int) -> None:
        self._evaluate = evaluate
        self._values = values
        self._sizes = np.unique(np.abs(values))
        along = np.unique(np.outer(self._sizes, _STEPS))
        self._points = np.array([along, _SLANT * along][:axes])

    def roles(self) -> Roles:
        numbers = range(self._values.size)
        tuples = permutations(numbers, len(self._points))
        places = next(filter(self._are_places, tuples), ())
        centred = _changed(self._values, places, 0.0)
        amplitudes = [k for k in numbers if self._is_an_amplitude(centred, k)]
        shapes = [k for k in numbers if k not in (*places, *amplitudes)]
        sets = chain(combinations(shapes, 1), combinations(shapes, 2))
        scales = next((each for each in sets if self._are_scales(centred, each)), ())
        here = self._at(centred)
        even = [k for k in scales if _is_same(self._at(_changed(centred, [k], -centred[k])), here)]
        return Roles(amplitudes, places, scales, even)

    def _at(self, values: FloatArray, points: FloatArray | None = None) -> FloatArray:
        points = self._points if points is None else points
        try:
            found = np.asarray(self._evaluate(values, points), dtype=np.float64)
            return np.broadcast_to(found, points.shape[1])
        except Exception:  # a user's function may need its own grid, and raise anything
            return np.full(points.shape[1], np.nan)

    def _is_an_amplitude(self, values: FloatArray, k: int) -> bool:
        return _is_same(self._at(_changed(values, [k], 2 * values[k])), 2 * self._at(values))

    def _are_places(self, numbers: tuple[int, ...]) -> bool:
        centred = _changed(self._values, numbers, 0.0)
        here = self._at(centred)

        def moves_it(k: int, axis: int, distance: float) -> bool:
            moved, points = _changed(centred, [k], distance), self._points.copy()
            points[axis] += distance
            # An exponential that is moved is only multiplied, and so lies nowhere.
            return _is_same(self._at(moved, points), here) and _has_turned(self._at(moved), here)

        return all(
            any(moves_it(k, axis, distance) for distance in self._sizes)
            for axis, k in enumerate(numbers)
        )

    def _are_scales(self, centred: FloatArray, numbers: tuple[int, ...]) -> bool:
        here = self._at(centred)
        wider = _changed(centred, numbers, _STRETCH * centred[list(numbers)])
        stretched = self._at(wider, _STRETCH * self._points)
        return _is_same(*_at_one_height(stretched, here)) and _has_turned(self._at(wider), here)


def _changed(values: FloatArray, numbers: Sequence[int], new: float | FloatArray) -> FloatArray:
    values = values.copy()
    values[list(numbers)] = new
    return values


def _is_same(first: FloatArray, second: FloatArray, tolerance: float = _SAME) -> bool:
    """Wherever both are finite, which must be at some point where they are not 0."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    rounding = tolerance * np.abs(second) + np.finfo(np.float32).tiny
    return bool(second.any() and (np.abs(first - second) <= rounding).all())


def _at_one_height(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each over its own value at the point where the second has its usual size."""
    (sound,) = np.nonzero(np.isfinite(first) & np.isfinite(second) & (second != 0))
    if not sound.size:
        return np.nan * first, second
    usual = sound[np.argmin(np.abs(np.log(np.abs(second[sound]))))]
    return first / first[usual], second / second[usual]


def _has_turned(first: FloatArray, second: FloatArray) -> bool:
    """Whether two forms of a component differ by more than a factor."""
    return not _is_same(*_at_one_height(first, second), _CHANGED)
