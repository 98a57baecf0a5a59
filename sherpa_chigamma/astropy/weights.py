"""Tell weights that are only the counts' own errors from weights that mean something.

Programs such as photutils pass 1/σ unasked. On top of our own Poisson weights, those would weight
the counts twice, and lose up to half of a faint source.

Whatever formula made them, errors follow one rule: equal counts have equal weights, and more counts
have less. Other weights can keep that rule by chance, in a few bins or along a steep trend. So
weights that keep it are taken for errors if chance is unlikely, or if they fall about as 1/√n.
Where that leaves a doubt, or the rule nearly holds, they are applied with a warning.
"""

from enum import Enum

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..core import checks
from ..core.statistics import choose
from ..core.types import BoolArray, FloatArray
from ..core.warning import warn

_MEANINGS = dict.fromkeys(("auto", "errors", "factors"))

_ROUNDING = 1e-5  # of a weight or a variance: errors are often kept in single precision
_NOISE = 2.0  # σ: counts that are this close could have come in either order
_STEEPEST = 2.0  # times the growth of the counts: room for errors rounded to whole numbers
_ODDS = 20.0  # against chance, for the rule to show errors by itself
_UNEXPLAINED = 0.4  # the share of the weights' spread that 1/√n may leave
_FEWEST_LEVELS = 6  # of weight, for a likeness to errors to mean anything
_SIGNIFICANT = 3.5  # σ of a rank correlation
_CLOSE = 0.9  # a rank correlation that is telling even in the nine pixels of a 3 × 3 fit


class Kind(Enum):
    """What weights seem to be."""

    ERRORS = "errors"
    DOUBTFUL = "doubtful"
    FACTORS = "factors"


class WeightFilter:
    """Turns astropy's weights of residuals into weights of terms, and says each thing once."""

    meaning = "auto"  # for a fitter that was pickled without one

    def __init__(self, meaning: str = "auto") -> None:
        choose(_MEANINGS, meaning, "weights_are")
        self.meaning = meaning
        self._said: set[str] = set()

    def __call__(
        self, weights: ArrayLike | None, counts: ArrayLike, variance: FloatArray | None = None
    ) -> FloatArray | None:
        """The weights of terms, in which a bad one stays bad. `variance` is the net counts'."""
        if weights is None:
            return None
        values, mask = checks.unmask(weights, "weights")
        values = values.astype(np.float64)
        if mask is not None:
            values[mask] = 0.0
        if self.meaning == "auto":
            are_errors = self._guess(values, counts, variance)
        else:
            are_errors = self.meaning == "errors"
        return np.where(values > 0, 1.0 if are_errors else np.square(values), values)

    def _guess(self, weights: FloatArray, measured: ArrayLike, variance: FloatArray | None) -> bool:
        """Whether the weights are the errors of the counts, with a warning unless surely not."""
        counts, hidden = checks.unmask(measured, "counts")
        if counts.shape != weights.shape:
            return False
        seen = np.isfinite(counts) & (counts >= 0)
        if hidden is not None:
            seen &= ~hidden
        used = seen & (weights > 0)
        kinds = [kind_of(weights[used], counts[used].astype(np.float64))]
        if variance is not None and variance.shape == used.shape:
            kinds.append(kind_of(weights[used], variance[used]))

        if Kind.ERRORS in kinds:
            self._say(
                "The weights are only the errors of the counts, which would then be weighted "
                "twice, so they are left out. Their zeros still mask. Make the fitter with "
                "weights_are='errors' to say so, or with 'factors' to apply them."
            )
            empty = counts[seen] == 0
            if empty.any() and (empty == (weights[seen] == 0)).all():
                self._say("The weights drop just the empty bins, which makes the fit too high.")
            return True
        if Kind.DOUBTFUL in kinds:
            self._say(
                "The weights fall where the counts rise, as the counts' own errors would, and they "
                "are applied. If they are errors, the counts are weighted twice and the fit is too "
                "low. Make the fitter with weights_are='errors' or 'factors' to say which."
            )
        return False

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn("doubtful weights", message)


