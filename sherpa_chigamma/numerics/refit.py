"""Refits: minimisations of a separable model, many at a time, which is what makes them quick.

Each takes Gauss-Newton steps, as in iteratively reweighted least squares (Green 1984, J. R. Stat.
Soc. B 46, 149), in which the components keep their sizes while the shapes move. A step that does
not deliver what it predicted is mended or cut short, as in a trust region (Nocedal & Wright 2006,
Numerical Optimization, chapter 4 and section 15.6):

1. The amplitudes are corrected, so that the model comes near the one that was predicted.
2. If that is not enough, each shape is moved alone. One that is far from linear over its step is
   given less *reach*. If none is, all the parameters get a smaller *radius* in σ.

A refit may have a *restraint*: narrower bounds on some parameters, which hold one if they are
equal, or a *penalty* that draws a quantity toward a value.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.types import BoolArray, FloatArray, IntArray
from .nonnegative import are_forbidden, prices_paid, room_above_zero
from .problem import Misfit, Penalty
from .separable import Parts
from .slopes import Slopes
from .stacked import combined, least_squares, lengths_of

#: A refit ends when a step would lower the statistic by less.
TOLERANCE = 3e-4
_ROUGH = 3e-3  # the same, if it has a ceiling
# It then ends too if so many steps gain less than this share of its height above the ceiling.
_PATIENCE, _HOPELESS = 5, 0.15
_MOST_STEPS = 60
_DELIVERED = 0.3  # of the predicted decrease: a step that gains less has left the linear range
_MOST_TURN = 0.5  # of a template, by one shape in one step
_BENT = 0.3  # of a shape's change of the model: the most by which a straight line may miss it
_CUT = 0.4  # of a step that has not delivered
_DEEPEST_CUT = 0.02
_REGROWTH = 2.0
_NEARLY = 0.9  # of the way from an amplitude's base to its far bound
_RIDGE = 1e-10  # keeps a covariance finite
_PLATEAU_STEP = 1e-3  # of a shape
_SIZE_STEP = 1e-6  # of an amplitude, for a penalty's derivative
_SIZE_STEPS = 1e-9, 1e-2  # the least and the most that this is, in σ


@dataclass(frozen=True)
class Restraint:
    """What a refit keeps to. Each of the `bounds` is a parameter's number, its least and its most.

    With a `ceiling` the refit is only rough, and is given up if it will plainly stay above that.
    """

    bounds: tuple[tuple[int, float, float], ...] = ()
    penalty: Penalty | None = None
    ceiling: float = math.inf

    def holding(self, numbers: Iterable[int], values: FloatArray) -> "Restraint":
        """The same, with the parameters of these numbers held at their `values` too."""
        return replace(self, bounds=(*self.bounds, *((k, values[k], values[k]) for k in numbers)))


FREE = Restraint()


class Trial(NamedTuple):
    """A refit to be made. If its restraint moves a shape, the components keep their sizes."""

    start: FloatArray
    restraint: Restraint = FREE


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the parameters with their statistic. A refit that ran out has not arrived."""

    values: FloatArray
    statistic: float
    has_arrived: bool = True


class Refits:
    """Refits of one model to one set of data."""

    def __init__(self, slopes: Slopes, misfit: Misfit, tolerance: float = TOLERANCE) -> None:
        self._slopes = slopes
        self._separable = slopes.separable
        self._misfit = misfit
        self._tolerance = tolerance

    @np.errstate(all="ignore")  # a step may end where the model is not finite
    def __call__(self, trials: Sequence[Trial]) -> list[Point]:
        """The end of each. Its statistic is without any penalty."""
        vectors = 2 * self._separable.parameters.values.size
        points = []
        for each in self._separable.chunks(len(trials), vectors):
            points += _Descent(self._slopes, self._misfit, trials[each]).run(self._tolerance)
        return points

    def points(self, rows: FloatArray) -> list[Point]:
        """These parameters as they are."""
        separable, statistics = self._separable, []
        for each in separable.chunks(len(rows)):
            statistics += self._misfit.statistics(separable.model(rows[each])).tolist()
        return list(map(Point, rows, statistics))

    def axes(self, values: FloatArray, sigmas: Sequence[float]) -> FloatArray:
        """At each distance from a minimum, the rows that are lowest and highest in each parameter.

        They are exact if the model is linear.
        """
        columns = _Descent(self._slopes, self._misfit, [Trial(values)]).columns()
        lengths = np.where(columns.any(axis=1), lengths_of(columns), np.inf)
        units = columns / lengths[:, None]
        spread = np.linalg.inv(units @ units.T + _RIDGE * np.eye(values.size))
        steps = np.nan_to_num(spread / np.sqrt(spread.diagonal())[:, None] / lengths)
        rows = values + np.multiply.outer(sigmas, np.stack([-steps, steps], axis=1))
        inside = self._separable.parameters.clip(rows.reshape(-1, values.size))
        return self._separable.keeping_sizes(values, inside).reshape(rows.shape)


