"""A fit made linear about its parameters: derivatives, bounds, and what the data constrain."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.types import BoolArray, FloatArray

Function = Callable[[FloatArray], FloatArray]

_BOUND_MARGIN = 1e-3  # σ: a parameter this near to its bound is at it
_SINGULAR = 1e-11  # of the largest eigenvalue of a correlation matrix


@dataclass(frozen=True)
class Parameters:
    """The free parameters of a fit, with their bounds."""

    names: tuple[str, ...]
    values: FloatArray
    lower: FloatArray
    upper: FloatArray


def jacobian(function: Function, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The derivatives of `function` by differences, one column for each parameter.

    No point lies outside the bounds. Each step adapts to its parameter, which may be 1e-15 in
    size, or 0, or the position of a line a millionth as wide.
    """
    centre = function(x)
    columns = np.zeros((centre.size, x.size))
    for k in range(x.size):
        columns[:, k] = _derivative(function, x, k, centre, lower[k], upper[k])
    return columns


def _derivative(
    function: Function, x: FloatArray, k: int, centre: FloatArray, lower: float, upper: float
) -> FloatArray:
    def change(to: float) -> FloatArray:
        moved = x.copy()
        moved[k] = to
        return function(moved) - centre if to != x[k] else np.zeros(centre.size)

    if lower >= upper:
        return np.zeros(centre.size)
    noise = 1e-10 * np.abs(centre).max()
    step, shrunk = 1e-4 * (abs(x[k]) or 1.0), False
    for _ in range(8):
        below, above = max(x[k] - step, lower), min(x[k] + step, upper)
        fall, rise = change(below), change(above)
        size = np.abs(rise - fall).max()
        slope = (rise - fall) / (above - below)
        bend = np.abs(rise * (x[k] - below) + fall * (above - x[k])).max() / (above - below)
        largest = max(np.abs(rise).max(), np.abs(fall).max())
        if largest <= noise and not shrunk and step < 1e-4 * max(abs(x[k]), 1.0):
            step = max(step * 1e3, np.sqrt(step * 1e-4))
        elif not bend <= 0.002 * size + 1e3 * noise and step > 1e-11 * abs(x[k]):
            step, shrunk = step / 30.0, True
        else:
            break
    return slope


def invert(curvature: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The pseudo-inverse of a curvature matrix, and the parameters that it leaves undetermined."""
    size = np.sqrt(np.diag(curvature))
    size = np.where(size > 1e-150, size, np.inf)
    scales = np.outer(size, size)
    values, vectors = np.linalg.eigh(curvature / scales)
    firm = values > _SINGULAR * values.max(initial=0.0)
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T / scales
    return inverse, np.square(vectors[:, ~firm]).sum(axis=1) > 1e-6


def weighted_product(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Σ w J Jᵀ over the bins."""
    return (columns.T * weights) @ columns


def bound_reached(parameters: Parameters, columns: FloatArray) -> FloatArray:
    """The bound that each parameter is at, or NaN. `columns` is the residuals' Jacobian."""
    x = parameters.values
    nearest = np.where(
        x - parameters.lower <= parameters.upper - x, parameters.lower, parameters.upper
    )
    gap = np.abs(x - nearest)
    stiffness = np.sqrt(np.square(columns).sum(axis=0))
    # A parameter that the data barely feel is within a fraction of σ of everything.
    span = np.minimum(parameters.upper - parameters.lower, np.maximum(np.abs(x), 1.0))
    with np.errstate(invalid="ignore"):
        at = (gap == 0) | ((gap * stiffness < _BOUND_MARGIN) & (gap < 1e-3 * span))
    return np.where(at, nearest, np.nan)


def possible_gain(parameters: Parameters, residuals: FloatArray, columns: FloatArray) -> float:
    """How far Σ residuals² could still fall inside the bounds, by one Gauss-Newton step."""
    downhill = -(residuals @ columns)
    curvature = columns.T @ columns
    with contextlib.suppress(np.linalg.LinAlgError):  # the usual case, and a quick one
        unbounded = float(np.linalg.solve(curvature, downhill) @ downhill)
        if 0 <= unbounded < 1e-6:
            return unbounded
    moving = np.ones(downhill.size, dtype=bool)
    for _ in range(downhill.size):
        step = invert(curvature[np.ix_(moving, moving)])[0] @ downhill[moving]
        gain = float(step @ downhill[moving])
        x = parameters.values[moving]
        room = np.where(step > 0, parameters.upper[moving] - x, x - parameters.lower[moving])
        reach = room / np.maximum(np.abs(step), np.maximum(room, 1e-300)).clip(max=1e300)
        fraction = min(reach.min(), 1.0)
        if fraction > 1e-3:
            return gain * fraction * (2.0 - fraction)
        moving[np.flatnonzero(moving)[np.argmin(reach)]] = False  # a bound holds it
    return 0.0