def kind_of(weights: FloatArray, counts: FloatArray) -> Kind:
    """Judge positive weights by their bins' counts, or by the variances of net counts."""
    if weights.size < 2 or weights.min() >= (1 - _ROUNDING) * weights.max():
        return Kind.FACTORS
    as_root = _fall_as_root(weights, counts)
    if _mark_one_stretch(weights, counts) and not as_root:
        return Kind.FACTORS
    order = np.argsort(counts, kind="stable")
    if _keep_the_rule(weights[order], counts[order]):
        if as_root or _beyond_chance(weights[order], counts[order]):
            return Kind.ERRORS
        return Kind.DOUBTFUL
    if np.unique(weights).size >= _FEWEST_LEVELS and (as_root or _follow_noise(weights, counts)):
        return Kind.DOUBTFUL
    return Kind.FACTORS


def _mark_one_stretch(weights: FloatArray, counts: FloatArray) -> bool:
    """Whether one stretch of bins has one weight and the rest another, whatever their counts."""
    changes = np.count_nonzero(weights[1:] != weights[:-1])
    return bool(changes <= 2 and np.unique(weights).size == 2 and np.unique(counts).size > 2)


def _keep_the_rule(weights: FloatArray, counts: FloatArray) -> bool:
    """Whether equal counts have equal weights, and more counts have less. The counts rise.

    Errors may have a floor, and may be rounded. So the lowest counts may all share a weight, and
    so may others that are within their noise of each other. No error grows faster than the counts.
    """
    more_counts = counts[1:] > (1 + _ROUNDING) * counts[:-1]
    less_weight = _falls(weights)
    more_weight = weights[1:] > (1 + _ROUNDING) * weights[:-1]
    if more_weight.any() or (less_weight & ~more_counts).any():
        return False
    lit = counts >= 1
    if lit.any():
        growth_of_errors = weights[lit][0] / weights[-1]
        if growth_of_errors > _STEEPEST * counts[-1] / counts[lit][0]:
            return False
    firsts = np.flatnonzero(less_weight) + 1  # of each level of weight after the floor
    lasts = np.append(firsts[1:], counts.size)[: firsts.size] - 1
    return not _far_apart(counts[firsts], counts[lasts]).any()


def _beyond_chance(weights: FloatArray, counts: FloatArray) -> bool:
    """Whether the weights follow the counts' noise too well for chance. The counts rise.

    A trend could order counts that are far apart. Only a run of close ones is evidence, by the
    number of other ways in which its weights could have been dealt out.
    """
    new_run = _far_apart(counts[:-1], counts[1:])
    new_level = new_run | _falls(weights)

    def log_orders(breaks: BoolArray) -> float:
        sizes = np.bincount(np.cumsum(np.append(False, breaks)))
        return float(special.gammaln(sizes + 1).sum())

    return bool(log_orders(new_run) - log_orders(new_level) >= np.log(_ODDS))


def _fall_as_root(weights: FloatArray, counts: FloatArray) -> bool:
    """Whether most of the weights' spread is that of a Poisson error."""
    finite = np.isfinite(weights)  # an empty bin's can be 1/0
    if finite.sum() < 2:
        return True
    logarithms = np.log(weights[finite])
    rest = logarithms + np.log(np.maximum(counts[finite], 1.0)) / 2
    rest_with_one = logarithms + np.log1p(counts[finite]) / 2
    return bool(min(rest.std(), rest_with_one.std()) <= _UNEXPLAINED * logarithms.std())


def _follow_noise(weights: FloatArray, counts: FloatArray) -> bool:
    """Whether the variances step up and down with the counts, from each bin to the next."""
    steps = np.diff([counts, weights**-2], 2)  # a trend that both share is no sign
    if not np.ptp(steps, axis=1).all():
        return False
    correlation = stats.spearmanr(*steps).statistic
    return bool(correlation > min(_SIGNIFICANT / np.sqrt(counts.size), _CLOSE))


def _falls(weights: FloatArray) -> BoolArray:
    return weights[1:] < (1 - _ROUNDING) * weights[:-1]


def _far_apart(lower: FloatArray, higher: FloatArray) -> BoolArray:
    """Whether two counts differ by more than their noise."""
    return higher - lower > _NOISE * np.sqrt(lower + higher)
