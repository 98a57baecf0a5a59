"""Starting values that suit the counts, for amplitudes, columns and the factors of a joint fit.

Sherpa's defaults can be ten thousand times too bright, and a fit that starts there may change a
shape to make up for it. Amplitudes are known by what they do and not by their names, so those of a
user's own model are found too.
"""

from collections.abc import Iterable

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Parameter

from ..core.types import BoolArray, FloatArray
from ..inference.terms import Terms
from ..numerics.optimisers import trust_region
from ..numerics.problem import Function, Parameters
from ..numerics.separable import linear_parameters
from ..sherpa.prediction import model_function
from ..sherpa.solution import objective_of, terms_of
from ..xspec.catalogue import absorbers, columns
from .lines import redshifts

_COLUMNS = (0.03, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)  # 1e22 / cm²: from clear to Compton-thick

# Refits from trial values need only be ranked: the fit itself then goes on from the best.
_REFIT_STEPS = 20
_REFIT_TOLERANCE = 1e-4  # of the statistic


def suggested_start(fit: Fit, at: Parameters, kept: BoolArray | None = None) -> Parameters:
    """Better values than `at` to start a fit from. Those that are flagged as `kept` stay."""
    kept = np.zeros(at.values.size, dtype=bool) if kept is None else kept
    start = _Start(terms_of(fit), model_function(fit), at)
    predict = start.terms.in_sigma(start.predict)
    linear = linear_parameters(predict, at.holding(kept))

    start.share_counts(linear.amplitudes)
    for k in np.flatnonzero(column_flags(fit) & ~kept).tolist():
        start.scan_column(k, linear.amplitudes)
    if linear.factors:
        start.set_factors(linear.factors, linear.amplitudes)
    at = at.at(start.values)
    # A partial coverer leaves only a shallow dip, which a wrong slope hides. From a wrong column
    # its covering fraction goes to 0, and a free redshift runs off.
    waiting = kept | flags_of(fit, redshifts(fit.model))
    for k in np.flatnonzero(flags_of(fit, _partial_columns(fit)) & ~kept).tolist():
        at = best_of_refits(fit, at, k, _COLUMNS, waiting)
    return at


@np.errstate(all="ignore")  # a trial may lie where the model is not finite
def best_of_refits(
    fit: Fit, at: Parameters, k: int, trials: Iterable[float], held: BoolArray
) -> Parameters:
    """The lowest of the refits that hold parameter number `k` at each of the `trials`."""
    objective = objective_of(fit)
    ends = []
    for trial in trials:
        values = at.values.copy()
        values[k] = trial
        start = at.at(values).holding(held).holding_numbers([k])
        end, _ = trust_region(objective, start, _REFIT_STEPS, _REFIT_TOLERANCE)
        ends.append(end)
    return at.at(min(ends, key=objective))


def column_flags(fit: Fit) -> BoolArray:
    """Which free parameters are the column of an absorber, or are what such a one is linked to."""
    return flags_of(fit, columns(fit.model))


def flags_of(fit: Fit, parameters: list[Parameter]) -> BoolArray:
    """Which free parameters are among these, or are what one of them is linked to."""
    sources = [each.link or each for each in parameters]
    return np.array([each in sources for each in fit.model.get_thawed_pars()], dtype=bool)


def _partial_columns(fit: Fit) -> list[Parameter]:
    """The columns of absorbers that have something else to fit, such as a covering fraction."""
    partial = []
    for absorber in absorbers(fit.model):
        usual = columns(absorber) + redshifts(absorber)
        if any(not each.frozen and each not in usual for each in absorber.pars):
            partial += columns(absorber)
    return partial


def template(predict: Function, at: Parameters, k: int) -> FloatArray:
    """The counts in each bin for each unit of the linear parameter number `k`."""
    value = at.values[k]
    trials = np.clip([2 * value or 1.0, value / 2 or -1.0], at.lower[k], at.upper[k])
    other = at.values.copy()
    other[k] = max(trials, key=lambda trial: abs(trial - value))
    return np.asarray((predict(other) - predict(at.values)) / (other[k] - value))


class _Start:
    """Values on their way to being a good start."""

    def __init__(self, terms: Terms, predict: Function, at: Parameters) -> None:
        self.terms = terms
        self.predict = predict
        self.net = np.concatenate([bins.net for bins in terms.parts])
        self.values = at.values.copy()
        self._at = at

    def share_counts(self, amplitudes: list[int]) -> None:
        """Give each amplitude an equal share of the net counts."""
        for k in amplitudes:
            counts_per_unit = template(self.predict, self._at.at(self.values), k).sum()
            if counts_per_unit > 0:
                self._set(k, self._net_counts() / len(amplitudes) / counts_per_unit)

    def scan_column(self, k: int, amplitudes: list[int]) -> None:
        """Take the column that fits best, when the amplitudes make up for what it absorbs."""
        least = np.inf
        best = self.values[k], 1.0
        for column in _COLUMNS:
            self._set(k, column)
            model = self.predict(self.values)
            factor = self._net_counts() / model.sum() if amplitudes and model.sum() > 0 else 1.0
            statistic = self.terms.statval(factor * model)
            if statistic < least:
                least = statistic
                best = self.values[k], factor
        self.values[k], factor = best
        self._scale(amplitudes, factor)

    def set_factors(self, factors: list[int], amplitudes: list[int]) -> None:
        """Match the counts of the bins that no factor scales, and then those of each factor's."""
        scaled = [template(self.predict, self._at.at(self.values), k) != 0 for k in factors]
        self._match(amplitudes, ~np.any(scaled, axis=0))
        for k, bins in zip(factors, scaled, strict=True):
            self._match([k], bins)

    def _match(self, parameters: list[int], bins: BoolArray) -> None:
        expected = self.predict(self.values)[bins].sum()
        if expected > 0:
            self._scale(parameters, self._net_counts(bins) / expected)

    def _net_counts(self, bins: BoolArray | slice = slice(None)) -> float:
        return max(float(self.net[bins].sum()), 1.0)  # an amplitude of 0 would hide the shape

    def _scale(self, parameters: list[int], factor: float) -> None:
        for k in parameters:
            self._set(k, factor * self.values[k])

    def _set(self, k: int, value: float) -> None:
        if np.isfinite(value):
            self.values[k] = np.clip(value, self._at.lower[k], self._at.upper[k])
