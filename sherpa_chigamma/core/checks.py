"""Checks of what users pass in: counts, models, weights, scales and masks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .types import AnyArray, BoolArray, FloatArray

#: Bins handled at a time, so that temporary arrays stay in the processor's cache.
BLOCK = 16_384

#: Names the bin at a flat position, for error messages.
Locator = Callable[[int], str]

# A float32 RATE times a float32 EXPOSURE misses its whole number by up to 1.2e-7 of it.
_RELATIVE_ROUNDING = 4e-7
_ABSOLUTE_ROUNDING = 1e-6

_COUNT_UNITS = {"", "ct", "cnt", "count", "ph", "photon", "electron"}
_PER_BIN = {"", "pix", "pixel", "bin", "chan", "channel"}


def blocks(size: int) -> Iterator[slice]:
    """Slices that cover `size` bins, `BLOCK` at a time."""
    return (slice(start, start + BLOCK) for start in range(0, size, BLOCK))


def unmask(values: Any, name: str) -> tuple[AnyArray, BoolArray | None]:
    """Split any array-like into a plain numeric array and its mask, if a bin is masked."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values[:BLOCK])):
        values = np.ma.stack(values)
    mask = getattr(values, "mask", None)
    mask = None if callable(mask) else mask  # a pandas method
    if hasattr(values, "uncertainty"):  # astropy's NDData
        values = values.data
    try:
        array = np.asarray(getattr(values, "unmasked", values))
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be real numbers, not of type {array.dtype}.")
    if mask is None or not np.any(mask):
        return array, None
    return array, np.broadcast_to(np.asarray(mask, dtype=bool), array.shape)


def require_count_unit(values: Any, name: str) -> None:
    """Refuse a Quantity or Column whose unit shows that it holds a rate or a flux."""
    unit = getattr(values, "unit", None)
    if unit is None and np.ma.isMaskedArray(values):
        unit = getattr(values.data, "unit", None)
    top, _, bottom = (each.strip() for each in str(unit or "").lower().partition("/"))
    if top == "s" or top.removesuffix("s") not in _COUNT_UNITS or bottom not in _PER_BIN:
        raise ValueError(f"{name} have the unit '{unit}'. Pass raw counts, not a rate or a flux.")


def broadcast(array: AnyArray, shape: tuple[int, ...], name: str) -> AnyArray:
    """View `array` in the shape of the counts, or say that the shapes differ."""
    if array.shape == shape:
        return array
    if array.ndim == 0 or len(shape) > 1:
        try:
            return np.broadcast_to(array, shape)
        except ValueError:
            pass
    detail = ""
    if array.ndim == len(shape) == 1:
        detail = f", so bin {min(array.size, shape[0])} is in only one of them"
    raise ValueError(f"The shapes differ: counts {shape} and {name} {array.shape}{detail}.")


def is_whole(values: AnyArray, rounding: float = _RELATIVE_ROUNDING) -> BoolArray:
    """Whether each value is a whole number, up to the rounding of a RATE column."""
    with np.errstate(invalid="ignore"):
        miss = np.abs(values - np.rint(values))
    whole: BoolArray = miss <= _ABSOLUTE_ROUNDING + rounding * np.abs(values)
    return whole


def whole_counts(
    array: AnyArray, name: str = "counts", locate: Locator | None = None, hint: str = ""
) -> AnyArray:
    """Check that `array` holds Poisson counts. `hint` ends the error if it does not.

    Returns `array` itself, in its own type, unless it has to be rounded.
    """
    if array.dtype.kind in "bu" or array.size == 0:
        return array
    flat = array.reshape(-1)
    if array.dtype.kind == "i":
        if flat.min() >= 0:
            return array
    elif all(_is_exact(flat[block]) for block in blocks(flat.size)):
        return array

    values = array.astype(np.float64)
    rounded: FloatArray = np.rint(values) + 0.0  # adding zero turns -0.0 into 0.0
    bad = ~is_whole(values) | (rounded < 0)
    if bad.any():
        value = values[bad].flat[0]
        cause = "not finite" if not np.isfinite(value) else "negative" if value < 0 else None
        _refuse(
            values,
            bad,
            f"{name} must be whole numbers of 0 or more",
            locate,
            f"which is {cause or 'fractional'}. Give raw counts, not rates or subtracted "
            f"data, and leave out bad bins.{hint}",
        )
    return rounded


def finite(array: AnyArray, name: str, locate: Locator | None = None) -> FloatArray:
    """Check that every value is finite."""
    values = np.asarray(array, dtype=np.float64)
    good = np.isfinite(values)
    if not good.all():
        _refuse(values, ~good, f"{name} must be finite", locate, "which is not finite.")
    return values


def non_negative(array: AnyArray, name: str, locate: Locator | None = None) -> FloatArray:
    """Check that every value is finite and 0 or more."""
    values = finite(array, name, locate)
    if values.size and values.min() < 0:
        _refuse(values, values < 0, f"{name} must be 0 or more", locate, "which is negative.")
    return values


def positive(array: AnyArray, name: str, locate: Locator | None = None) -> FloatArray:
    """Check that every value is finite and above 0."""
    values = non_negative(array, name, locate)
    if not values.all():
        _refuse(values, values == 0, f"{name} must be positive", locate, "which is zero.")
    return values


def _is_exact(block: AnyArray) -> bool:
    # One comparison does for three: a negative count or NaN differs from its rounded magnitude.
    rounded = np.rint(block)
    return bool((np.abs(rounded, out=rounded) == block).all() and block.max() < np.inf)


def _refuse(values: AnyArray, bad: BoolArray, rule: str, locate: Locator | None, why: str) -> None:
    first = int(np.argmax(bad))
    if locate is not None:
        place = locate(first)
    elif values.ndim > 1:
        place = f"bin {tuple(int(i) for i in np.unravel_index(first, values.shape))}"
    else:
        place = f"bin {first}"
    raise ValueError(f"{rule}, but {place} holds {values.flat[first]:.10g}, {why}")
