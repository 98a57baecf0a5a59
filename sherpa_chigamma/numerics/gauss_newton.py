"""The Gauss-Newton step: the minimum of a sum of squares whose residuals are taken as linear.

With residuals r and Jacobian J, the step s minimises |r + J s|² inside the bounds (Nocedal & Wright
2006, Numerical Optimization, section 10.3). The fall in that sum is the *predicted decrease*, which
MINUIT calls the estimated distance to the minimum.

Where two columns of J are nearly parallel, their errors alone would open a direction for an
enormous step. A ridge as large as those errors prevents that.

A step may also have limited *room*: each element of J s may fall only so far. That problem becomes
one of least distance, and then one of non-negative least squares (Lawson & Hanson 1974, Solving
Least Squares Problems, chapter 23).
"""

from dataclasses import dataclass

import numpy as np

from ..core.types import FloatArray
from .problem import Parameters

_NEAR_RIDGE = 10.0  # a singular value within this factor of the ridge is partly the ridge's doing
_MANY_COLUMNS = 8
_WELL_DETERMINED = 1e-7  # the square of the least singular value, which leaves nine digits
_KEPT = 1e-10  # relative: a constraint that is missed by less is kept
_FEASIBLE = 1e-12  # a smaller residual of the non-negative fit says that no step keeps them all


@dataclass(frozen=True)
class Step:
    """A Gauss-Newton step.

    Attributes
    ----------
    change : ndarray
        Of each parameter.
    in_sigma : ndarray
        The size of each change, in σ with the other parameters held.
    predicted_decrease : float
        Of the sum of squares.
    limited_by_ridge : bool
        Whether the ridge cut the step short in some direction.
    limited_by_room : bool
        Whether the room did.
    """

    change: FloatArray
    in_sigma: FloatArray
    predicted_decrease: float
    limited_by_ridge: bool
    limited_by_room: bool = False


def gauss_newton_step(
    at: Parameters,
    residuals: FloatArray,
    jacobian: FloatArray,
    ridge: FloatArray,
    room: FloatArray | None = None,
) -> Step:
    """The step from `at`. `ridge` is relative to each column, and a column of 0 does not move.

    `room` is for the first rows of the Jacobian. It is ignored if no step can keep to it.
    """
    change = np.zeros(at.values.size)
    lengths = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    moving = lengths > 0
    if not moving.any():
        return Step(change, change, 0.0, False)

    # Solve in units of σ, in which every column has length 1.
    scale = lengths[moving]
    columns = jacobian.T[moving] / scale[:, None]
    matrix, target = _system(columns, ridge[moving], residuals)
    solution, _, _, singular_values = np.linalg.lstsq(matrix, target, rcond=0)
    least = (at.lower - at.values)[moving] * scale
    most = (at.upper - at.values)[moving] * scale
    if (solution < least).any() or (solution > most).any():
        from scipy.optimize import lsq_linear  # slow to import, and astropy imports us

        solution = lsq_linear(matrix, target, (least, most), method="bvls").x
    within = None
    if room is not None and (solution @ columns[:, : room.size] < -room).any():
        within = within_room(matrix, target, columns[:, : room.size], least, most, room)
    if within is not None:
        solution = within
    change[moving] = solution / scale

    shift = jacobian @ change
    return Step(
        change,
        in_sigma=np.abs(change) * lengths,
        predicted_decrease=-float(shift @ (2 * residuals + shift)),  # |r|² − |r + J s|²
        limited_by_ridge=bool(singular_values[-1] < _NEAR_RIDGE * ridge[moving].max()),
        limited_by_room=within is not None,
    )


def within_room(
    matrix: FloatArray,
    target: FloatArray,
    columns: FloatArray,
    least: FloatArray,
    most: FloatArray,
    room: FloatArray,
) -> FloatArray | None:
    """The s in its bounds that minimises |matrix s − target| with s columns ≥ −room; or None."""
    identity = np.eye(least.size)
    rows = np.concatenate([identity, -identity, columns.T])
    found = _least_squares_above(matrix, target, rows, np.concatenate([least, -most, -room]))
    return None if found is None else np.clip(found, least, most)


def _least_squares_above(
    matrix: FloatArray, target: FloatArray, rows: FloatArray, limits: FloatArray
) -> FloatArray | None:
    """The s that minimises |matrix s − target| with rows s ≥ limits; or None if none keeps those.

    Only a few of thousands of rows hold the solution, so the most violated is added each time.
    """
    from scipy.optimize import nnls

    # With s = free + ways z, the sum of squares rises by |z|².
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    ways = right.T / singular
    free = ways @ (left.T @ target)
    is_finite = np.isfinite(limits)
    normals = rows[is_finite] @ ways
    lengths = np.linalg.norm(normals, axis=1)
    distances = (limits[is_finite] - rows[is_finite] @ free) / lengths
    normals, unit = normals / lengths[:, None], distances.max()
    if not 0 < unit < np.inf:
        return None

    z, taken = np.zeros(free.size), []
    last_axis = np.append(z, 1.0)
    while True:
        misses = distances - normals @ z
        worst = int(misses.argmax())
        if misses[worst] <= _KEPT * unit or worst in taken:
            return np.asarray(free + ways @ z)
        taken.append(worst)
        system = np.vstack([normals[taken].T, distances[taken] / unit])
        try:
            remainder = system @ nnls(system, last_axis)[0] - last_axis
        except (RuntimeError, ValueError):  # an older SciPy, on rows that are alike
            return None
        if not remainder[-1] < -_FEASIBLE:
            return None
        z = -unit * remainder[:-1] / remainder[-1]


def _system(
    columns: FloatArray, ridge: FloatArray, residuals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The matrix and the target of least squares, or a square pair that has the same solution.

    The square one comes from the normal equations. They are ten times as quick for many columns,
    and lose twice as many digits, which only well-determined ones can spare.
    """
    if ridge.size > _MANY_COLUMNS:
        squares, vectors = np.linalg.eigh(columns @ columns.T + np.diag(ridge**2))
        if squares[0] > _WELL_DETERMINED:
            lengths = np.sqrt(squares)
            return lengths[:, None] * vectors.T, -(vectors.T @ (columns @ residuals)) / lengths
    matrix = np.concatenate([columns, np.diag(ridge)], axis=1).T
    return matrix, np.concatenate([-residuals, np.zeros(ridge.size)])
