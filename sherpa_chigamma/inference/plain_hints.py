"""The hints for data that have no response, from the roles of each component's parameters.

A place is sought across the data, and a scale from a bin to the data's length.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .hints import Component, Hints, Range, Scale
from .roles import Evaluate, roles_of

_LANDMARKS = 17
_NARROW_BINS = 10  # the percentile of the bins' widths that counts as a bin


class Part(NamedTuple):
    """A component with all its `values`. `numbers` has None for each one that is not free."""

    evaluate: Evaluate
    values: FloatArray
    numbers: Sequence[int | None]


class PlainData(NamedTuple):
    """A data set's fitted coordinates, or the edges of its bins, along each axis; and its model."""

    axes: Sequence[FloatArray]
    parts: Sequence[Part]


def plain_hints(data_sets: Iterable[PlainData]) -> Hints:
    """Those of all the data sets, which may share parameters."""
    components: list[Component] = []
    extents: dict[int, Range] = {}
    scales: dict[int, Scale] = {}
    even: set[int] = set()
    landmarks: list[float] = []
    for axes, parts in data_sets:
        ends = [(float(each.min()), float(each.max())) for each in axes]
        for low, high in ends:
            landmarks += np.linspace(low, high, _LANDMARKS).tolist()
        for part in parts:
            free = _free(part, range(part.values.size))
            if not free:
                continue
            roles = roles_of(part.evaluate, part.values, len(axes))
            for position, extent in zip(roles.places, ends, strict=False):
                for k in _free(part, [position]):
                    extents[k] = _spanning(extent, extents.get(k, extent))
            if scale := _scale(axes, ends, has_a_place=bool(roles.places)):
                for k in _free(part, roles.scales):
                    scales[k] = scale._replace(
                        ends=_spanning(scale.ends, scales.get(k, scale).ends)
                    )
            even.update(_free(part, roles.even))
            components.append(
                Component(free, _free(part, roles.places), _free(part, roles.amplitudes))
            )
    return Hints(
        _merged(components), extents=extents, scales=scales, even=even, landmarks=landmarks
    )


def _free(part: Part, positions: Iterable[int]) -> list[int]:
    return [k for each in positions if (k := part.numbers[each]) is not None]


def _spanning(first: Range, second: Range) -> Range:
    return min(first[0], second[0]), max(first[1], second[1])


def _scale(axes: Sequence[FloatArray], ends: Sequence[Range], has_a_place: bool) -> Scale | None:
    """One with no place stretches about 0, which tells nothing of data that lie far from there."""
    steps = np.concatenate([np.diff(np.unique(each)) for each in axes])
    length = max(high - low for low, high in ends)
    is_far = any(low > length or high < -length for low, high in ends)
    if steps.size < 2 or (is_far and not has_a_place):
        return None
    return Scale((float(np.percentile(steps, _NARROW_BINS)) / 2, length), is_a_width=has_a_place)


def _merged(components: list[Component]) -> list[Component]:
    """Those that have one place, as a peak that data sets share has, are sought as one."""
    merged: dict[tuple[object, ...], Component] = {}
    for each in components:
        key = ("at", *each.places) if each.places else tuple(each.parameters)
        known = merged.get(key, each)
        parameters = list(dict.fromkeys([*known.parameters, *each.parameters]))
        amplitudes = list(dict.fromkeys([*known.amplitudes, *each.amplitudes]))
        merged[key] = Component(parameters, each.places, amplitudes)
    return list(merged.values())
