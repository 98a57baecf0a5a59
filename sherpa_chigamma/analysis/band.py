"""The band that a fit allows: the interval of a curve at each of its points, by χ²_λ.

The ends are sought at a few points, the *nodes*. Each end's witness is a curve that the data allow,
and the band holds all of those.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.types import FloatArray
from ..inference.intervals import Quantity, profile_intervals
from ..inference.problem import Problem
from ..numerics.derivatives import jacobian_over
from ..numerics.problem import Function, remembering
from .adapter import Adapter
from .intervals import warn_of_a_fit_that_is_not_best

_ALIKE = 0.985  # of the band's width at a point: so much of it the witnesses of a node must reach
_MOST_NODES = 24
_NO_WIDTH = 1e-4  # of the widest
_FEWEST_NODES = 5  # which are evenly spaced, for what is far from linear


def band_of(
    adapter: Adapter, curve: Function, percent: float, nodes: Sequence[int] | None = None
) -> tuple[FloatArray, FloatArray]:
    """The lower and the upper edge, for a function of the parameters. The fit does not move."""
    curve = remembering(curve, 8)

    def at_node(i: int) -> Callable[[FloatArray], float]:
        return lambda values: float(curve(values)[i])

    with adapter.working(), np.errstate(all="ignore"):
        problem = adapter.problem().by_lambda()
        nodes = _nodes_of(problem, curve) if nodes is None else list(nodes)
        quantities = [Quantity(str(i), at_node(i)) for i in nodes]
        best, intervals, _, has_only_limits = profile_intervals(problem, quantities, percent)
        if not adapter.is_least_squares:
            warn_of_a_fit_that_is_not_best(problem, best, "band is")
        allowed = np.array([curve(point) for each in intervals for point in each.witnesses])
        lower, upper = np.nanmin(allowed, axis=0), np.nanmax(allowed, axis=0)
        # On few counts a limit lies beyond its witness.
        beyond = np.array([each.parts[-1][1] for each in intervals]) / upper[nodes]
    beyond = np.where(np.isfinite(beyond), np.maximum(beyond, 1.0), 1.0)
    if has_only_limits:
        lower = np.minimum(lower, problem.sky)
    return lower, upper * np.interp(np.arange(upper.size), nodes, beyond)


def _nodes_of(problem: Problem, curve: Function) -> list[int]:
    """So many that, if the fit were linear, their witnesses would fill the band everywhere."""
    solution = problem.for_far_searches().solution()
    at = solution.parameters
    function = curve if solution.exchange is None else solution.exchange.of(curve)
    moves = jacobian_over(function, at, solution.steps) @ solution.directions
    widths = np.linalg.norm(moves, axis=1)
    if problem.at.values.size == 1:
        return [int(np.argmax(widths))]
    nodes = np.linspace(0, widths.size - 1, _FEWEST_NODES).astype(int).tolist()
    ways = np.nan_to_num(moves / widths[:, None])
    while len(nodes) < _MOST_NODES:
        reached = np.abs(ways @ ways[nodes].T).max(axis=1, initial=0.0)
        reached[~(widths > _NO_WIDTH * widths.max())] = 1.0
        if reached.min() > _ALIKE:
            break
        nodes.append(int(reached.argmin()))
    return sorted(set(nodes))
