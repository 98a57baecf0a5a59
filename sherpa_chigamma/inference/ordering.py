"""The order of points along their axes, whatever the order of the rows that hold them."""

from collections.abc import Sequence

import numpy as np

from ..core.types import FloatArray


def positions(axes: Sequence[FloatArray], contents: Sequence[FloatArray]) -> FloatArray | None:
    """Each point's rank, by the last of `axes` first; or None if they are in order already.

    Points at one place are shuffled, in a way that their `contents` alone decide. Sorting them by
    their counts would make a trend.
    """
    if len(axes) == 1 and (np.diff(axes[0]) > 0).all():
        return None
    order = np.lexsort([*contents, *axes])
    keys = np.random.default_rng(0).random(order.size)
    order = order[np.lexsort([keys, *(axis[order] for axis in axes)])]
    return np.argsort(order).astype(np.float64)
