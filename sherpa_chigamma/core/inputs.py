"""Gather counts, background, weights and masks into checked arrays of one shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .statistics import Background, Modelled
from .types import AnyArray, Axis, BoolArray, FloatArray

_ONE_BACKGROUND = (
    " For a known level, give background_error=0. To fit one measured count, add it to the counts "
    "as one more bin, far from the source, and add a constant to the model. Then give each bin's "
    "area as exposure=, and no background."
)
_MODELLED = " For a modelled background, give background_error, which may be 0."


@dataclass(frozen=True)
class Inputs:
    """Checked arrays of one shape. A dropped bin holds harmless values, and has weight 0."""

    counts: AnyArray
    backgrounds: tuple[Background, ...]
    modelled: tuple[Modelled, ...]
    weights: FloatArray | None
    dropped: BoolArray | None


def gather(
    counts: ArrayLike,
    *,
    background: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    background_error: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    axis: Axis = None,
    drop: BoolArray | None = None,
    hint: str = "",
) -> Inputs:
    """Check users' arrays. A bin is dropped if anything masks it, or its weight is 0.

    `hint` ends the refusal of counts that are not raw.
    """
    checks.require_count_unit(counts, "counts")
    values, mask = checks.unmask(counts, "counts")
    values = np.atleast_1d(values)
    shape = values.shape
    if values.size == 0:
        raise ValueError("There are no bins: counts is empty.")
    masks = [mask, drop]

    def shaped(array: ArrayLike, name: str) -> AnyArray:
        plain, its_mask = checks.unmask(array, name)
        plain = checks.broadcast(plain, shape, name)
        masks.append(its_mask)
        return plain

    def cleared(array: AnyArray, harmless: int) -> AnyArray:
        return array if dropped is None else np.where(dropped, harmless, array)

    pairs, modelled = [], None
    if background_error is None:
        pairs = [
            (shaped(b, "background"), shaped(a, "scale"))
            for b, a in _pairs(background, scale, shape)
        ]
    elif background is None:
        raise ValueError("background_error was given without a background.")
    else:
        given = {"background": background, "background_error": background_error}
        for name, array in given.items():
            checks.require_count_unit(array, f"{name} values")
        given["scale"] = 1.0 if scale is None else scale
        modelled = [shaped(each, name) for name, each in given.items()]
    factors = None
    if weights is not None:
        factors = shaped(_along(weights, axis, shape), "weights")
        masks.append(None if factors.all() else factors == 0)

    dropped: BoolArray | None = None
    for each in masks:
        if each is not None:
            dropped = np.broadcast_to(each, shape) if dropped is None else dropped | each
    if dropped is not None and dropped.all():
        raise ValueError("There are no bins: every one is masked or has weight 0.")

    if factors is not None:
        factors = checks.non_negative(cleared(factors, 0), "weights")
    elif dropped is not None:
        factors = (~dropped).astype(np.float64)
    backgrounds = tuple(
        Background(
            checks.whole_counts(cleared(b, 0), "background counts", hint=_MODELLED).astype(
                np.float64
            ),
            checks.positive(cleared(a, 1), "scale"),
        )
        for b, a in pairs
    )
    estimates: tuple[Modelled, ...] = ()
    if modelled:
        a = checks.positive(cleared(modelled[2], 1), "scale")
        level = checks.finite(cleared(modelled[0], 0), "background")
        error = checks.non_negative(cleared(modelled[1], 0), "background_error")
        estimates = (Modelled(a * level, np.square(a * error)),)
    counts = checks.whole_counts(cleared(values, 0), hint=hint)
    return Inputs(counts, backgrounds, estimates, factors, dropped)


def _pairs(
    background: Any, scale: Any, shape: tuple[int, ...]
) -> list[tuple[ArrayLike, ArrayLike]]:
    """Each background with its scale. Several are stacked along a new first axis."""
    if background is None:
        if scale is not None:
            raise ValueError("scale was given without a background.")
        return []
    checks.require_count_unit(background, "background counts")
    scale = 1.0 if scale is None else scale
    found = checks.unmask(background, "background")[0].shape
    if found == shape:
        return [(background, scale)]
    if found[1:] != shape:
        # One measured background cannot serve many bins: their noise would be shared.
        hint = _ONE_BACKGROUND if found in ((), (1,)) else ""
        raise ValueError(f"The shapes differ: counts {shape} and background {found}.{hint}")
    if not isinstance(scale, Sequence) and np.ndim(scale) == 0:
        return [(each, scale) for each in background]
    if len(scale) != found[0]:
        raise ValueError(f"There are {found[0]} backgrounds, so scale needs one entry for each.")
    return list(zip(background, scale, strict=True))


def _along(weights: ArrayLike, axis: Axis, shape: tuple[int, ...]) -> ArrayLike:
    """Lay 1-D weights along `axis`, as `numpy.average` does."""
    if isinstance(axis, int | np.integer) and np.ndim(weights) == 1 and len(shape) > 1:
        lengths = [1] * len(shape)
        if -len(shape) <= axis < len(shape):
            lengths[axis] = -1
            return np.reshape(weights, lengths)
    return weights
