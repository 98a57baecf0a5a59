"""The one rule for "converged": whether a fit is at its minimum, and when to go on.

An optimiser's own word is never taken. A point is a minimum if no probe around it is lower, and
the linearised model promises no lower one. The frameworks' optimisers do the minimising.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.types import BoolArray, FloatArray
from .derivatives import Effect, Function, Parameters, bounds_reached, effects

MINIMUM = 1e-2  # a point from which the statistic can fall by less is a minimum: a tenth of σ
_AIM = 1e-4  # a fit goes on until it can fall by less than this: a hundredth of σ
_RELATIVE = 1e-8  # or than this share of a statistic so large that optimisers stop sooner
_LARGEST = 1e15  # beyond this, the statistic's rounding hides a change of 1σ
_ROUNDS = 12

OUT_OF_EVALUATIONS = "It ran out of evaluations."


@dataclass(frozen=True)
class Landscape:
    """A statistic as a function of the free parameters.

    `function` gives the residuals whose squares it sums or, if `scalar`, only its own value.
    """

    function: Function
    scalar: bool = False

    def total(self, vector: FloatArray) -> float:
        """The statistic, given what `function` returned. It is infinite if it is not finite."""
        value = float(vector[0] if self.scalar else vector.dot(vector))
        return value if math.isfinite(value) else math.inf

    def __call__(self, x: FloatArray) -> float:
        """The statistic at `x`."""
        return self.total(self.function(x))


#: One run of an optimiser: (landscape, start, most evaluations) -> (end, evaluations made).
Run = Callable[[Landscape, Parameters, int], tuple[FloatArray, int]]


@dataclass(frozen=True)
class Verdict:
    """What was found around a point.

    Attributes
    ----------
    lowest, value
        The lowest point that was seen, and the statistic there.
    gain, promise : float
        How much lower that is, and how much lower the linearised model should be able to go.
    failure : str or None
        Why the point is no minimum.
    idle, stepwise, leading : tuple of str
        The parameters that have no effect; that have none over small steps; and that the
        promised step would move most.
    runaway : bool
        Whether the leading ones may be running off along a curved valley.
    excused : bool
        Whether the idle ones are so at a true minimum, as a shape is when its amplitude is at
        its bound of 0.
    """

    lowest: Parameters
    value: float
    gain: float = 0.0
    promise: float = 0.0
    failure: str | None = None
    idle: tuple[str, ...] = ()
    stepwise: tuple[str, ...] = ()
    leading: tuple[str, ...] = ()
    runaway: bool = False
    excused: bool = False
    columns: FloatArray | None = None  # the derivatives of the residuals
    nfev: int = 0

    @property
    def converged(self) -> bool:
        """Whether this is a minimum in all the parameters."""
        return self.failure is None and (self.excused or not self.idle)

    @property
    def loose(self) -> tuple[str, ...]:
        """The parameters that may have no minimum."""
        return self.leading if self.runaway else ()

    @property
    def doubts(self) -> list[str]:
        """Sentences that name the parameters whose values may mean nothing."""
        forms = (
            (self.idle, "The fit does not vary with {}: they have no effect at these values."),
            (self.stepwise, "Small changes of {} have no effect, so a better fit may be missed."),
            (self.loose, "The fit may have no minimum in {}, which the data hardly constrain."),
        )
        return [form.format(", ".join(names)) for names, form in forms if names]

    @property
    def message(self) -> str:
        """The outcome in words."""
        return " ".join(filter(None, [self.failure, *self.doubts])) or "converged"


def settle(
    landscape: Landscape, start: Parameters, runs: Sequence[Run], budget: int = sys.maxsize
) -> Verdict:
    """Run optimisers until the fit is at its minimum, in at most `budget` of their evaluations.

    Each run starts from the lowest point so far. The next of `runs` takes over from one that
    stalls or has had two turns.
    """
    verdict, nfev, rung, stalled = Verdict(start, math.inf), 0, 0, False
    for turn in range(_ROUNDS):
        with np.errstate(all="ignore"):
            end, used = runs[rung](landscape, verdict.lowest, budget - nfev)
        if turn and landscape(end) > verdict.value:
            end = verdict.lowest.values
        nfev, before, verdict = nfev + used, verdict.value, examine(landscape, start.at(end))
        aim = max(_AIM, _RELATIVE * abs(verdict.value))
        stalled = nfev < budget and not before - verdict.value > aim
        reached = verdict.failure is None and max(verdict.gain, verdict.promise) <= aim
        if reached or nfev >= budget or (stalled and rung == len(runs) - 1):
            break
        rung = min(rung + (stalled or turn % 2), len(runs) - 1)
    if nfev >= budget and (verdict.failure or _matters(verdict.promise, verdict.value)):
        verdict = replace(verdict, failure=OUT_OF_EVALUATIONS)
    elif not stalled and _matters(verdict.promise, verdict.value):
        falling = landscape.scalar or _matters(before - verdict.value, verdict.value)
        failure = verdict.failure or ("It is still falling." if falling else None)
        verdict = replace(verdict, failure=failure, runaway=True)
    return replace(verdict, nfev=nfev)


def better(first: Verdict, second: Verdict) -> Verdict:
    """Of two fits of one statistic, the first, unless the second is lower or as low and sound."""
    gain = first.value - second.value
    level = not _matters(abs(gain), second.value)
    return second if (second.converged > first.converged if level else gain > 0) else first


def examine(landscape: Landscape, at: Parameters) -> Verdict:
    """Judge whether the parameters are at a minimum. No optimiser is run."""
    with np.errstate(all="ignore"):
        centre = landscape.function(at.values)
        value = landscape.total(centre)
        if not abs(value) < _LARGEST:
            cause = "too large to show a minimum" if value < math.inf else "not finite"
            return Verdict(at, value, failure=f"The statistic is {cause}.")
        found = effects(landscape.function, at, centre)
        idle = np.array([not each.wide for each in found])
        seen = [(value, at.values)] + [
            (landscape.total(centre + change), point)
            for each in found
            if each.wide
            for point, change in zip(each.wide.points, each.wide.changes, strict=True)
        ]
        promise, leaps, wild = math.inf, np.zeros(len(found)), False
        columns = np.column_stack([each.near.slope if each.near else 0 * centre for each in found])
        if not landscape.scalar:
            promise, leaps, wild, points = _look_ahead(landscape, at, centre, found, columns)
            seen += points

    least, where = min(seen, key=lambda pair: pair[0])
    short = _matters(value - least, value)
    held = at.lower == at.upper
    stepwise = ~idle & [not (landscape.scalar or each.near) for each in found]
    return Verdict(
        at.at(where),
        least,
        value - least,
        promise,
        f"The statistic can still fall by {value - least:.2g} or more." if short else None,
        at.named(idle & ~held),
        at.named(stepwise),
        at.named(leaps > 0.1 * leaps.max()),
        wild and not short,
        any(idle)
        and (0 <= value < MINIMUM or not np.isnan(bounds_reached(at, found)[~held]).all()),
        columns,
    )


def plainly_converged(residuals: Function, x: FloatArray, steps: FloatArray) -> BoolArray:
    """Which of many small fits `settle` would leave as they are, judged all at once.

    `x` has a row for each fit, far from any bound, and `residuals` gives one for each. `steps` are
    small beside σ. Only a smooth and well-determined minimum passes: the rest need `settle`.
    """
    with np.errstate(all="ignore"):
        centre, shifts = residuals(x), [steps * axis for axis in np.eye(x.shape[1])]
        columns = np.stack([residuals(x + h) - residuals(x - h) for h in shifts], axis=-1) / 2
        sizes = np.linalg.norm(columns, axis=1)
        columns = np.nan_to_num(columns / sizes[:, None], posinf=0.0, neginf=0.0)
        directions, singular, _ = np.linalg.svd(columns, full_matrices=False)
        promise = np.square(np.einsum("fb,fbp->fp", centre, directions)).sum(axis=1)
        passed = (promise <= _AIM) & (singular[:, -1] > 0.1)
        for h, size in zip(shifts, sizes.T, strict=True):
            for side in (-1.0, 1.0):  # 1σ to each side must be higher
                moved = residuals(x + side * h / size[:, None])
                passed &= np.square(moved).sum(axis=1) > np.square(centre).sum(axis=1)
    return np.asarray(passed)


def _matters(gain: float, value: float) -> bool:
    return gain > max(MINIMUM, 100 * _RELATIVE * abs(value))


def _look_ahead(
    landscape: Landscape,
    at: Parameters,
    centre: FloatArray,
    found: list[Effect],
    columns: FloatArray,
) -> tuple[float, FloatArray, bool, list[tuple[float, FloatArray]]]:
    """The linearised model's promise, its step in σ, whether that is wild, and the points tried."""
    accuracy = np.array([10 * each.accuracy for each in found])
    moving, value = np.asarray(columns.any(axis=0)), landscape.total(centre)

    def tried(step: FloatArray) -> Iterator[tuple[float, FloatArray]]:
        for share in (1.0, 0.5, 0.1, 1e-2, 1e-3):
            point = at.at(at.values + share * step).values
            yield (height := landscape(point)), point
            if height < value:
                return

    step, promise, singular = _linear_step(at, centre, columns, moving, accuracy)
    leaps = np.abs(step) * np.sqrt(np.square(columns).sum(axis=0))
    at_bound = ((at.values + step <= at.lower) | (at.values + step >= at.upper)) & (step != 0)
    points = list(tried(step)) if promise > _AIM or at_bound.any() else []
    if singular:  # the valley may be real, only too narrow for the derivatives to prove it
        points += tried(_linear_step(at, centre, columns, moving, 1e-8 * accuracy)[0])
    if not _matters(promise, value) or any(_matters(value - p[0], value) for p in points):
        return promise, leaps, False, points

    # The promise was not kept: there is a kink in one parameter, or a valley that curves away.
    for others in moving & ~np.eye(moving.size, dtype=bool)[moving]:
        points += tried(_linear_step(at, centre, columns, others, accuracy)[0])
    return promise, leaps, points[0][0] > value + 10 * max(promise, 1.0), points


def _linear_step(
    at: Parameters, centre: FloatArray, columns: FloatArray, moving: BoolArray, ridge: FloatArray
) -> tuple[FloatArray, float, bool]:
    """The Gauss-Newton step inside the bounds, its gain, and whether the `ridge` limited it."""
    step = np.zeros(moving.size)
    if not moving.any():
        return step, 0.0, False
    sizes = np.sqrt(np.square(columns[:, moving]).sum(axis=0))
    matrix = np.vstack([columns[:, moving] / sizes, np.diag(ridge[moving])])
    target = np.concatenate([-centre, 0 * sizes])
    z, _, _, singular = np.linalg.lstsq(matrix, target, rcond=0)
    low, high = ((bound - at.values)[moving] * sizes for bound in (at.lower, at.upper))
    if not ((low <= z) & (z <= high)).all():
        from scipy.optimize import lsq_linear  # slow to import, and astropy imports us

        z = lsq_linear(matrix, target, (low, high), "bvls").x
    step[moving] = z / sizes
    change = columns @ step
    gain = -float(change @ (2 * centre + change))
    return step, gain, bool(singular[-1] < 10 * ridge[moving].max())
