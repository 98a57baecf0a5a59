"""What one source says of all its shapes together, which is all that a population needs of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.types import AnyArray, FloatArray
from ..core.warning import listed
from ..numerics.bank import Bank
from ..numerics.nodes import first_values, halved, ladder
from ..numerics.plan import Plan
from ..numerics.refit import Refits
from ..numerics.search import search
from ..numerics.separable import Separable
from ..numerics.slopes import Slopes
from .brightness import CLASSES, Brightness
from .goodness import goodness
from .lattice import DEPTH, Axis, Visited, flood
from .plans import plan_of
from .problem import Problem

_MOST_SHAPES = 3  # each multiplies the points by 20 or more

# σ between nodes. The other shapes are only summed over, which needs fewer.
_STEP, _STEP_OF_OTHERS = 0.5, 1.0
_COARSENINGS = 1.0, 2.0
_MOST_POINTS = 40_000
_LONGEST = 4.0  # times the whole model: the most that one stretch adds to the way
_REFERENCES = 3  # points besides the best, at which the way along each axis is measured
_ROUGH_STEPS = 16  # along a whole axis, in measuring that way


@dataclass(frozen=True)
class Marginal:
    """A likelihood that is linear between its `nodes` on each axis, and level beyond them.

    The first axis is the parameter in question. Each row of `points` has the number of its node on
    each axis, and that of `heights` its likelihood in each class of `brightness`. Any other is 0.
    The `pvalue` is that of the source's own test of fit.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    nodes: tuple[FloatArray, ...]
    points: AnyArray
    heights: AnyArray
    pvalue: float = np.nan

    def whole(self) -> FloatArray:
        """The likelihood at every node. Its last axis is the class.

        Straight lines between nodes would widen it, which a spread would feel. So it is sharpened
        by a twelfth of its second difference, in a form that stays positive.
        """
        heights = np.zeros((*(each.size for each in self.nodes), CLASSES))
        heights[tuple(self.points.T)] = self.heights
        for axis in range(len(self.nodes)):
            ends = {"prepend": heights.take([0], axis), "append": heights.take([-1], axis)}
            smoothed = heights + np.diff(heights, 2, axis, **ends) / 12
            np.divide(heights**2, smoothed, out=heights, where=heights > 0)
        return heights

    def shares(self, axis: int) -> FloatArray:
        """How much of the likelihood lies at each node of an axis."""
        sums = np.bincount(self.points[:, axis], self.heights.sum(axis=1), self.nodes[axis].size)
        return np.asarray(sums / sums.sum())

    def reordered(self, order: Sequence[int]) -> "Marginal":
        """The same, with the axes in another order."""
        return Marginal(
            tuple(self.names[k] for k in order),
            tuple(self.units[k] for k in order),
            tuple(self.nodes[k] for k in order),
            self.points[:, list(order)],
            self.heights,
            self.pvalue,
        )


def _axes_of(separable: Separable, first: int) -> list[int]:
    """The number of the parameter in question, and those of the other shapes; or an error."""
    shapes = [k for k in separable.shapes.tolist() if k not in separable.linear.scales]
    axes = list(dict.fromkeys([first, *shapes]))
    require_few_shapes([separable.parameters.names[k] for k in axes])
    return axes


def require_few_shapes(names: Sequence[str]) -> None:
    """Refuse a lattice of too many."""
    if len(names) > _MOST_SHAPES:
        raise ValueError(
            f"A population takes at most three free shapes, and the model has {len(names)}: "
            f"{listed(names)}. Freeze some."
        )


