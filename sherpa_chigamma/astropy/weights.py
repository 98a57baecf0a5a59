"""Tell weights that are only the counts' own errors from weights that mean something.

Programs such as photutils pass 1/σ unasked. On top of our own Poisson weights, those would weight
the counts twice, and lose up to half of a faint source.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..core import checks
from ..core.types import BoolArray, FloatArray
from ..core.warning import warn

_ROUNDING = 1e-5  # errors are often kept in single precision
_COINCIDENCE = 20.0  # two levels of weight must follow the counts against these odds
_ALIKE = 3.5  # σ


class WeightFilter:
    """Turns astropy's weights of residuals into weights of terms, and says each thing once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(
        self, weights: ArrayLike | None, counts: ArrayLike, variance: FloatArray | None = None
    ) -> FloatArray | None:
        """The weights of terms, in which a bad one stays bad. `variance` is the net counts'."""
        if weights is None:
            return None
        values, mask = checks.unmask(weights, "weights")
        values = np.where(False if mask is None else mask, 0.0, values).astype(np.float64)
        n, hidden = checks.unmask(counts, "counts")
        if n.shape == values.shape:
            seen = np.isfinite(n) & ~(np.False_ if hidden is None else hidden)
            used = seen & (values > 0)
            if self._are_errors(values[used], n[used].astype(np.float64), variance, used):
                if ((values == 0) == (n == 0))[seen].all() and (n == 0).any():
                    self._say("The weights drop just the empty bins, which makes the fit too high.")
                return np.where(used, 1.0, values)
        return np.where(values > 0, np.square(values), values)

    def _are_errors(
        self, w: FloatArray, n: FloatArray, variance: FloatArray | None, used: BoolArray
    ) -> bool:
        if w.size < 2 or w.min() >= (1 - _ROUNDING) * w.max() or n.min() < 0:
            return False
        gehrels = np.square(1 + np.sqrt(n + 0.75))
        pairs = [(n, w**-2), (gehrels, w**-2), (n, 1 / w)]
        if variance is not None and variance.shape == used.shape:
            pairs.append((variance[used], w**-2))
        if any(_is_linear(x, v) for x, v in pairs):
            self._say(
                "The weights are only the errors of the counts, which would then be weighted "
                "twice, so they are left out. Their zeros still mask."
            )
            return True
        if _follows_noise(n, w**-2):
            self._say(
                "The weights fall where the counts rise, as the counts' own errors would, and they "
                "are applied. If they are errors, the counts are weighted twice and the fit is too "
                "low: leave them out."
            )
        return False

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)


def _is_linear(x: FloatArray, v: FloatArray) -> bool:
    """Whether v = max(gain x + offset, floor), with a gain above 0, beyond coincidence."""
    room = _ROUNDING * v + 1e-12 * v.max()
    raised = v > v.min() + room
    top, low = int(x.argmax()), int(np.where(raised, x, np.inf).argmin())
    if not raised.any() or x[raised].min() <= x[~raised].max():
        return False
    if x[top] > x[low]:
        gain = (v[top] - v[low]) / (x[top] - x[low])
        line = np.maximum(v[low] + gain * (x - x[low]), v.min())
        # Rounding in the gain grows with the distance from the points that gave it.
        if not (
            v[top] > v[low] + room[top] and (np.abs(line - v) <= 10 * (room + room[low])).all()
        ):
            return False
    elif np.ptp(v[raised]) > room[top]:
        return False
    sizes = np.array([np.sum(~raised), *np.unique(x[raised], return_counts=True)[1]])
    odds = special.gammaln(x.size + 1) - special.gammaln(sizes + 1).sum()
    plain = np.ptp(v - x) <= room.max()  # n plus a constant needs no more proof
    return bool(sizes.size > 3 or plain or odds >= np.log(_COINCIDENCE))


def _follows_noise(n: FloatArray, v: FloatArray) -> bool:
    """Whether the variances step up and down with the counts, from each bin to the next."""
    steps = np.diff([n, v], 2)  # a trend that both share is no sign
    if np.unique(v).size < 6 or not np.ptp(steps, axis=1).all():
        return False
    return bool(stats.spearmanr(*steps).statistic * np.sqrt(n.size) > _ALIKE)
