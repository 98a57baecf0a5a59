"""Many small problems of linear least squares with bounds, solved together as stacked arrays.

Each is the s that minimises |r + J s|², from s = 0, which is inside the bounds. SciPy solves one
such problem at a time, and nearly all of that time is the call's.

1. A QR decomposition leaves a small triangle in place of J, which may have thousands of rows.
2. Where the free solution passes a bound, s goes toward it until a bound is met, and that variable
   is fixed. It is freed again if the sum would fall (Stark & Parker 1995, Comput. Stat. 10, 129).
"""

import numpy as np

from ..core.types import BoolArray, FloatArray
from .gauss_newton import within_room

_RIDGE = 1e-8  # columns that differ by less are one. A trend's differ by 1e-7 on an axis of seconds
_MANY_COLUMNS = 8
_WELL_DETERMINED = 3e-4  # of a column: what the others leave of it, which then has nine digits
_ROUNDING = 1e-10  # relative


def least_squares(
    columns: FloatArray,
    residuals: FloatArray,
    least: FloatArray,
    most: FloatArray,
    room: FloatArray | None = None,
) -> FloatArray:
    """The solutions. Each problem has a row in `columns` for each column of its J.

    A column that is 0, or is not finite, does not move. With `room`, each of the first elements of
    J s may fall only so far, unless no s can keep to that.
    """
    lengths = lengths_of(columns)
    is_moving = (lengths > 0) & (lengths < np.inf) & (least < most)
    if not is_moving.any():
        return np.zeros(lengths.shape)

    # Solve in units in which every column has length 1.
    lengths = np.where(is_moving, lengths, 1.0)
    columns = columns / lengths[..., None]
    columns[~is_moving] = 0.0
    low = np.where(is_moving, least * lengths, -np.inf)
    high = np.where(is_moving, most * lengths, np.inf)
    triangles, targets = _triangles(columns, -residuals, np.where(is_moving, _RIDGE, 1.0))
    solutions = _solved(triangles, targets)
    (beyond,) = np.nonzero(((solutions < low) | (solutions > high)).any(axis=1))
    if beyond.size:
        solutions[beyond] = _bounded(*(x[beyond] for x in (triangles, targets, low, high)))
    if room is not None:
        columns = columns[..., : room.shape[1]]
        for i in np.flatnonzero((combined(solutions, columns) < -room).any(axis=1)):
            kept = within_room(triangles[i], targets[i], columns[i], low[i], high[i], room[i])
            solutions[i] = solutions[i] if kept is None else kept

    steps = np.where(solutions <= low, least, solutions / lengths)  # a bound is met exactly
    return np.where(is_moving, np.where(solutions >= high, most, steps), 0.0)


def lengths_of(vectors: FloatArray) -> FloatArray:
    """Along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def combined(factors: FloatArray, columns: FloatArray) -> FloatArray:
    """J s, for each problem."""
    return np.asarray((factors[:, None] @ columns)[:, 0])


def _triangles(
    columns: FloatArray, targets: FloatArray, ridge: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Square problems that have the same solutions.

    For many columns the normal equations are ten times as quick. They lose twice as many digits,
    which only well-determined columns can spare.
    """
    problems, size, rows = columns.shape
    diagonal = np.arange(size)
    if size > _MANY_COLUMNS:
        normal = columns @ columns.swapaxes(1, 2)
        normal[:, diagonal, diagonal] += np.maximum(ridge**2, _ROUNDING)
        lower = np.linalg.cholesky(normal).astype(np.float64)
        if lower[:, diagonal, diagonal].min() > _WELL_DETERMINED:
            return lower.swapaxes(1, 2), _solved(lower, combined(targets, columns.swapaxes(1, 2)))
    system = np.zeros((problems, size + 1, rows + size))
    system[:, :size, :rows] = columns
    system[:, diagonal, rows + diagonal] = ridge
    system[:, size, :rows] = targets
    triangles = np.asarray(np.linalg.qr(system.swapaxes(1, 2), mode="r"))
    return triangles[:, :size, :size], triangles[:, :size, size]


def _solved(matrices: FloatArray, targets: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.solve(matrices, targets[..., None])[..., 0], dtype=np.float64)


def _bounded(
    triangles: FloatArray, targets: FloatArray, low: FloatArray, high: FloatArray
) -> FloatArray:
    """The solutions inside the bounds. No round raises a sum, so the last is always of use."""
    columns, solutions = triangles.swapaxes(1, 2), np.zeros(targets.shape)
    pulls = combined(targets, triangles)
    is_fixed = ((low == 0) & (pulls < 0)) | ((high == 0) & (pulls > 0))
    going = np.arange(len(targets))
    for _ in range(3 * targets.shape[1]):
        solutions[going], is_fixed[going], is_done = _round(
            columns[going],
            targets[going],
            (low[going], high[going]),
            solutions[going],
            is_fixed[going],
        )
        if not (going := going[~is_done]).size:
            break
    return solutions


def _round(
    columns: FloatArray,
    targets: FloatArray,
    bounds: tuple[FloatArray, FloatArray],
    solutions: FloatArray,
    is_fixed: BoolArray,
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """The next solutions, the variables that are then fixed, and the problems that are done."""
    low, high = bounds
    left = targets - combined(solutions, columns)
    free = columns * ~is_fixed[..., None]
    ways = _solved(*_triangles(free, left, is_fixed.astype(np.float64))) * ~is_fixed
    ahead = np.where(ways > 0, high, low)
    shares = np.divide(ahead - solutions, ways, out=np.full(ways.shape, np.inf), where=ways != 0)
    share = np.minimum(shares.min(axis=1, keepdims=True), 1.0)
    is_met = shares <= share
    solutions = np.where(is_met, ahead, np.clip(solutions + share * ways, low, high))

    pulls = combined(targets - combined(solutions, columns), columns.swapaxes(1, 2))
    inward = np.where(solutions <= low, pulls, -pulls) * is_fixed * (share == 1)
    is_freed = inward > _ROUNDING * lengths_of(targets)[:, None]
    is_freed &= inward == inward.max(axis=1, keepdims=True)
    is_done = (share[:, 0] == 1) & ~is_freed.any(axis=1)
    return solutions, (is_fixed | is_met) & ~is_freed, is_done
