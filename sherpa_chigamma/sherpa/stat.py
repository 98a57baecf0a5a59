"""χ²_γ as a Sherpa statistic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from sherpa.data import Data
from sherpa.utils.err import FitErr

from ..core import checks
from ..core.bins import Bins
from ..core.statistics import shift
from ..core.types import FloatArray
from ..core.warning import ChiGammaWarning, warn
from .datasets import bins_of, members
from .private import ReducedStat

#: The version of the state that is pickled, as in a saved session.
FORMAT = 1

# Sherpa's Q-value takes χ²_γ for a true χ². That fails when more than a tenth of the bins
# have a variance under ten times that of an empty bin: 9 counts, with no background.
_FEW_COUNTS, _FEW_BINS = 10.0, 0.1


class QValueWarning(ChiGammaWarning):
    """Sherpa's Q-value does not hold for these counts."""


class Refinement(NamedTuple):
    """Weights of least variance, with the d and V of the bins that they were made for."""

    weights: FloatArray
    values: FloatArray
    variance: FloatArray


class Weighted(NamedTuple):
    """A data set's bins with their term weights."""

    bins: Bins
    own_weights: FloatArray
    weights: FloatArray  # refinement included
    factor: FloatArray  # √(weight / V)
    is_chi2: bool  # whether the Q-value can be trusted


class Chi2Gamma(ReducedStat):
    """Mighell's χ²_γ = Σ (n + min(n, 1) − m)² / (n + 1), for Poisson counts.

    Select it with ``set_stat("chi2gamma")``. The counts are shifted after filtering and
    grouping. Subtracted backgrounds and systematic errors follow our extension of the paper,
    which keeps the fit unbiased. Statistical errors that come with the data are not used.

    Parameters
    ----------
    weights : dict, optional
        Maps a data object, such as ``get_data(2)``, to a number or to one value for each of its
        fitted bins. A weight multiplies its term of the sum, and 0 drops the bin. Data sets that
        are not named have weight 1.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Const1D
    >>> data = Data1D("counts", [1, 2, 3, 4], [0, 1, 2, 5])
    >>> round(Fit(data, Const1D(), Chi2Gamma()).fit().parvals[0], 4)
    1.5
    """

    def __init__(self, weights: Mapping[Any, ArrayLike] | None = None) -> None:
        if weights is not None and not isinstance(weights, Mapping):
            raise TypeError("weights must be a dict, as in Chi2Gamma(weights={get_data(): 0.5}).")
        self._own = {data: _checked(data, each) for data, each in (weights or {}).items()}
        self._refined: dict[Any, Refinement] = {}
        self._weighted: WeakKeyDictionary[Any, Weighted] = WeakKeyDictionary()
        # Sherpa asks for the Q-value without saying of which data, so we note it each time.
        self._notes = {"is_chi2": True, "told": False}
        super().__init__("chi2gamma")

    def __getstate__(self) -> dict[str, Any]:
        refined = [(data, *each) for data, each in self._refined.items()]
        return {"format": FORMAT, "weights": list(self._own.items()), "refined": refined}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError("This statistic was saved by a newer sherpa-chigamma. Upgrade it.")
        Chi2Gamma.__init__(self)
        self._own = dict(state["weights"])
        self._refined = {data: Refinement(*arrays) for data, *arrays in state["refined"]}

    @staticmethod
    def calc_staterror(data: ArrayLike) -> FloatArray:
        """The error bars √(n + 1), which Sherpa draws in its plots."""
        with np.errstate(invalid="ignore"):  # calc_stat gives a negative count a better error
            return np.sqrt(shift(np.asarray(data, dtype=np.float64)).variance)

    def calc_stat(self, data: Any, model: Any) -> tuple[float, FloatArray]:
        """The statistic, and the residuals (m − d)/√V whose squares it sums.

        Parameters
        ----------
        data : sherpa.data.Data or sherpa.data.DataSimulFit
        model : sherpa.models.Model or sherpa.models.SimulFitModel
        """
        pairs, pieces, is_chi2 = members(data, model), [], True
        if self._own and any(each not in self._weighted for each, _ in pairs):
            _notice_reloaded(self, [each for each, _ in pairs])
        for each, its_model in pairs:
            part = weighted(self, each)
            pieces.append((each.eval_model_to_fit(its_model) - part.bins.values) * part.factor)
            is_chi2 &= part.is_chi2
        residuals = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if residuals.size == 0:
            raise FitErr("nobins")
        self._notes["is_chi2"] = is_chi2
        return float(np.square(residuals).sum()), residuals

    def calc_chisqr(self, data: Any, model: Any) -> FloatArray:
        """Each bin's term of the statistic. The arguments are those of `calc_stat`."""
        return np.square(self.calc_stat(data, model)[1])

    def goodness_of_fit(self, statval: float, dof: int) -> tuple[float | None, float | None]:
        """The reduced statistic and Sherpa's Q-value. A refined statistic has neither."""
        if self._refined:
            return None, None
        if not self._notes["is_chi2"] and not self._notes["told"]:
            self._notes["told"] = True
            warn(
                "The counts or their weights are too low for Sherpa's Q-value and reduced "
                "statistic to mean anything. Test the fit with sherpa_chigamma.goodness(), and "
                "take errors from sherpa_chigamma.calibrated_errors().",
                QValueWarning,
            )
        reduced, qvalue = super().goodness_of_fit(statval, dof)
        return reduced, qvalue


