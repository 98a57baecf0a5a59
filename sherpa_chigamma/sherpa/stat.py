"""Our statistics in Sherpa."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple
from weakref import ReferenceType, WeakKeyDictionary, WeakSet, ref

import numpy as np
from numpy.typing import ArrayLike
from sherpa.data import Data
from sherpa.models import Model
from sherpa.utils.err import FitErr

from ..core import checks, remedies
from ..core.bins import Bins
from ..core.statistics import shift
from ..core.types import FloatArray
from ..core.warning import ChiGammaWarning, warn
from ..inference.estimators import GAMMA, LAMBDA, Estimator
from ..inference.grouping import FEW_COUNTS
from ..inference.terms import Terms
from .datasets import bins_of, grouped_to_few_counts, members
from .private import ReducedStat

#: The version of the state that is pickled, as in a saved session.
FORMAT = 1

# Sherpa's Q-value takes the statistic for a true χ². That fails when more than a tenth of the
# bins have a variance under ten times that of an empty bin: 9 counts, with no background.
_FEW_COUNTS, _FEW_BINS = 10.0, 0.1


class QValueWarning(ChiGammaWarning):
    """Sherpa's Q-value does not hold for these counts."""


class GroupingWarning(ChiGammaWarning):
    """The groups follow the source's counts, which biases χ²_γ."""


_checked_groups: WeakKeyDictionary[Data, Bins] = WeakKeyDictionary()


class Refinement(NamedTuple):
    """Weights of least variance, with the d and V of the bins that they were made for."""

    weights: FloatArray
    values: FloatArray
    variance: FloatArray


class CountsStat(ReducedStat):
    """A statistic of raw counts, with weights. A subclass gives its name and its description."""

    label: ClassVar[str]
    estimator: ClassVar[Estimator]

    def __init__(self, weights: Mapping[Data, ArrayLike] | None = None) -> None:
        if weights is not None and not isinstance(weights, Mapping):
            example = f"{type(self).__name__}(weights={{get_data(): 0.5}})"
            raise TypeError(f"weights must be a dict, as in {example}.")
        self._own = {data: _checked(data, each) for data, each in (weights or {}).items()}
        self._refined: WeakKeyDictionary[Data, Refinement] | None = None
        self._terms: WeakKeyDictionary[Data, Terms] = WeakKeyDictionary()
        # Sherpa asks for the Q-value without saying of which data, so we note them each time.
        self._latest: list[ReferenceType[Data]] = []
        self._told: WeakSet[Data] = WeakSet()
        self._withholds_q = False
        super().__init__(self.label)

    def __getstate__(self) -> dict[str, Any]:
        refined = [(data, *each) for data, each in (self._refined or {}).items()]
        return {"format": FORMAT, "weights": list(self._own.items()), "refined": refined}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError("This statistic was saved by a newer sherpa-chigamma. Upgrade it.")
        CountsStat.__init__(self)
        self._own = dict(state["weights"])
        refined = {data: Refinement(*arrays) for data, *arrays in state["refined"]}
        self._refined = WeakKeyDictionary(refined) if refined else None

    @staticmethod
    def calc_staterror(data: ArrayLike) -> FloatArray:
        """The error bars √(n + 1), which Sherpa draws in its plots."""
        with np.errstate(invalid="ignore"):  # calc_stat gives a negative count a better error
            return np.sqrt(shift(np.asarray(data, dtype=np.float64)).variance)

    def calc_stat(self, data: Data, model: Model) -> tuple[float, FloatArray]:
        """The statistic, and the residuals whose squares it sums, with the sign of model − data.

        Parameters
        ----------
        data : sherpa.data.Data or sherpa.data.DataSimulFit
        model : sherpa.models.Model or sherpa.models.SimulFitModel
        """
        pairs = members(data, model)
        if self._own and any(each not in self._terms for each, _ in pairs):
            self._notice_reloaded([each for each, _ in pairs])
        self._latest[:] = [ref(each) for each, _ in pairs]
        pieces = [self._terms_of(each).residuals(each.eval_model_to_fit(m)) for each, m in pairs]
        residuals = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if residuals.size == 0:
            raise FitErr("nobins")
        return float(np.square(residuals).sum()), residuals

    def calc_chisqr(self, data: Data, model: Model) -> FloatArray:
        """Each bin's term of the statistic. The arguments are those of `calc_stat`."""
        return np.square(self.calc_stat(data, model)[1])

    def goodness_of_fit(self, statval: float, dof: int) -> tuple[float | None, float | None]:
        """The reduced statistic and Sherpa's Q-value. A refined statistic has neither."""
        if self._refined is not None:
            return None, None
        for data in (each() for each in self._latest):
            if data is None or _is_chi2(self._terms[data]):
                continue
            if self._withholds_q:
                return None, None
            if data not in self._told:
                self._told.add(data)
                errors = ", and take errors from sherpa_chigamma.calibrated_errors()"
                warn(
                    "Q-value",
                    f"{data.name}: the counts or their weights are too low for Sherpa's Q-value "
                    "and reduced statistic to mean anything. Test the fit with "
                    f"sherpa_chigamma.goodness(){errors * self.estimator.least_squares}.",
                    category=QValueWarning,
                )
        reduced, qvalue = super().goodness_of_fit(statval, dof)
        return reduced, qvalue

    def _terms_of(self, data: Data) -> Terms:
        bins, known = bins_of(data), self._terms.get(data)
        if known is None or known.parts[0] is not bins:
            if self.estimator is GAMMA:
                check_groups(data)
            own = self._own_weights(data, bins.counts.size)
            weights = own * self._refined_weights(data, bins)
            known = self._terms[data] = Terms(self.estimator, [bins], own, weights)
            known.check_estimate()
        return known

    def _own_weights(self, data: Data, size: int) -> FloatArray:
        weights = self._own.get(data)
        if weights is None:
            return np.ones(size)
        if weights.ndim and weights.size != size:
            raise ValueError(
                f"{data.name}: there are {weights.size} weights for {size} fitted bins."
            )
        return np.broadcast_to(weights.reshape(-1), size)

    def _notice_reloaded(self, datasets: list[Data]) -> None:
        """Warn if weights were left behind with a data object that has since been replaced."""
        for data in (each for each in datasets if each not in self._own):
            for old in (each for each in self._own if each not in datasets):
                if old.name == data.name and np.array_equal(old.y, data.y):
                    warn(
                        "weights left behind",
                        f"{data.name}: the weights belong to another data object of this name, and "
                        "are not used here. If you loaded it again, make the statistic again too.",
                    )

    def _refined_weights(self, data: Data, bins: Bins) -> FloatArray | float:
        made = (self._refined or {}).get(data)
        if made is None:
            if self._refined is not None:
                warn(
                    "not refined",
                    f"{data.name} was not part of the refined fit, so it has plain χ²_γ weights.",
                )
            return 1.0
        pairs = zip((made.values, made.variance), bins.shifted, strict=True)
        if not all(a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-12) for a, b in pairs):
            raise ValueError(
                f"{data.name}: the filter, grouping, background or counts have changed since the "
                "fit was refined, so its weights no longer belong to these bins. Call "
                "sherpa_chigamma.refine() again, or go back with set_stat('chi2gamma')."
            )
        return made.weights


