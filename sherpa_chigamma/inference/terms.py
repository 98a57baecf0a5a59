"""A statistic's weighted sum over the bins of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.bins import Bins
from ..core.statistics import Shifted
from ..core.types import AnyArray, BoolArray, FloatArray, IntArray
from ..core.warning import warn
from ..numerics.problem import Function, Misfit, Objective, Surface, from_first_to_last
from . import estimators

_HARMLESS = 0.3  # σ of bias
_MANY_PARTS = 4  # with fewer data sets, finding the bins that have changed costs more than it saves

# The names under which astropy fitters of format 1 pickled their statistics.
_FORMAT_1 = {
    "Estimator": estimators.Gamma,
    "_Neyman": estimators.Neyman,
    "_Pearson": estimators.Pearson,
    "_Lambda": estimators.Lambda,
    "_NetLambda": estimators.NetLambda,
    "_Cash": estimators.Cash,
}


def __getattr__(name: str) -> type[estimators.Estimator]:
    if name in _FORMAT_1:
        return _FORMAT_1[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


class _Residuals:
    """Those of a joint fit, of which a step in one spectrum's own parameter changes only a few."""

    def __init__(self, estimator: estimators.Estimator, data: Shifted, roots: FloatArray) -> None:
        self._estimator, self._data, self._roots = estimator, data, roots
        self._last = np.full(roots.size, np.nan), np.zeros(roots.size)

    def __call__(self, model: FloatArray) -> FloatArray:
        if model.ndim > 1:
            return self._roots * self._estimator.residuals(self._data, model)
        last_model, last_residuals = self._last
        bins = from_first_to_last(model != last_model)
        data = Shifted(self._data.values[bins], self._data.variance[bins])
        residuals = last_residuals.copy()
        residuals[bins] = self._roots[bins] * self._estimator.residuals(data, model[bins])
        self._last = model.copy(), residuals
        return residuals.copy()


