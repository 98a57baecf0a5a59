"""A lattice of shapes, which is only visited where a source's likelihood is not negligible.

Along each axis, neighbours differ by a fixed share of 1σ in the model. So a bright source has a
fine lattice and a faint one a coarse one, and each visits about as many points. The visit starts
from some seeds, and spreads to the neighbours of every point that is high, as a flood does.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.types import FloatArray, IntArray

#: Of the logarithm: a likelihood that lies farther below the highest is taken for 0.
DEPTH = 12.5

_FEWEST_STEPS = 12
_NEAR_AN_END = np.exp(np.arange(-3.0, 0.0))  # of a step


class Axis:
    """The nodes of one shape. Up to each of its `values`, the model has gone a `way`, in σ.

    The way may end on a plateau, as it does where a column density goes to 0. So a few nodes close
    in on each end, and the plateau is like the last of them.
    """

    def __init__(self, values: FloatArray, way: FloatArray, step: float) -> None:
        first = np.searchsorted(way, way[0], side="right") - 1
        last = np.searchsorted(way, way[-1], side="left")
        if not first < last:  # the shape has no effect
            first, last, way = 0, values.size - 1, np.linspace(0, step, values.size)
        self._values, self._way = values[first : last + 1], way[first : last + 1]
        length = way[-1]
        steps = max(int(length / step), _FEWEST_STEPS)
        step, ends = length / steps, _NEAR_AN_END.size
        self.size = steps - 1 + 2 * ends
        # The nodes in between are even, and may be too many to list.
        self._known = np.append(np.arange(ends + 1), self.size - 1 - np.arange(ends + 1)[::-1])
        near = step * np.append(_NEAR_AN_END, 1.0)
        self._known_ways = np.append(near, length - near[::-1])

    def values(self, nodes: IntArray) -> FloatArray:
        """The shape at nodes that are given by their numbers."""
        ways = np.interp(nodes, self._known, self._known_ways)
        return np.asarray(np.interp(ways, self._way, self._values))

    def nearest(self, values: FloatArray) -> IntArray:
        """The numbers of the nodes that lie nearest."""
        ways = np.interp(values, self._values, self._way)
        return np.asarray(np.rint(np.interp(ways, self._known_ways, self._known)), dtype=np.intp)


class Visited(NamedTuple):
    """For each point, the number of its node on each axis, and a row of log-likelihoods."""

    nodes: IntArray
    heights: FloatArray


def flood(
    axes: Sequence[Axis],
    seeds: FloatArray,
    heights_at: Callable[[FloatArray], FloatArray],
    most: int,
) -> Visited | None:
    """Visit all that is high and is joined to a seed. None if that takes over `most` points."""
    sizes = np.array([each.size for each in axes])
    moves = np.array(list(itertools.product((-1, 0, 1), repeat=len(axes))))
    wanted = np.column_stack([axis.nearest(x) for axis, x in zip(axes, seeds.T, strict=True)])
    seen: set[tuple[int, ...]] = set()
    nodes, heights, top = [], [], -np.inf
    while fresh := set(map(tuple, wanted.tolist())) - seen:
        seen |= fresh
        if len(seen) > most:
            return None
        progress.tick()
        new = np.array(sorted(fresh))
        found = heights_at(np.column_stack([a.values(n) for a, n in zip(axes, new.T, strict=True)]))
        nodes.append(new)
        heights.append(found)
        top = max(top, found.max())
        is_high = found.max(axis=1) > top - DEPTH
        wanted = np.clip(new[is_high, None] + moves, 0, sizes - 1).reshape(-1, len(axes))
    return Visited(np.concatenate(nodes), np.concatenate(heights))
