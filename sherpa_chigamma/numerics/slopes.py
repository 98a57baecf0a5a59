"""What the shapes of a separable model do to it, at many points at once.

Only the components that a shape owns are evaluated again. A derivative is taken over a step that
*turns* them by a little: that is the change in a template, whose length is 1.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.types import BoolArray, FloatArray, IntArray
from .separable import Separable

# The limits leave room for a model in single precision on one side, and its curvature on the other.
_TURN = 1e-4
_SLACK = 20.0  # a turn within this factor of that will do
_LEAST_TURN = 1e-6  # less may be rounding, along which a refit would wander
_MOST_RESCALING = 1e4  # of a step at once
_MOST_TRIALS = 4

#: Rows of the parameters, with the templates and the lengths of their parts.
Points = tuple[FloatArray, FloatArray, FloatArray]


class Moved(NamedTuple):
    """Points in each of which one shape has taken a step; and how the model has changed."""

    values: FloatArray
    steps: FloatArray
    changes: FloatArray
    turns: FloatArray


class Slopes:
    """Moves the shapes of a `separable` model, one at a time."""

    def __init__(self, separable: Separable) -> None:
        self.separable = separable

    @cached_property
    @np.errstate(all="ignore")
    def usual_steps(self) -> FloatArray:
        """For each shape, the step for a derivative at the model's own values."""
        separable, at = self.separable, self.separable.parameters
        points, is_sized = self._point(at.values)
        k, steps = separable.shapes, _TURN * np.where(at.values, np.abs(at.values), 1.0)
        for each in separable.chunks(k.size):
            moved = self._nearby(points, is_sized, 0 * k[each], k[each], steps[k[each]], np.inf)
            has_turned = (moved.turns > 0) & (moved.turns < _SLACK * _TURN)
            steps[k[each]] = np.where(has_turned, np.abs(moved.steps), steps[k[each]])
        return steps

    def at(self, values: FloatArray, shapes: Sequence[int]) -> list[FloatArray]:
        """The ways in which these shapes change the model at one point, if they do."""
        k = np.array(shapes, dtype=np.intp)
        changes = self.nearby(*self._point(values), 0 * k, k, self.usual_steps[k]).changes
        return [each for each in changes if each.any() and np.isfinite(each).all()]

    def nearby(
        self, points: Points, is_sized: BoolArray, i: IntArray, k: IntArray, guesses: FloatArray
    ) -> Moved:
        """As `moved`, over steps that give derivatives. The change is 0 if no step does."""
        longest = np.maximum(0.1 * np.abs(points[0][i, k]), _MOST_RESCALING * self.usual_steps[k])
        moved = self._nearby(points, is_sized, i, k, guesses, longest)
        moved.changes[~((moved.turns > _LEAST_TURN) & (moved.turns < _SLACK * _TURN))] = 0.0
        return moved

    def moved(
        self, points: Points, is_sized: BoolArray, i: IntArray, k: IntArray, steps: FloatArray
    ) -> Moved:
        """Point number `i` with shape number `k` moved by a step, for each such triple.

        The components that are flagged keep their sizes, and the others their amplitudes.
        """
        separable, (values, templates, lengths) = self.separable, points
        rows = values[i]
        rows[np.arange(i.size), k] += steps
        rows = separable.parameters.clip(rows)  # rounding can pass a bound
        if not i.size:
            return Moved(rows, steps, np.zeros((0, templates.shape[2])), steps)
        moves, components = np.nonzero(separable.owners[k])
        own = i[moves], components
        after = separable.some_parts(rows[moves], components)

        amounts, keeps_size = separable.amounts(values)[own], is_sized[own]
        sizes = amounts * lengths[own]
        new_sizes = np.where(keeps_size, sizes, amounts * after.lengths)
        # The change is `unit` times `turned`. What turns is the template of a component that keeps
        # its size, and else the whole component, in units of its larger size or of 1σ.
        unit = np.where(keeps_size, sizes, np.maximum(np.abs([sizes, new_sizes]).max(axis=0), 1.0))
        old, new = (np.where(keeps_size, 1.0, each / unit)[:, None] for each in (sizes, new_sizes))
        turned = new * after.templates - old * templates[own]
        firsts = np.searchsorted(moves, np.arange(i.size))
        turns = np.maximum.reduceat(separable.lengths_of(turned), firsts)
        changes = unit[:, None] * turned
        if moves.size > i.size:
            changes = np.add.reduceat(changes, firsts)

        new_lengths = lengths[i]
        new_lengths[moves, components] = after.lengths
        rows = separable.resized(rows, lengths[i], new_lengths, is_sized[i])
        return Moved(rows, steps, changes, turns)

    def _point(self, values: FloatArray) -> tuple[Points, BoolArray]:
        """One point, at which all the components but the offset keep their sizes."""
        separable = self.separable
        is_sized = separable.components[None] < separable.amplitudes.size
        return (values[None], *separable.parts(values[None])), is_sized

    def _nearby(
        self,
        points: Points,
        is_sized: BoolArray,
        i: IntArray,
        k: IntArray,
        guesses: FloatArray,
        longest: FloatArray | float,
    ) -> Moved:
        at, values = self.separable.parameters, points[0][i, k]

        def allowed(steps: FloatArray) -> FloatArray:
            sizes = np.maximum(np.minimum(np.abs(steps), longest), 4 * np.abs(np.spacing(values)))
            up = np.minimum(values + sizes, at.upper[k]) - values
            down = np.maximum(values - sizes, at.lower[k]) - values
            goes_up = np.where(steps > 0, 2 * up >= -down, up > -2 * down)  # unless a bound is near
            return np.asarray(np.where(goes_up, up, down))

        moved = self.moved(points, is_sized, i, k, allowed(guesses))
        for _ in range(_MOST_TRIALS):
            factors = np.clip(_TURN / moved.turns, 1 / _MOST_RESCALING, _MOST_RESCALING)
            steps = allowed(moved.steps * factors)
            (again,) = np.nonzero(np.abs(np.log(np.abs(steps / moved.steps))) > np.log(_SLACK))
            if not again.size:
                break
            better = self.moved(points, is_sized, i[again], k[again], steps[again])
            for ours, theirs in zip(moved, better, strict=True):
                ours[again] = theirs
        return moved
