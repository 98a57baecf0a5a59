"""The mean background in each bin, estimated from its neighbours.

A level that did not leave the bin's own counts out would follow their noise, and bias any fit
whose weights were made from it.
"""

import numpy as np

from ..core.types import FloatArray, IntArray

_WINDOW_COUNTS = 8.0  # or √total, if that is more
_FEWEST_WINDOWS = 4  # fewer could not follow the shape of the sky's background
_FEATURE = 4.5  # σ: a bin that differs from its neighbours by this much has a level of its own


def background_level(scaled: FloatArray, scale: FloatArray, width: FloatArray) -> FloatArray:
    """Estimate a β from a b, in a window on each bin that is just wide enough for its counts.

    `scale` is a, and `width` the number of channels in each bin. The bins are in order.
    """
    counts, index = scaled / scale, np.arange(scaled.size)
    total = counts.sum()
    wanted = max(min(_WINDOW_COUNTS, total / _FEWEST_WINDOWS), np.sqrt(total), 1.0)

    def around(values: FloatArray, reach: IntArray) -> FloatArray:
        sums = np.concatenate([[0.0], np.cumsum(values)])
        inside = (
            sums[np.minimum(index + reach + 1, index.size)] - sums[np.maximum(index - reach, 0)]
        )
        return np.asarray(np.maximum(inside - values, 0.0))

    short, reach = np.zeros_like(index), np.full_like(index, index.size)
    while (reach - short).max() > 1:  # bisect all the windows at once
        middle = (short + reach + 1) // 2
        enough = around(counts, middle) >= wanted - 1e-6
        short, reach = np.where(enough, short, middle), np.where(enough, middle, reach)

    held, channels, found = (around(each, reach) for each in (counts, width, scaled))
    # A level from so few counts is often too low, which would invent sources. One more cures that.
    extra = (np.minimum(held, wanted) < _WINDOW_COUNTS - 1e-6) * (found + scale) / (held + 1.0)
    share = width / np.maximum(channels, 1.0)
    level = share * (found + extra)
    miss = 2.0 * (np.sqrt(counts + 0.375) - np.sqrt(level / scale + 0.375))
    alone = (channels == 0) | (np.abs(miss) > _FEATURE * np.sqrt(1.0 + share))
    return np.where(alone, scale * np.maximum(counts, 1.0), level)
