"""How a model changes with each parameter, over steps that the data set.

A step is never sized by a parameter's value, which depends on its origin and its unit. The
functions here return vectors in units of σ, so a change of length 1 is a change of 1σ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..core.types import BoolArray, FloatArray

Function = Callable[[FloatArray], FloatArray]

_LEAP = 1e6  # the most that a step grows at once
_FARTHEST = 1e8  # of a parameter's size: if this changes nothing, nothing will
_GENTLE = 1e-3  # the bend of a step that gives a derivative to about 1e-6
_FELT = 1e-3  # σ
_IDLE = 1e-4  # σ: a parameter that can change no more than this has no effect


@dataclass(frozen=True)
class Parameters:
    """The free parameters of a fit, with their bounds."""

    names: tuple[str, ...]
    values: FloatArray
    lower: FloatArray
    upper: FloatArray

    def at(self, values: FloatArray) -> Self:
        """The same parameters at other values, kept inside their bounds."""
        return replace(self, values=np.minimum(np.maximum(values, self.lower), self.upper))

    def named(self, flags: BoolArray | list[bool]) -> tuple[str, ...]:
        """The names of those that are flagged."""
        return tuple(name for name, flag in zip(self.names, flags, strict=True) if flag)


def norm(vector: FloatArray) -> float:
    """The length of a vector, or infinity if it is not finite."""
    square = float(vector.dot(vector))
    return math.sqrt(square) if square < math.inf else math.inf


class Probe:
    """The changes of a function at two points: a step to each side, or two away from a bound."""

    def __init__(
        self, function: Function, at: Parameters, centre: FloatArray, k: int, step: float
    ) -> None:
        x, low, high = float(at.values[k]), float(at.lower[k]), float(at.upper[k])
        step = max(step, 4 * math.ulp(x), 1e-150)
        ends = x - step, x + step
        if not low <= ends[0] <= ends[1] <= high:
            end = min(ends[1], high) if high - x >= x - low else max(ends[0], low)
            ends = (x + end) / 2, end
        self.points = at.values.copy(), at.values.copy()
        self.points[0][k], self.points[1][k] = ends
        self.changes = [function(point) - centre for point in self.points]
        self._offsets = np.float64(ends[0] - x), np.float64(ends[1] - x)
        self.step, self.size = abs(ends[1] - x), max(map(norm, self.changes))

    @cached_property
    def slope(self) -> FloatArray:
        """The derivative of the parabola through both points and the centre."""
        (a, b), (first, second) = self._offsets, self.changes
        slope: FloatArray = first * (b / a / (b - a)) - second * (a / b / (b - a))
        return slope

    @cached_property
    def bend(self) -> float:
        """The parabola's second-order change over the step, as a share of its first-order one."""
        (a, b), (first, second) = self._offsets, self.changes
        curve, slope = norm(second / b - first / a) * abs(b / (b - a)), norm(self.slope)
        return float(curve / slope) if 0 < slope < math.inf else math.inf


class Effect(NamedTuple):
    """What one parameter does to a function.

    Attributes
    ----------
    wide : Probe or None
        Over about 1σ, or as far as the parameter can move the function. None if it cannot.
    near : Probe or None
        Over a step that gives the derivative. None if small steps change nothing.
    length : float
        The distance over which the function stays near linear: infinite if it is linear, and 0
        if it has no derivative.
    """

    wide: Probe | None
    near: Probe | None = None
    length: float = 0.0

    @property
    def accuracy(self) -> float:
        """A limit on the relative error of the derivative."""
        return 1e-12 if self.length == math.inf else 1e-5


def effects(
    function: Function, at: Parameters, centre: FloatArray, slack: float = 2.0
) -> list[Effect]:
    """Probe each parameter, given `function` at the centre. 1σ is found to a factor `slack`."""
    noise, found = 1e-13 * norm(centre), []
    with np.errstate(all="ignore"):
        for k, x in enumerate(np.abs(at.values).tolist()):
            probe = partial(Probe, function, at, centre, k)
            found.append(
                _effect(probe, x, noise, slack) if at.lower[k] < at.upper[k] else Effect(None)
            )
    # Where one parameter has no effect, as in a line that is far from its data, only a blind leap
    # gives another one any.
    lost = any(
        not each.wide and a < b for each, a, b in zip(found, at.lower, at.upper, strict=True)
    )
    return [Effect(None) if lost and not each.near else each for each in found]