class Chi2Gamma(CountsStat):
    """Mighell's χ²_γ = Σ (n + min(n, 1) − m)² / (n + 1), for Poisson counts.

    Select it with ``set_stat("chi2gamma")``. The counts are shifted after filtering and
    grouping. Subtracted backgrounds, counted or modelled, and systematic errors follow
    our extension of the paper, which keeps the fit unbiased. Statistical errors that come with
    the source's counts are not used.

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

    label, estimator = "chi2gamma", GAMMA


class Chi2Lambda(CountsStat):
    """The paper's χ²_λ = 2 Σ [m − n + n ln(n/m)], extended to a subtracted background.

    Select it with ``set_stat("chi2lambda")``. With no background it is Sherpa's ``cstat``, but it
    keeps the model from going below 0. It scatters less than χ²_γ on faint spectra, and needs no
    grouping and no refining. Sherpa's ``conf``, ``covar`` and ``calc_mlr`` hold as they are. It
    takes all the data that `Chi2Gamma` takes. Backgrounds follow the shifted-Poisson model of
    Yavuz & Fessler (1997).

    Parameters
    ----------
    weights : dict, optional
        As in `Chi2Gamma`. With weights, take errors from `calibrated_errors`.

    Examples
    --------
    >>> from sherpa.data import Data1D
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import Const1D
    >>> data = Data1D("counts", [1, 2, 3, 4], [0, 1, 2, 5])
    >>> round(Fit(data, Const1D(), Chi2Lambda()).fit().parvals[0], 3)
    2.0
    """

    label, estimator = "chi2lambda", LAMBDA


#: Our statistics, by their names in Sherpa.
STATS = {each.label: each for each in (Chi2Gamma, Chi2Lambda)}


def check_groups(data: Data) -> None:
    """Warn, once for each set of bins, of groups that bias χ²_γ."""
    if _checked_groups.get(data) is not (bins := bins_of(data)):
        _checked_groups[data] = bins
        if grouped_to_few_counts(data):
            warn(
                "groups of few counts",
                f"{data.name}: its groups follow the source's counts and hold fewer than "
                f"{FEW_COUNTS}, which can bias χ²_γ's flux by 10%, and a refined one by 30%.",
                remedies.UNGROUP,
                category=GroupingWarning,
            )


@contextmanager
def without_a_misleading_q(stat: CountsStat) -> Iterator[None]:
    """In the block, a Q-value that would draw a warning is left out instead."""
    stat._withholds_q = True
    try:
        yield
    finally:
        stat._withholds_q = False


def terms_in(stat: CountsStat, data: Data) -> Terms:
    """The bins of `data`, with the weights that `stat` gives them."""
    return stat._terms_of(data)


def refined(
    stat: CountsStat, datasets: list[Data], factors: list[FloatArray] | None = None
) -> Chi2Gamma:
    """A new statistic with the weights of `stat`, and these refinements; with None, with none."""
    made = Chi2Gamma(stat._own)
    made._told.update([*stat._told, *datasets])  # whoever refines knows of the Q-value
    if factors is not None:
        new = {
            data: Refinement(each, *bins_of(data).shifted)
            for data, each in zip(datasets, factors, strict=True)
        }
        made._refined = WeakKeyDictionary({**(stat._refined or {}), **new})
    return made


def _is_chi2(terms: Terms) -> bool:
    (bins,) = terms.parts
    sparse = (bins.variance < _FEW_COUNTS * (bins.floor - bins.systematic**2)).sum()
    return bool(sparse <= _FEW_BINS * bins.counts.size and (terms.own_weights == 1).all())


def _checked(data: Data, weights: ArrayLike) -> FloatArray:
    if not isinstance(data, Data):
        raise TypeError(f"The keys of weights must be data objects, as in get_data({data!r}).")
    name = f"{data.name}: weights"
    values, mask = checks.unmask(weights, name)
    return checks.non_negative(values if mask is None else np.where(mask, 0, values), name).copy()
