"""How bright a source must be for the exact test of `aperture` to detect it (our extension).

That is the upper limit of Kashyap et al. (2010, ApJ 719, 900), which belongs to an observation and
not to a source. For each count b that the background region may have, the test needs at least n(b)
counts in the source region. With a background of mean β and scale a, a source of s counts is
detected with the chance

    power = Σ Poisson(b; β) × P(n ≥ n(b); s + a β)

That is a finite sum, so nothing is simulated. A known background has only one term.
"""

import math

import numpy as np
from scipy import optimize, special

from ..core.types import BoolArray, FloatArray
from .aperture import chance_of_noise

_REACH = 6.0  # σ: the counts beyond have no weight
_MOST_TERMS = 400  # more are taken in runs, each at its middle


class Power:
    """That of a test at `sigma`, on a background with this mean in the source region.

    A `scale` of 0 is a known background.
    """

    def __init__(self, background: float, scale: float, sigma: float) -> None:
        self._background = background
        measured, self._weights = np.array([background]), np.ones(1)
        if scale:
            counts, self._weights = _likely_counts(background / scale)
            measured = scale * counts
        self._needed = _least_detected(measured, scale, sigma)

    def __call__(self, source: float) -> float:
        """The chance that a source with so many counts on average is detected."""
        return float(self._weights @ special.gammainc(self._needed, source + self._background))

    def counts(self, power: float) -> float:
        """The mean counts of the source that is detected with this chance; 0 if noise alone is."""
        if self(0.0) >= power:
            return 0.0
        most = float(special.gammaincinv(self._needed.max(), (1 + power) / 2))
        return float(optimize.brentq(lambda source: self(source) - power, 0.0, most, rtol=1e-9))


def _likely_counts(mean: float) -> tuple[FloatArray, FloatArray]:
    """Poisson counts, and the chance of each."""
    reach = _REACH * (math.sqrt(mean) + _REACH / 3)
    first, last = max(math.floor(mean - reach), 0), math.ceil(mean + reach)
    run = math.ceil((last - first) / _MOST_TERMS) | 1  # an odd one has a middle
    starts = np.arange(first, last + run + 1, run, dtype=np.float64)
    below = np.where(starts > 0, special.gammaincc(np.maximum(starts, 1), mean), 0.0)
    return starts[:-1] + run // 2, np.diff(below) / (below[-1] - below[0])


def _least_detected(measured: FloatArray, scale: float, sigma: float) -> FloatArray:
    """For each measured background, the fewest counts that are so significant."""

    def are_detected(counts: FloatArray) -> BoolArray:
        pvalues = chance_of_noise(np.maximum(counts, 1), measured, scale)
        return np.asarray((pvalues <= special.ndtr(-sigma)) & (counts > 0))

    # The Gaussian answer is off by only a few counts, however many there are.
    guess, reach = np.ceil(measured + sigma * np.sqrt((1 + scale) * measured)), 4.0
    while are_detected(guess - reach).any() or not are_detected(guess + reach).all():
        reach *= 4
    too_few, enough = guess - reach, guess + reach
    while (enough - too_few).max() > 1:
        middle = np.ceil((too_few + enough) / 2)
        is_enough = are_detected(middle)
        too_few, enough = np.where(is_enough, too_few, middle), np.where(is_enough, middle, enough)
    return enough