def _effect(probe: Callable[[float], Probe], x: float, noise: float, slack: float) -> Effect:
    # The usual step is tried first, since it saves most of the search. Its result must prove it.
    usual = probe(1e-5 * (x or 1.0))
    gentle = usual if max(1e6 * noise, 1e-7) < usual.size < 1 and usual.bend < _GENTLE else None
    step = gentle.step / gentle.size if gentle else 1e-14 * x or 1e-30
    wide = _wide(probe, step, x, noise, slack)
    return _narrowed(probe, wide, gentle) if wide and wide.size > _IDLE else Effect(None)


def _wide(
    probe: Callable[[float], Probe], step: float, x: float, noise: float, slack: float
) -> Probe | None:
    """Find the step that changes the function by 1σ.

    It starts from below, since a step that is far too long can look like any other: a line that
    has moved off its data changes no more.
    """
    short, long = 0.0, math.inf
    beyond, bent = None, []
    for _ in range(60):
        found = probe(step)
        if 1 / slack <= found.size <= slack:
            return found
        if found.size > 1:
            long, beyond = found.step, found if found.size < math.inf else beyond
        else:
            short = found.step
            if long == math.inf and found.size > max(noise, 1e-9) and found.bend > 0.5:
                bent.append(found)
            flat = found.size <= noise and step > _FARTHEST * max(x, 1.0)
            if flat or len(bent) > 3 or found.step < 0.5 * step:  # it will never reach 1σ
                return bent[0] if bent else found if found.size > noise else None
        if long < 1.02 * short or found.step > 2 * step:  # a jump
            break
        step = found.step / min(max(found.size, 1 / _LEAP), _LEAP)
        if short and long < math.inf and not short**0.9 * long**0.1 < step < short**0.1 * long**0.9:
            step = math.sqrt(short) * math.sqrt(long)
    return beyond or (bent[0] if bent else None)


def _narrowed(probe: Callable[[float], Probe], wide: Probe, gentle: Probe | None) -> Effect:
    """Find the step that gives the best derivative."""
    if wide.bend < 1e-4:  # if it is linear, a long step keeps the most digits
        far = probe(_LEAP * wide.step)
        if far.bend < 1e-8 and norm(far.slope - wide.slope) < 1e-3 * norm(wide.slope):
            return Effect(wide, far, math.inf)
    near = wide
    while near.bend > 0.3 and near.size > 1e-5 * wide.size:
        step, near = near.step, probe(near.step / 10)
        if near.step > step / 2:  # a jump at this very value
            return Effect(wide)
    length = near.step / near.bend if near.bend else 1e12 * near.step
    if _GENTLE < near.bend <= 0.3:
        near = gentle or probe(_GENTLE * length)
    felt = _FELT * wide.size < norm(near.slope) * wide.step < math.inf
    return Effect(wide, near, length) if felt else Effect(wide)


def differences(function: Function, at: Parameters, steps: FloatArray) -> FloatArray:
    """The derivatives over given steps: a column for each parameter, of 0 where its step is 0."""
    centre = function(at.values)
    columns = np.zeros((centre.size, steps.size))
    for k in np.flatnonzero(steps).tolist():
        columns[:, k] = Probe(function, at, centre, k, steps[k]).slope
    return columns


def bounds_reached(at: Parameters, found: list[Effect]) -> FloatArray:
    """The bound that each parameter is at, or NaN."""
    x = at.values
    nearest = np.where(x - at.lower <= at.upper - x, at.lower, at.upper)
    # A parameter that the data barely feel is within a fraction of σ of everything.
    scales = [min(each.wide.step, each.length) if each.wide else 0.0 for each in found]
    return np.where(
        np.abs(x - nearest) <= _FELT * np.minimum(scales, at.upper - at.lower), nearest, np.nan
    )