def weighted(stat: Chi2Gamma, data: Any) -> Weighted:
    """The bins of `data`, with the weights that `stat` gives them."""
    bins = bins_of(data)
    known = stat._weighted.get(data)
    if known is not None and known.bins is bins:
        return known
    own = _own_weights(stat, data, bins.counts.size)
    weights = own * _refined_weights(stat, data, bins)
    sparse = (bins.variance < _FEW_COUNTS * (bins.floor - bins.systematic**2)).sum()
    is_chi2 = bool(sparse <= _FEW_BINS * own.size and (own == 1).all())
    made = Weighted(bins, own, weights, np.sqrt(weights / bins.variance), is_chi2)
    stat._weighted[data] = made
    return made


def reweighted(stat: Chi2Gamma, refined: Mapping[Any, Refinement]) -> Chi2Gamma:
    """A new statistic with the user's weights of `stat`, and these refinements."""
    made = Chi2Gamma(stat._own)
    made._refined = dict(refined)
    made._notes["told"] = True  # whoever refines knows of the Q-value
    return made


def refinements(stat: Chi2Gamma) -> Mapping[Any, Refinement]:
    """The refinement of each data set that has one."""
    return stat._refined


def _checked(data: Any, weights: ArrayLike) -> FloatArray:
    if not isinstance(data, Data):
        raise TypeError(f"The keys of weights must be data objects, as in get_data({data!r}).")
    name = f"{data.name}: weights"
    values, mask = checks.unmask(weights, name)
    return checks.non_negative(values if mask is None else np.where(mask, 0, values), name).copy()


def _own_weights(stat: Chi2Gamma, data: Any, size: int) -> FloatArray:
    weights = stat._own.get(data)
    if weights is None:
        return np.ones(size)
    if weights.ndim and weights.size != size:
        raise ValueError(f"{data.name}: there are {weights.size} weights for {size} fitted bins.")
    return np.broadcast_to(weights.reshape(-1), size)


def _notice_reloaded(stat: Chi2Gamma, datasets: list[Any]) -> None:
    """Warn if weights were left behind with a data object that has since been replaced."""
    for data in (each for each in datasets if each not in stat._own):
        for old in (each for each in stat._own if each not in datasets):
            if old.name == data.name and np.array_equal(old.y, data.y):
                warn(
                    f"{data.name}: the weights belong to another data object of this name, and are "
                    "not used here. If you loaded it again, make the statistic again too."
                )


def _refined_weights(stat: Chi2Gamma, data: Any, bins: Bins) -> FloatArray | float:
    made = stat._refined.get(data)
    if made is None:
        if stat._refined:
            warn(f"{data.name} was not part of the refined fit, so it has plain χ²_γ weights.")
        return 1.0
    pairs = zip((made.values, made.variance), bins.shifted, strict=True)
    if not all(a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-12) for a, b in pairs):
        raise ValueError(
            f"{data.name}: the filter, grouping, background or counts have changed since the fit "
            "was refined, so its weights no longer belong to these bins. Call "
            "sherpa_chigamma.refine() again, or go back with set_stat('chi2gamma')."
        )
    return made.weights
