"""Twins: components of one kind that stand alike in a model, so that swapping them changes nothing.

The region then has a mirror image, in which each twin has the other's values. It is the same model,
and is counted once: twins keep the order that the best fit has in the shape that tells them apart.
This is the identifiability constraint of mixture models (Stephens 2000, J. R. Stat. Soc. B 62,
795).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..core.types import FloatArray, IntArray
from .nodes import with_each
from .problem import Parameters, norm
from .separable import Separable

#: Sets of components of one kind. A component is the numbers of its free parameters, in one order.
Alike = Sequence[Sequence[Sequence[int]]]

_SWAP = np.array([1, 0])
_SAME = 1e-5  # relative: a swap that changes the model by less leaves only rounding
_APART = 0.01  # relative, for each parameter's number: enough to part two shapes that are equal


@dataclass(frozen=True)
class Twins:
    """`numbers` has a row for each twin, in rising order of the shape in column `telling`."""

    numbers: IntArray
    telling: int

    def in_order(self, values: FloatArray, at: Parameters) -> FloatArray:
        """The values with the twins sorted; or the same array, if they are or the bounds forbid."""
        order = np.argsort(values[self.numbers[:, self.telling]], kind="stable")
        ordered = _reordered(values, self.numbers, order)
        if np.array_equal(ordered, values) or not np.array_equal(ordered, at.clip(ordered)):
            return values
        return ordered

    def bounds_beside(self, k: int, value: float, at: Parameters) -> list[tuple[int, float, float]]:
        """The bounds that keep the others in order while parameter number `k` has this value."""
        shapes = self.numbers[:, self.telling].tolist()
        if k not in shapes:
            return []
        place = shapes.index(k)
        below = [(each, -math.inf, value) for each in shapes[:place]]
        above = [(each, value, math.inf) for each in shapes[place + 1 :]]
        # A twin that cannot take this value has no mirror image there.
        return [each for each in below + above if at.lower[each[0]] <= value <= at.upper[each[0]]]


def find_twins(separable: Separable, alike: Alike) -> list[Twins]:
    """The twins among components that are alike, in the order that they have at the start."""
    found = []
    for components in alike:
        families: list[list[Sequence[int]]] = []
        for each in components:
            matches = (family for family in families if _can_swap(separable, family[0], each))
            family = next(matches, None)
            if family is None:
                families.append([each])
            else:
                family.append(each)
        found += [_as_twins(separable, np.array(each)) for each in families if len(each) > 1]
    return [each for each in found if each is not None]


def _can_swap(separable: Separable, first: Sequence[int], second: Sequence[int]) -> bool:
    """Whether the bounds allow the best fit's mirror image, and a swap changes nothing."""
    at = separable.parameters
    pair = np.array([first, second])
    mirrored = _reordered(at.values, pair, _SWAP)
    if not np.array_equal(mirrored, at.clip(mirrored)):
        return False
    # Try it where no two shapes are equal and no amplitude is 0, which would hide a difference.
    values = at.clip(at.values * (1 + _APART * np.arange(at.values.size)))
    values[separable.amplitudes] = at.values[separable.amplitudes]
    (values,) = separable.keeping_sizes(at.values, values[None])
    (lengths,) = separable.parts(values[None]).lengths
    for k, length in zip(separable.amplitudes, lengths, strict=False):
        values[k] += (k + 1 if at.upper[k] > 0 else -k - 1) / (length or math.inf)
    values = at.clip(values)
    model, swapped = separable.model(np.array([values, _reordered(values, pair, _SWAP)]))
    return norm(swapped - model) < _SAME * norm(model)


def _as_twins(separable: Separable, numbers: IntArray) -> Twins | None:
    """The shape that tells them apart is the one that changes the model most if two share it."""
    values = separable.parameters.values

    def change(column: int) -> float:
        pairs = permutations(numbers[:, column].tolist(), 2)
        rows = np.concatenate([with_each(values, j, values[[k]]) for j, k in pairs])
        moved = separable.model(separable.keeping_sizes(values, rows))
        return float(separable.lengths_of(moved - separable.model(values[None])).max())

    columns = []
    for column, each in enumerate(numbers.T.tolist()):
        if len(set(each)) == len(each) and set(each) <= set(separable.shapes):
            columns.append(column)
    if not columns:
        return None
    telling = max(columns, key=change)
    order = np.argsort(separable.parameters.values[numbers[:, telling]], kind="stable")
    return Twins(numbers[order], telling)


def _reordered(values: FloatArray, numbers: IntArray, order: IntArray) -> FloatArray:
    values = values.copy()
    values[numbers] = values[numbers[order]]
    return values
