"""Read bin edges in the forms that users give them."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import FloatArray


def split_edges(x: ArrayLike, size: int | None = None) -> tuple[FloatArray, FloatArray]:
    """The lower and upper edge of each bin, from n + 1 edges or from (lower, upper).

    A (2, 2) array is read as (lower, upper). `size` is the number of bins, where it is known.
    """
    edges = checks.finite(checks.unmask(x, "bin edges")[0], "bin edges")
    if edges.ndim == 1 and edges.size > 1:
        first, second = edges[:-1], edges[1:]
        if edges[0] > edges[-1]:
            first, second = second, first
    elif edges.ndim == 2 and 2 in edges.shape:
        first, second = edges if len(edges) == 2 else edges.T
    else:
        raise ValueError(
            f"Bin edges must be n + 1 values, or (lower, upper), not of shape {edges.shape}."
        )
    if size is not None and first.size != size:
        raise ValueError(
            f"The shapes differ: {size} bins of counts need {size + 1} edges, or {size} lower and "
            f"{size} upper edges, but x has shape {edges.shape}."
        )
    if not (second > first).all():
        raise ValueError(
            f"Bin edges must be in order, but bin {np.argmin(second > first)}'s are not."
        )
    return first, second