class _State(NamedTuple):
    """Where some refits are. The penalty's residual is the `pull`, and is in the statistic."""

    values: FloatArray
    templates: FloatArray
    lengths: FloatArray
    models: FloatArray
    pulls: FloatArray
    statistics: FloatArray

    def of(self, rows: IntArray | BoolArray) -> "_State":
        return _State(*(each[rows] for each in self))

    def put(self, rows: IntArray | BoolArray, other: "_State") -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[rows] = theirs


class _Linear(NamedTuple):
    """The working residuals with the penalty's last, and a column of them for each parameter.

    `turns` says how fast each shape turns its templates.
    """

    residuals: FloatArray
    factors: FloatArray
    columns: FloatArray
    turns: FloatArray


class _Descent:
    """Some refits, which take their steps together. `rows` are the numbers of a few of them."""

    def __init__(self, slopes: Slopes, misfit: Misfit, trials: Sequence[Trial]) -> None:
        self._slopes = slopes
        self._separable = separable = slopes.separable
        self._misfit = misfit
        self._penalties = [each.restraint.penalty for each in trials]
        self._ceilings = np.array([each.restraint.ceiling for each in trials])
        at, rows = separable.parameters, np.arange(len(trials))
        self._lower, self._upper = (np.tile(x, (rows.size, 1)) for x in (at.lower, at.upper))
        for lower, upper, trial in zip(self._lower, self._upper, trials, strict=True):
            for k, least, most in trial.restraint.bounds:
                lower[k], upper[k] = (min(max(x, lower[k]), upper[k]) for x in (least, most))

        starts = at.clip(np.array([each.start for each in trials]))
        self._state = self._moved(rows, starts, separable.parts(starts).lengths, 0.0)
        self._steps = np.tile(slopes.usual_steps, (rows.size, 1))  # for the derivatives
        self._reach = np.full(starts.shape, np.inf)
        self._radius = np.full(rows.size, np.inf)
        self._is_near_zero = are_forbidden(misfit, self._state.models)

    def run(self, tolerance: float) -> list[Point]:
        """Step until all have arrived."""
        state = self._state
        (rows,) = np.nonzero(state.statistics < np.inf)
        tolerances = np.where(self._ceilings < np.inf, _ROUGH, tolerance)
        history = [np.full(state.statistics.size, np.inf)] * _PATIENCE
        for _ in range(_MOST_STEPS):
            history.append(state.statistics.copy())
            heights = np.maximum(state.statistics - self._ceilings, 0.0)
            gains = history[-1 - _PATIENCE] - state.statistics
            rows = rows[gains[rows] >= _HOPELESS * heights[rows]]
            if not rows.size:
                break
            rows = rows[self._step(rows, tolerances[rows])]
        have_arrived = state.statistics < np.inf
        have_arrived[rows] = False
        statistics = self._misfit.statistics(state.models)
        return list(map(Point, state.values, statistics.tolist(), have_arrived.tolist()))

    def columns(self) -> FloatArray:
        """Those of the first refit, without a penalty."""
        return self._linearised(np.arange(1), self._state).columns[0, :, :-1]

    def _step(self, rows: IntArray, tolerance: FloatArray) -> BoolArray:
        """Take one. Says which refits go on."""
        here = self._state.of(rows)
        linear = self._linearised(rows, here)
        lengths = lengths_of(linear.columns)
        reach = np.fmin(self._reach[rows], _MOST_TURN / linear.turns)
        reach = np.fmin(reach, self._radius[rows, None] / lengths)
        change = self._solved(rows, here, linear, reach)
        shifts = combined(change, linear.columns)
        predicted = -(shifts * (2 * linear.residuals + shifts)).sum(axis=1)
        if (paid := prices_paid(self._misfit, here.models)).any():
            foreseen = here.models + np.nan_to_num(shifts[:, :-1] / linear.factors)
            predicted += paid - np.minimum(prices_paid(self._misfit, foreseen), paid)
        is_whole = (np.abs(change) < reach).all(axis=1)
        goes_on = predicted >= tolerance
        goes_on &= ~(
            is_whole
            & (predicted < _HOPELESS / _PATIENCE * (here.statistics - self._ceilings[rows]))
        )
        if not goes_on.any():
            return np.asarray(goes_on)

        change[~goes_on] = 0.0
        wanted = here.statistics - _DELIVERED * predicted
        there = self._moved(rows, here.values, here.lengths, change)
        self._is_near_zero[rows] |= are_forbidden(self._misfit, there.models)
        is_poor = goes_on & (there.statistics > wanted) & (there.statistics < np.inf)
        if is_poor.any():
            misses = _stacked(
                linear.factors * (there.models - here.models), there.pulls - here.pulls
            )
            self._correct(rows, there, is_poor, misses - shifts, linear.factors)

        is_poor = goes_on & (there.statistics > wanted)
        if is_poor.any():
            own = _Linear(*(each[is_poor] for each in linear))
            self._cut_short(rows[is_poor], here.of(is_poor), own, change[is_poor])
        self._reach[rows[~is_poor]] *= _REGROWTH
        self._radius[rows[~is_poor]] *= _REGROWTH
        gains = here.statistics - there.statistics
        self._state.put(rows[gains > 0], there.of(gains > 0))

        # What a whole step leaves goes as the square of the share by which it missed.
        left = predicted * np.square(np.maximum(np.abs(gains / predicted - 1), 0.1))
        return np.asarray(goes_on & ~(is_whole & ~is_poor & (left < tolerance)))

    def _solved(
        self, rows: IntArray, here: _State, linear: _Linear, reach: FloatArray | float
    ) -> FloatArray:
        """The change that minimises the linear residuals, within a reach and the bounds."""
        least = np.maximum(self._lower[rows] - here.values, -reach)
        most = np.minimum(self._upper[rows] - here.values, reach)
        room = None
        if self._is_near_zero[rows].any():
            moving = linear.columns * (least < most)[..., None]
            room = room_above_zero(moving, linear.factors, here.models)
            room[~self._is_near_zero[rows]] = np.inf
        return least_squares(linear.columns, linear.residuals, least, most, room)

    def _correct(
        self,
        rows: IntArray,
        state: _State,
        some: BoolArray,
        misses: FloatArray,
        factors: FloatArray,
    ) -> None:
        """Change the amplitudes of `some` to take up their misses, where that is any lower."""
        rows, before, factors = rows[some], state.of(some), factors[some]
        columns = self._columns_of_amplitudes(rows, before, factors)
        linear = _Linear(misses[some], factors, columns, np.zeros(0))
        change = self._solved(rows, before, linear, np.inf)
        values = self._clipped(rows, np.add(before.values, change))
        after = self._state_at(rows, values, Parts(before.templates, before.lengths))
        is_lower = after.statistics < before.statistics
        state.put(np.flatnonzero(some)[is_lower], after.of(is_lower))

    def _cut_short(self, rows: IntArray, here: _State, linear: _Linear, change: FloatArray) -> None:
        """Lessen the reach of the shapes that are bent over their steps, or else the radius."""
        sigmas = np.abs(change) * np.nan_to_num(lengths_of(linear.columns))
        shapes = self._separable.shapes
        i, j = np.nonzero(change[:, shapes])
        k = shapes[j]
        steps = change[i, k]
        moved = self._slopes.moved(here[:3], self._are_sized(rows, here.values), i, k, steps)
        pulls = self._pulls(rows[i], self._separable.parameters.clip(moved.values)) - here.pulls[i]
        misses = _stacked(linear.factors[i] * moved.changes, pulls)
        misses -= steps[:, None] * linear.columns[i, k]
        is_bent = ~(lengths_of(misses) <= _BENT * sigmas[i, k])

        i, k, steps = i[is_bent], k[is_bent], np.abs(steps[is_bent])
        # A shape on a plateau, as a very high temperature is, asks for a step that is far too long.
        # What it can take is a share of its own value, so the cut goes straight to that.
        shares = np.clip(_CUT * np.abs(here.values[i, k]) / steps, _DEEPEST_CUT, _CUT)
        self._reach[rows[i], k] = shares * steps
        others = np.setdiff1d(np.arange(rows.size), i)
        self._radius[rows[others]] = _CUT * sigmas[others].max(axis=1, initial=0.0)

    def _linearised(self, rows: IntArray, here: _State) -> _Linear:
        residuals, factors = self._misfit.working(here.models)
        factors = np.broadcast_to(factors, residuals.shape)
        columns = self._columns_of_amplitudes(rows, here, factors)
        lower, upper, shapes = self._lower[rows], self._upper[rows], self._separable.shapes
        i, j = np.nonzero((lower < upper)[:, shapes])
        k = shapes[j]
        is_sized = self._are_sized(rows, here.values)
        moved = self._slopes.nearby(here[:3], is_sized, i, k, self._steps[rows[i], k])
        self._steps[rows[i], k] = steps = moved.steps
        columns[i, k, :-1] = factors[i] * moved.changes / steps[:, None]
        columns[i, k, -1] = (self._pulls(rows[i], moved.values) - here.pulls[i]) / steps
        is_flat = ~moved.changes.any(axis=1)
        self._mend_slopes_on_plateaus(rows, here, columns, i[is_flat], k[is_flat])
        columns[~np.isfinite(columns).all(axis=2)] = 0.0
        turns = np.zeros(here.values.shape)
        turns[i, k] = moved.turns / np.abs(steps)
        return _Linear(np.nan_to_num(_stacked(residuals, here.pulls)), factors, columns, turns)

    def _mend_slopes_on_plateaus(
        self, rows: IntArray, here: _State, columns: FloatArray, i: IntArray, k: IntArray
    ) -> None:
        """Give a penalty its slope by each shape that no longer turns its template.

        Such a shape, as the lifetime of a decay inside one bin, still sets the amplitude. The step
        that looked for a turn is far too long to show how.
        """
        has_penalty = np.array([self._penalties[each] is not None for each in rows[i]], dtype=bool)
        is_needed = has_penalty & (here.values[i, k] != 0)
        if not is_needed.any():
            return
        i, k = i[is_needed], k[is_needed]
        steps = -_PLATEAU_STEP * here.values[i, k]
        moved = self._slopes.moved(here[:3], self._are_sized(rows, here.values), i, k, steps)
        columns[i, k, -1] = (self._pulls(rows[i], moved.values) - here.pulls[i]) / steps

    def _columns_of_amplitudes(
        self, rows: IntArray, here: _State, factors: FloatArray
    ) -> FloatArray:
        """All the columns, with 0 in those of the shapes."""
        amplitudes = self._separable.amplitudes
        lengths = here.lengths[:, : amplitudes.size]
        columns = np.zeros((*here.values.shape, factors.shape[1] + 1))
        columns[:, amplitudes, :-1] = (
            here.templates[:, : amplitudes.size] * lengths[..., None] * factors[:, None]
        )
        if any(self._penalties[each] for each in rows):
            i, j = np.nonzero(lengths > 0)
            k = amplitudes[j]
            amounts = here.values[i, k] - self._separable.base[j]
            steps = np.clip(_SIZE_STEP * np.abs(amounts), *np.outer(_SIZE_STEPS, 1 / lengths[i, j]))
            steps[here.values[i, k] + steps > self._separable.parameters.upper[k]] *= -1
            moved = here.values[i]
            moved[np.arange(i.size), k] += steps
            columns[i, k, -1] = (self._pulls(rows[i], moved) - here.pulls[i]) / steps
        return columns

    def _are_sized(self, rows: IntArray, values: FloatArray) -> BoolArray:
        """The components that keep their sizes: not the offset, nor one at a far bound or held."""
        separable = self._separable
        amounts = values[:, separable.amplitudes] - separable.base
        lower, upper = (x[rows][:, separable.amplitudes] for x in (self._lower, self._upper))
        room = np.where(amounts > 0, upper, lower) - separable.base
        is_sized = np.zeros((rows.size, separable.components.size), dtype=bool)
        is_sized[:, : amounts.shape[1]] = (lower < upper) & (
            np.abs(amounts) <= _NEARLY * np.abs(room)
        )
        return is_sized

    def _moved(
        self, rows: IntArray, values: FloatArray, lengths: FloatArray, change: FloatArray | float
    ) -> _State:
        """The state after a change of values whose parts have these lengths."""
        is_sized = self._are_sized(rows, values)
        values = self._clipped(rows, values + change)
        parts = self._separable.parts(values)
        values = self._separable.resized(values, lengths, parts.lengths, is_sized)
        return self._state_at(rows, self._clipped(rows, values), parts)

    def _clipped(self, rows: IntArray, values: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(values, self._lower[rows]), self._upper[rows])

    def _state_at(self, rows: IntArray, values: FloatArray, parts: Parts) -> _State:
        models, pulls = self._separable.sum_of(parts, values), self._pulls(rows, values)
        statistics = np.fmin(self._misfit.statistics(models) + np.square(pulls), np.inf)
        return _State(values, *parts, models, pulls, statistics)

    def _pulls(self, rows: IntArray, values: FloatArray) -> FloatArray:
        penalties = (self._penalties[each] for each in rows.tolist())
        return np.array([f(x) if f else 0.0 for f, x in zip(penalties, values, strict=True)])


def _stacked(residuals: FloatArray, pulls: FloatArray) -> FloatArray:
    return np.concatenate([residuals, pulls[:, None]], axis=1)