@np.errstate(all="ignore")
def marginal_of(problem: Problem, first: int) -> Marginal:
    """That of χ²_λ, whichever statistic the problem has. It need not be at its minimum."""
    problem = problem.by_lambda().for_far_searches().without_negative_sources()
    terms = problem.terms
    plan, surface = plan_of(problem, seeks_all=True), terms.surface(problem.predict)
    slopes = Slopes(Separable(surface.model, surface.scale, plan.start))
    held = _axes_of(slopes.separable, first)
    best = search(surface, plan).lowest
    if not problem.predict.confirm(best):
        return marginal_of(problem, first)

    bank = Bank(surface, slopes, plan)
    drawn = bank.everywhere(best)
    ceiling = problem.objective(best) + 2 * DEPTH
    seeds = np.vstack([best, drawn.solved.values[drawn.solved.statistics < ceiling]])
    references = [best, *drawn.lowest(min(_REFERENCES, len(seeds) - 1))]
    brightness = Brightness(terms, bank, Refits(slopes, surface.misfit), held, best)
    ways = [_way_along(k, plan, references, brightness, terms.data.variance) for k in held]

    def heights_at(shapes: FloatArray) -> FloatArray:
        rows = np.tile(best, (len(shapes), 1))
        rows[:, held] = shapes
        return brightness(rows)

    steps = np.array([_STEP] + [_STEP_OF_OTHERS] * (len(held) - 1))
    for coarsening in _COARSENINGS:
        axes = [Axis(*way, step) for way, step in zip(ways, coarsening * steps, strict=True)]
        if visited := flood(axes, seeds[:, held], heights_at, _MOST_POINTS):
            return replace(_kept(problem, held, axes, visited), pvalue=_pvalue(problem, best))
    names = listed([problem.at.names[k] for k in held])
    raise ValueError(f"{names} are too closely correlated to be mapped together. Freeze one.")


def _way_along(
    k: int, plan: Plan, references: list[FloatArray], brightness: Brightness, floor: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Values of a shape, and how far the model has changed up to each, in σ."""
    known: dict[float, FloatArray] = {}

    def roots(values: FloatArray) -> FloatArray:
        """Twice the root of a Poisson mean has an error of 1."""
        if new := [each for each in values.tolist() if each not in known]:
            along = [brightness.typical_models(each, k, np.array(new)) for each in references]
            models = np.stack(along, axis=1)
            models[~models.any(axis=2)] = np.nan
            known.update(zip(new, 2 * np.sqrt(np.maximum(models, 0.0) + floor), strict=True))
        return np.array([known[each] for each in values.tolist()])

    def distances(lows: FloatArray, highs: FloatArray) -> FloatArray:
        lengths = np.fmax.reduce(np.linalg.norm(roots(highs) - roots(lows), axis=2), axis=1)
        return np.asarray(np.minimum(lengths, longest))

    # Far out a model may grow without end, which would leave the way no digits where it matters.
    longest = _LONGEST * (1 + np.nanmax(np.linalg.norm(roots(references[0][[k]]), axis=2)))
    at = plan.start.at(references[0])
    span = plan.spans.get(k)
    likely = span.nodes if span is not None and span.times is None else np.empty(0)
    first = [
        first_values(at, k),
        ladder(at, k),
        ladder(plan.start, k),
        np.array(plan.landmarks),
        likely,
    ]
    values = np.unique(np.clip(np.concatenate(first), at.lower[k], at.upper[k]))
    return halved(values, distances, lambda way: max(way / _ROUGH_STEPS / 2, _STEP / _ROUGH_STEPS))


def _pvalue(problem: Problem, best: FloatArray) -> float:
    solution = problem.moved_to(best).solution()
    return goodness(solution).pvalue if solution.model.size > solution.basis.shape[1] else np.nan


def _kept(problem: Problem, held: list[int], axes: list[Axis], visited: Visited) -> Marginal:
    heights = visited.heights - visited.heights.max()
    if not np.isfinite(visited.heights.max()):
        raise ValueError("The model is not finite wherever it was tried.")
    is_high = heights.max(axis=1) > -DEPTH
    nodes, points = [], []
    for axis, numbers in zip(axes, visited.nodes.T, strict=True):
        # Each high point keeps both its neighbours, which bring the likelihood down to 0.
        near = np.unique(np.clip(numbers[is_high, None] + np.array([-1, 0, 1]), 0, axis.size - 1))
        values = np.unique(axis.values(near))
        nodes.append(values)
        points.append(np.searchsorted(values, axis.values(numbers[is_high])))
    return Marginal(
        tuple(problem.at.names[k] for k in held),
        tuple(problem.units[k] for k in held),
        tuple(nodes),
        np.column_stack(points).astype(np.uint16),
        np.exp(heights[is_high]).astype(np.float32),
    )
