"""One component's templates, at every set of its shapes that differs from its neighbours.

Some parameters have no effect while a component's strength is 0, as a line's energy has none. No
derivative can lead to their best values, so a test for that component tries their `nodes`. Several
parameters are nested, since a narrow line needs more energies than a broad one.
"""

from collections.abc import Sequence
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .nodes import FIRST_STEPS, first_values, halved, is_even
from .problem import Function, Parameters, norm

# The most that neighbouring templates of length 1 may differ. Midway between them, 0.5 loses 6%
# of Δ, which a refit then gains back. The outer of nested parameters get by with less.
_INNER_TURN = 0.5
_OUTER_TURN = 0.7
_SAME = 0.1  # templates that differ less are one
_BLIND_HALVINGS = range(5, 12)  # more would pass the most templates
_MOST_TEMPLATES = 20_000
_MOST_NUMBERS = 4e7  # in all the templates together


class TooManyTemplates(ValueError):
    """The search would take too much time or memory."""


class TooNarrow(ValueError):
    """The component reaches a bin only at isolated values of parameter number `k`."""

    def __init__(self, k: int) -> None:
        self.k = k


class Template(NamedTuple):
    """The parameters, the template there at length 1, and the length that it had; or 0."""

    values: FloatArray
    unit: FloatArray
    length: float


def templates(function: Function, at: Parameters, searched: Sequence[int]) -> list[Template]:
    """Those of a `function` in σ, over the `searched` parameters, the last of them innermost."""
    maker = _Maker(function, at)
    found = maker.nested(searched, _BLIND_HALVINGS[0])
    if not found:
        return found
    # A component that fits between two blind trials would be found only here and there.
    longest = max(found, key=attrgetter("length"))
    needed = [maker.halvings_to_meet(longest, k) for k in searched if is_even(at, k)]
    if max(needed, default=0) <= _BLIND_HALVINGS[0]:
        return found
    return maker.nested(searched, max(needed))


class _Maker:
    """Makes templates, up to the most."""

    def __init__(self, function: Function, at: Parameters) -> None:
        self._function = function
        self._at = at
        self._made = 0

    def nested(self, searched: Sequence[int], blind: int) -> list[Template]:
        found = [self._at_values(self._at.values)]
        for k in searched:
            turn = _INNER_TURN if k == searched[-1] else _OUTER_TURN
            along = [new for each in found for new in self._along(each.values, k, turn, blind)]
            # Where this parameter alone brings the component into no bin, the next one may.
            found = along or found
        return [each for each in found if each.length]

    def halvings_to_meet(self, template: Template, k: int) -> int:
        """How many it takes until the component is wider than the steps in parameter number `k`."""
        lower, upper = self._at.lower[k], self._at.upper[k]
        for halvings in _BLIND_HALVINGS:
            step = (upper - lower) / FIRST_STEPS / 2**halvings
            beside = [x for x in template.values[k] + [-step, step] if lower <= x <= upper]
            if any(self._moved(template.values, k, each).length for each in beside):
                return halvings
        raise TooNarrow(k)

    def _along(self, values: FloatArray, k: int, turn: float, blind: int) -> list[Template]:
        at_node = cache(lambda node: self._moved(values, k, node))

        def distance(low: Template, high: Template) -> float:
            is_blind = not (low.length or high.length)
            return np.nan if is_blind and is_even(self._at, k) else norm(high.unit - low.unit)

        def distances(lows: FloatArray, highs: FloatArray) -> FloatArray:
            return np.array(list(map(distance, map(at_node, lows), map(at_node, highs))))

        nodes, way = halved(first_values(self._at, k), distances, lambda _: turn, blind)
        longest: dict[float, Template] = {}  # of those that are the same but for their length
        for stretch, each in zip(way // _SAME, map(at_node, nodes), strict=True):
            longest[stretch] = max(longest.get(stretch, each), each, key=attrgetter("length"))
        return [each for each in longest.values() if each.length]

    def _moved(self, values: FloatArray, k: int, value: float) -> Template:
        values = values.copy()
        values[k] = value
        return self._at_values(values)

    def _at_values(self, values: FloatArray) -> Template:
        template = self._function(values)
        self._made += 1
        if self._made > _MOST_TEMPLATES or self._made * template.size > _MOST_NUMBERS:
            raise TooManyTemplates
        length = norm(template)
        if not 0 < length < np.inf:
            return Template(values, np.zeros(template.size), 0.0)
        return Template(values, template / length, length)