@dataclass(frozen=True)
class Terms:
    """A statistic's weighted sum over the bins of one or more data sets, laid end to end.

    `weights` are the term weights q, refinement included, and `own_weights` the user's share.
    """

    estimator: estimators.Estimator
    parts: Sequence[Bins]
    own_weights: FloatArray
    weights: FloatArray

    @classmethod
    def joined(cls, members: Sequence[Self]) -> Self:
        """The sum of several sums of one statistic."""
        return cls(
            members[0].estimator,
            [bins for each in members for bins in each.parts],
            np.concatenate([each.own_weights for each in members]),
            np.concatenate([each.weights for each in members]),
        )

    @cached_property
    def data(self) -> Shifted:
        """What the statistic needs of the data. Bins of weight 0 have no say in the others'."""
        if len(self.parts) == 1 and self._is_in_order and self.weights.all():
            return self.estimator.prepare(self.parts[0])
        data, first = Shifted(np.zeros(self.weights.size), np.ones(self.weights.size)), 0
        for bins, order in zip(self.parts, self._orders, strict=True):
            if order.size:
                prepared = self.estimator.prepare(bins.take(order))
                data.values[first + order], data.variance[first + order] = prepared
            first += bins.counts.size
        return data

    @cached_property
    def _orders(self) -> list[IntArray]:
        """Each data set's bins that have weight, in order along its axis."""
        orders = [np.argsort(bins.position, kind="stable") for bins in self.parts]
        return [i[w[i] > 0] for i, w in zip(orders, self.shares(self.weights), strict=True)]

    @cached_property
    def _is_in_order(self) -> bool:
        return all((np.diff(bins.position) >= 0).all() for bins in self.parts)

    @cached_property
    def _roots(self) -> FloatArray:
        return np.sqrt(self.weights)

    @cached_property
    def unit(self) -> float:
        """The change in the statistic that stands for 1σ, which the user's weights scale."""
        return float(self.own_weights @ self.own_weights / (self.own_weights.sum() or 1.0)) or 1.0

    @cached_property
    def may_dip(self) -> BoolArray:
        """The bins in which a likelihood takes a model below 0 for 0, at no price: see `Bins`."""
        flags = [
            each.has_negative_response and self.estimator.is_a_likelihood for each in self.parts
        ]
        return np.repeat(flags, [each.counts.size for each in self.parts])

    @cached_property
    def _has_dips(self) -> bool:
        return bool(self.may_dip.any())

    def _without_dips(self, model: FloatArray) -> FloatArray:
        if not self._has_dips:
            return model
        return np.where(self.may_dip & (model < 0), 0.0, model)

    def residuals(self, model: FloatArray) -> FloatArray:
        """The weighted residuals."""
        return self._roots * self.estimator.residuals(self.data, self._without_dips(model))

    def by_bin(self, model: FloatArray) -> FloatArray:
        """Each bin's term before its weight, for a model or for rows of them."""
        return self.estimator.terms(self.data, self._without_dips(model))

    def statval(self, model: FloatArray) -> float:
        """The statistic."""
        return float(self.weights @ self.by_bin(model))

    def information(self, model: FloatArray) -> FloatArray:
        """The weight q/variance that the fit gives to each bin's difference from the model."""
        return self.weights / self.estimator.variance(self.data, model)

    def check_estimate(self) -> None:
        """Warn if a modelled background is so noisy that it would bias χ²_λ.

        Its c holds B, so each bin's model is raised by about σ²/(m + c) if B scatters by σ.
        """
        for bins in () if self.estimator.least_squares else self.parts:
            if bins.known.any() and bins.systematic.any():
                gaussian = np.square(bins.systematic)
                total = np.maximum(bins.known, 0.0) + gaussian + max(bins.net.mean(), 1e-9)
                if (shift := (gaussian / total).sum() / np.sqrt(total.sum())) > _HARMLESS:
                    warn(
                        "noisy background",
                        "If the modelled background scatters from bin to bin as its errors say, "
                        f"χ²_λ's flux is high by about {shift:.1f}σ. Group the bins, or use χ²_γ.",
                    )

    def objective(self, predict: Function) -> Objective:
        """The statistic in units of `unit`, given the model as a function of the parameters."""
        return Objective.of_model(predict, self.misfit)

    @property
    def misfit(self) -> Misfit:
        """The statistic in units of `unit`, as a function of the model."""
        roots = self._roots * self.unit**-0.5
        if self.estimator.least_squares:
            return Misfit.of_least_squares(self.data.values, roots / np.sqrt(self.data.variance))

        def working(model: FloatArray) -> tuple[FloatArray, FloatArray]:
            if not self._has_dips:
                residuals, factors = self.estimator.working(self.data, model)
                return roots * residuals, roots * factors
            # A term is flat in a dip. The deeper that is, the more freely may a step move there.
            is_in_a_dip = self.may_dip & (model < 0)
            mirrored = np.where(is_in_a_dip, -model, model)
            residuals, factors = self.estimator.working(self.data, mirrored)
            return roots * np.where(is_in_a_dip, 0.0, residuals), roots * factors

        def of_all_bins(model: FloatArray) -> FloatArray:
            return np.asarray(roots * self.estimator.residuals(self.data, model))

        of_means: Function = of_all_bins
        if len(self.parts) >= _MANY_PARTS:
            of_means = _Residuals(self.estimator, self.data, roots)
        counted = (self.weights > 0) & ~self.may_dip
        return Misfit(
            lambda model: of_means(self._without_dips(model)),
            working,
            counted=counted if self.estimator.is_a_likelihood else None,
        )

    def surface(self, predict: Function) -> Surface:
        """The statistic of a model, as the search for its lowest minimum takes it."""

        def factors(model: FloatArray) -> FloatArray:
            return np.sqrt(self.information(model))

        return Surface(predict, self.misfit, self.per_sigma, self.data.values, factors)

    @property
    def per_sigma(self) -> FloatArray:
        """The factors that give a model in units of the counts' own errors."""
        variance = np.concatenate([bins.variance for bins in self.parts])
        return np.sqrt(self.weights / variance / self.unit)

    def in_sigma(self, predict: Function) -> Function:
        """The model in those units. Unlike the residuals, it is linear in an amplitude."""
        factors = self.per_sigma
        return lambda values: factors * predict(values)

    def shares(self, values: AnyArray) -> list[AnyArray]:
        """Split one value for each bin among the data sets."""
        return np.split(values, np.cumsum([bins.counts.size for bins in self.parts])[:-1])

    def kept(self) -> tuple[Self, IntArray]:
        """The sum with its bins in order and without those of weight 0; and where they were."""
        if not self.weights.any():
            raise ValueError("There are no bins: every one has weight 0.")
        if self._is_in_order and self.weights.all():
            return self, np.arange(self.weights.size)
        firsts = np.cumsum([0] + [bins.counts.size for bins in self.parts])
        keep = np.concatenate([first + i for first, i in zip(firsts, self._orders, strict=False)])
        parts = [bins.take(i) for bins, i in zip(self.parts, self._orders, strict=True) if i.size]
        own, weights = self.own_weights[keep], self.weights[keep]
        return replace(self, parts=parts, own_weights=own, weights=weights), keep
