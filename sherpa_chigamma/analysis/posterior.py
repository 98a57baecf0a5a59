"""χ²_λ as a likelihood, for the samplers that people already use."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import BoolArray, FloatArray
from ..inference.solution import Solution, weighted_product
from ..numerics.problem import Parameters
from . import checks
from .adapter import Adapter
from .snapshot import Snapshot

_FORBIDDEN = -1e100  # a likelihood of 0 that is finite, as UltraNest needs inside its prior
_NUMBERS_AT_ONCE = 2**17  # points times bins: more would gain no speed
_SINGULAR = 1e-12  # the least eigenvalue of the parameters' correlations


class LogLikelihood:
    """−χ²_λ/2 as a function of the free parameters. `log_likelihood` makes it.

    Attributes
    ----------
    names : tuple of str
        Of the parameters, in the order of a point.
    values : ndarray
        Theirs when the function was made.
    bounds : ndarray
        A row for each, with its least and its greatest value. Either may be infinite. The limits of
        a linked parameter narrow the bounds of the one that it is linked to, and the fitted band
        narrows those of a line's energy.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        at = snapshot.problem.at
        self.names = at.names
        self.values = at.values.copy()
        self.bounds = np.column_stack([at.lower, at.upper])
        self.__name__ = "log_likelihood"  # which some samplers ask a function for

    def __call__(self, points: ArrayLike) -> float | FloatArray:
        """A number for one point, or an array for rows of points. It is −∞ out of bounds."""
        given = np.asarray(points, dtype=np.float64)
        if given.ndim not in (1, 2) or given.shape[-1] != len(self.names):
            raise ValueError(
                f"Give the {len(self.names)} values of {', '.join(self.names)}, or rows of them, "
                f"and not an array of shape {given.shape}."
            )
        rows = np.atleast_2d(given)
        problem = self._snapshot.problem
        terms = problem.terms
        is_inside = _are_inside(rows, problem.declared)
        (inside,) = np.nonzero(_are_inside(rows, problem.at))
        results = np.full(len(rows), -np.inf)
        step = max(_NUMBERS_AT_ONCE // terms.weights.size, 1)
        with np.errstate(all="ignore"):
            for first in range(0, inside.size, step):
                some = inside[first : first + step]
                models = problem.predict(rows[some])
                results[some] = -0.5 * terms.by_bin(models) @ terms.weights
        results[is_inside & ~np.isfinite(results)] = _FORBIDDEN
        return float(results[0]) if given.ndim == 1 else results

    def __repr__(self) -> str:
        return f"<−χ²_λ/2 as a function of {', '.join(self.names)}>"


def _are_inside(rows: FloatArray, at: Parameters) -> BoolArray:
    return np.asarray(((at.lower <= rows) & (rows <= at.upper) & np.isfinite(rows)).all(axis=1))


def log_likelihood(adapter: Adapter) -> LogLikelihood:
    """The public function of that name."""
    adapter.require_lambda("Likelihoods")
    return LogLikelihood(Snapshot(adapter.copy()))


def for_a_chain(adapter: Adapter) -> tuple[LogLikelihood, FloatArray]:
    """The likelihood, for use in one call alone; and the covariance of a sampler's steps."""
    adapter.require_lambda("Draws")
    snapshot = Snapshot(adapter)
    problem = snapshot.problem
    checks.warn_of_doubts(problem.check(), adapter.way_to_the_minimum(), problem.at.names)
    return LogLikelihood(snapshot), _proposal(problem.solution())


def _proposal(solution: Solution) -> FloatArray:
    """The covariance by the curvature, which a parameter at its bound has too."""
    curvature = weighted_product(solution.jacobian, solution.terms.information(solution.model))
    sizes = np.sqrt(np.diag(curvature))
    if not sizes.all() or np.linalg.eigvalsh(curvature / np.outer(sizes, sizes))[0] < _SINGULAR:
        names = solution.parameters.named(solution.loose) or solution.parameters.names
        raise ValueError(
            f"The data do not determine {', '.join(names)}, so Sherpa's sampler has no steps to "
            "propose. Freeze some, or give log_likelihood() to another sampler."
        )
    scales = np.outer(sizes, sizes)
    covariance = np.asarray(np.linalg.inv(curvature / scales) / scales, dtype=np.float64)
    if solution.exchange is not None:
        covariance = solution.exchange.covariance(covariance, solution.steps)
    return np.asarray((covariance + covariance.T) / 2)
