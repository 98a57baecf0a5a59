"""A bank of templates: a component at every set of its shapes that differs from its neighbours.

Some parameters have no effect while a component's strength is 0, as a line's energy has none. No
derivative can lead to their best values, so they are searched, as a matched filter searches for a
signal (Owen 1996, Phys. Rev. D 53, 6749). Each one's range is halved, again and again, wherever the
templates at the two ends differ. So the nodes lie close across a narrow line, and decades apart
where a parameter has ceased to matter. Several parameters are nested.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .problem import Function, Parameters, norm

# The most that neighbouring templates of length 1 may differ. Midway between them, 0.5 loses 6%
# of Δ, which a refit then gains back. The outer of nested parameters get by with less.
_INNER_TURN = 0.5
_OUTER_TURN = 0.7
_SAME = 0.1  # a template that differs less from the last adds nothing

_FIRST_NODES = 9
_WIDE = 1e3  # times a parameter's value: even nodes over such a range could all miss the data
_LADDER = 4.0 ** np.arange(-3, 16)  # times that value: the first nodes' distances from it
_NARROWEST = 1e-4  # of a value: templates that still differ over so little have a jump between them
_MOST_HALVINGS = 40
_MOST_TEMPLATES = 20_000
_MOST_NUMBERS = 4e7  # in all the templates together


class TooManyTemplates(ValueError):
    """The search would take too much time or memory."""


class Node(NamedTuple):
    """The parameters, the template there at length 1, and the length that it had; or 0."""

    values: FloatArray
    template: FloatArray
    length: float


class Bank:
    """Makes the nodes of `template`, a function of the parameters in units of σ."""

    def __init__(self, template: Function, at: Parameters) -> None:
        self._template = template
        self._at = at
        self._made = 0

    def nodes(self, searched: Sequence[int]) -> list[Node]:
        """Over the ranges of the `searched` parameters, of which the last is the innermost."""
        nodes = [self._node(self._at.values)]
        for k in searched:
            turn = _INNER_TURN if k == searched[-1] else _OUTER_TURN
            along = [each for node in nodes for each in self._along(node.values, k, turn)]
            # Where this parameter alone brings the component into no bin, the next one may.
            nodes = along or nodes
        return [each for each in nodes if each.length]

    def _along(self, values: FloatArray, k: int, turn: float) -> list[Node]:
        first = [self._moved(values, k, each) for each in self._first_values(k)]
        row = first[:1]
        for low, high in pairwise(first):
            row += self._up_to(low, high, k, turn, _MOST_HALVINGS)
        distinct: list[Node] = []
        for node in row:
            if node.length and (not distinct or _distance(distinct[-1], node) > _SAME):
                distinct.append(node)
        return distinct

    def _first_values(self, k: int) -> FloatArray:
        value, lower, upper = self._at.values[k], self._at.lower[k], self._at.upper[k]
        unit = abs(value) or 1.0
        if upper - lower < _WIDE * unit:
            return np.linspace(lower, upper, _FIRST_NODES)
        toward_zero = value / _LADDER[_LADDER > 1]
        ladder = np.concatenate([value - unit * _LADDER, toward_zero, value + unit * _LADDER])
        return np.unique(np.clip(np.append(ladder, value), lower, upper))

    def _up_to(self, low: Node, high: Node, k: int, turn: float, halvings: int) -> list[Node]:
        """The nodes after `low`, up to `high`."""
        middle = (low.values[k] + high.values[k]) / 2
        is_narrow = high.values[k] - low.values[k] < _NARROWEST * abs(middle)
        if not halvings or is_narrow or _distance(low, high) <= turn:
            return [high]
        node = self._moved(low.values, k, middle)
        below = self._up_to(low, node, k, turn, halvings - 1)
        return below + self._up_to(node, high, k, turn, halvings - 1)

    def _moved(self, values: FloatArray, k: int, value: float) -> Node:
        values = values.copy()
        values[k] = value
        return self._node(values)

    def _node(self, values: FloatArray) -> Node:
        template = self._template(values)
        self._made += 1
        if self._made > _MOST_TEMPLATES or self._made * template.size > _MOST_NUMBERS:
            raise TooManyTemplates
        length = norm(template)
        if not 0 < length < np.inf:
            return Node(values, np.zeros(template.size), 0.0)
        return Node(values, template / length, length)


def _distance(first: Node, second: Node) -> float:
    return norm(first.template - second.template)
