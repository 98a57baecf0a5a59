"""Models that are linear in some parameters, the *amplitudes*, and not in the others, the *shapes*.

Such a model is a sum of *components*: one for each amplitude, and an *offset* if anything is left
without them. A component is its *size* in σ times a *template* of length 1, and only the shapes
change a template (Golub & Pereyra 1973, SIAM J. Numer. Anal. 10, 413). That gives two gains.

- Amplitudes can be changed without evaluating the model again.
- A shape can change a component's size by many decades, which its amplitude must undo: a thick
  absorber needs a huge one. The valley of the statistic then curves too sharply to be followed. It
  is nearly straight if the components keep their sizes while a shape moves.

Everything here takes many points at once, as rows of the parameters.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.types import BoolArray, FloatArray, IntArray
from .linear import linear_parameters
from .problem import Function, Parameters, chunks, remembering_rows

_LOST = 1e-11  # of the offset: a component that is smaller is rounding error
# A template that is faint beside the offset has lost digits, though a huge amplitude may make it
# bright. It is taken again over a long step: test_a_faint_template_is_kept_beside_an_offset.
_FAINT = 1e-6
_LONG_STEP = 1e25
_NEARBY = 0.1  # of a shape's value: any move will do that takes it off a special one, such as 0
_CHANGED = 1e-4  # relative: a template that is faint beside the offset has no more digits


class Parts(NamedTuple):
    """Components at some shapes. The first axis is the point's, and the second the component's.

    Attributes
    ----------
    templates : ndarray
        Each of length 1 in σ, or of 0 if its component adds nothing.
    lengths : ndarray
        The size that one unit of the amplitude gives. It is NaN where the model is not finite.
    """

    templates: FloatArray
    lengths: FloatArray


class Separable:
    """A `model`, which takes rows of points, as components. `scale` turns it into units of σ.

    Attributes
    ----------
    model : callable
        The same, but that it remembers the points that it has met lately.
    amplitudes, shapes : ndarray
        Their numbers among the parameters.
    base : ndarray
        The value from which each amplitude counts: 0, or else its bound that is nearest to 0.
    components : ndarray
        Their numbers. Any offset is the last.
    """

    def __init__(self, model: Function, scale: FloatArray, at: Parameters) -> None:
        self.model = remembering_rows(model, scale.size)
        self.parameters = at
        self.scale = scale
        self.linear = linear_parameters(lambda values: scale * model(values), at)
        self.amplitudes = np.array(self.linear.amplitudes, dtype=np.intp)
        self.shapes = np.setdiff1d(np.flatnonzero(~at.held), self.amplitudes)

        lower, upper = at.lower[self.amplitudes], at.upper[self.amplitudes]
        self.base = np.clip(0.0, lower, upper)
        # A parameter that has no effect here may be the amplitude of something that is elsewhere.
        is_doubtful = self.linear.has_idle or not self.amplitudes.size
        self.has_offset = is_doubtful or self._finds_an_offset()
        self.components = np.arange(self.amplitudes.size + self.has_offset)
        # A template is taken over a step that reaches past the fit, so it is never extrapolated.
        lengths = np.maximum(self.linear.steps, np.abs(at.values[self.amplitudes] - self.base))
        steps = np.where(upper > self.base, lengths, -lengths)
        self._steps = np.clip(self.base + steps, lower, upper) - self.base
        self._long_steps = np.clip(self.base + _LONG_STEP * steps, lower, upper) - self.base

    def parts(self, rows: FloatArray) -> Parts:
        """All the components at each row."""
        return self.some_parts(np.repeat(rows[:, None], self.components.size, 1), self.components)

    def some_parts(self, rows: FloatArray, components: IntArray) -> Parts:
        """Each of these `components` at its own row. Both may have any axes that broadcast."""
        shape = rows.shape[:-1]
        which = np.broadcast_to(components, shape).ravel()
        bases = self._at_base(rows.reshape(which.size, -1))
        (scaled,) = np.nonzero(which < self.amplitudes.size)
        steps = np.ones(which.size)
        steps[scaled] = self._steps[which[scaled]]
        if self.has_offset:
            changes = self.model(bases)
            changes[scaled], steps[scaled] = self._beside(
                changes[scaled], bases[scaled], which[scaled]
            )
        else:
            changes = self._stepped(bases, which, steps)
        lengths = self.lengths_of(changes)
        lengths[lengths == np.inf] = np.nan
        changes /= np.where(lengths == 0, np.inf, np.sign(steps) * lengths)[:, None]
        return Parts(changes.reshape(*shape, -1), (lengths / np.abs(steps)).reshape(shape))

    def amounts(self, rows: FloatArray) -> FloatArray:
        """How many units of each component the rows hold. Of the offset that is 1."""
        amounts = np.ones((len(rows), self.components.size))
        amounts[:, : self.amplitudes.size] = rows[:, self.amplitudes] - self.base
        return amounts

    def sizes(self, values: FloatArray) -> FloatArray:
        """Those of the amplitudes' components at one point."""
        sizes = self.amounts(values[None]) * self.parts(values[None]).lengths
        return sizes[0, : self.amplitudes.size]

    def sum_of(self, parts: Parts, rows: FloatArray) -> FloatArray:
        """The model of these parts, with the amplitudes of the rows."""
        sizes = self.amounts(rows) * parts.lengths
        return np.asarray((sizes[:, None] @ parts.templates)[:, 0])

    def lengths_of(self, models: FloatArray) -> FloatArray:
        """In σ, along the last axis."""
        return np.asarray(np.sqrt(np.square(models) @ np.square(self.scale)))

    def resized(
        self, rows: FloatArray, before: FloatArray, after: FloatArray, is_sized: BoolArray | bool
    ) -> FloatArray:
        """The rows with amplitudes that keep their sizes, though their parts' lengths change."""
        ratios = before / after
        is_changed = is_sized & (ratios > 0) & (ratios < np.inf) & (ratios != 1)
        number = self.amplitudes.size
        amplitudes = self.base + (self.amounts(rows) * ratios)[:, :number]
        rows = rows.copy()
        rows[:, self.amplitudes] = np.where(
            is_changed[:, :number], amplitudes, rows[:, self.amplitudes]
        )
        return rows

    def keeping_sizes(self, values: FloatArray, rows: FloatArray) -> FloatArray:
        """The rows, whose amplitudes were meant for the shapes of one point, at their own."""
        after = [self.parts(rows[each]).lengths for each in self.chunks(len(rows))]
        before = self.parts(values[None]).lengths
        return self.parameters.clip(self.resized(rows, before, np.concatenate(after), True))

    def chunks(self, rows: int, vectors: int = 0) -> list[slice]:
        """Cut up so many rows, each of which needs its parts and so many more vectors of bins."""
        return chunks(rows, (self.components.size + vectors) * self.scale.size)

    def cancellation(self, values: FloatArray) -> float:
        """How many times as long as the whole model its longest component is; at least 1."""
        whole = max(float(self.lengths_of(self.model(values[None]))[0]), 1.0)
        return max(float(np.abs(self.sizes(values)).max(initial=0.0)) / whole, 1.0)

    @cached_property
    def owners(self) -> BoolArray:
        """For each parameter, the components that it shapes: all, if it was seen to change none.

        It is tried at two points only. So derivatives and the bank rest on it, but the statistic
        of a refit does not.
        """
        owners = np.zeros((self.parameters.values.size, self.components.size), dtype=bool)
        ends = np.array([self.parameters.values, self._nearby()])
        for k in self.shapes if self.components.size > 1 else ():
            moved = ends.copy()
            moved[:, k] = ends[::-1, k]
            before, after = self.parts(ends), self.parts(moved)
            is_same = self.lengths_of(after.templates - before.templates) <= _CHANGED
            is_same &= np.isclose(after.lengths, before.lengths, _CHANGED, 0.0)
            is_same[:, self.amplitudes.size :] &= (after.lengths == before.lengths)[
                :, self.amplitudes.size :
            ]
            owners[k] = ~is_same.all(axis=0)
        owners[self.shapes] |= ~owners[self.shapes].any(axis=1, keepdims=True)
        return owners

    def _nearby(self) -> FloatArray:
        at = self.parameters
        sides = np.where(at.upper - at.values >= at.values - at.lower, 1.0, -1.0)
        return at.clip(at.values + sides * _NEARBY * (np.abs(at.values) + 1.0))

    def _finds_an_offset(self) -> bool:
        """Whether anything is left without the amplitudes, at these shapes or at others nearby."""
        values, nearby = self.parameters.values, self._nearby()
        rows = self.parameters.clip(np.array([values, nearby, 2 * values - nearby]))
        return bool(self.model(self._at_base(rows)).any())

    def _at_base(self, rows: FloatArray) -> FloatArray:
        rows = rows.copy()
        rows[:, self.amplitudes] = self.base
        return rows

    def _stepped(self, bases: FloatArray, which: IntArray, steps: FloatArray) -> FloatArray:
        """The model with one amplitude of each row a step from its base."""
        rows = bases.copy()
        rows[np.arange(len(rows)), self.amplitudes[which]] += steps
        return self.model(rows)

    def _beside(
        self, offsets: FloatArray, bases: FloatArray, which: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """What one amplitude of each row adds to its offset, and the step over which it does."""
        steps, floors = self._steps[which], self.lengths_of(offsets)
        changes = self._stepped(bases, which, steps) - offsets
        (faint,) = np.nonzero(self.lengths_of(changes) < _FAINT * floors)
        if faint.size:
            steps[faint] = self._long_steps[which[faint]]
            changes[faint] = (
                self._stepped(bases[faint], which[faint], steps[faint]) - offsets[faint]
            )
            changes[self.lengths_of(changes) <= _LOST * floors] = 0.0
        return changes, steps
