"""A model and counts, as functions of the free parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.bins import Bins
from ..core.statistics import STATISTICS, model_variance
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.calibration import Solution, linearise
from ..inference.linear import Parameters
from .integration import BinIntegral, evaluate
from .measured import Counts


class Problem:
    """One model, or one member of a model set, and the counts that it is fitted to.

    It keeps its own copy of the parameters and constraints, so that a later change to the
    model does not reach it.
    """

    def __init__(
        self,
        model: Any,
        coordinates: tuple[FloatArray, ...],
        counts: Counts,
        statistic: str,
        *,
        binned: bool,
        member: int = 0,
    ) -> None:
        names = model.param_names
        values = model.parameters
        if values.size != len(names) * len(model):
            raise ValueError("Parameters that are arrays cannot be fitted.")
        fixed, tied, bounds = model.fixed, model.tied, model.bounds
        self.model, self.coordinates, self.counts = model, coordinates, counts
        self.statistic = statistic
        self.values: FloatArray = values.reshape(len(names), -1)[:, member].copy()
        self.ties = [(i, tied[name]) for i, name in enumerate(names) if tied[name]]
        self.free = [i for i, name in enumerate(names) if not (fixed[name] or tied[name])]
        if not self.free:
            raise ValueError("The model has no free parameters.")
        self.names = tuple(names[i] for i in self.free)
        limits = np.array([bounds[name] for name in self.names], dtype=np.float64)  # None is NaN
        self.lower, self.upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
        start = self.values[self.free]
        self.values[self.free] = inside = start.clip(self.lower, self.upper)
        for position in np.flatnonzero(np.abs(inside - start) > 1e-30):
            warn(f"{self.names[position]} starts outside its bounds, and was moved to the nearer.")
        self.integral = BinIntegral(model, *coordinates) if binned else None
        self._scratch = model.copy() if self.ties else None  # ties are functions of a model

        # Neyman's statistic has its own d and V; the rest have none, and go by the counts.
        bins, shift = counts.bins, STATISTICS[statistic].shift
        self.shifted = (
            None if shift is None else bins.shifted if statistic == "gamma" else shift(bins.counts)
        )
        self.weigh(counts.weights)

    def weigh(self, weights: FloatArray) -> None:
        """Set the weight of each term."""
        self.weights = weights
        self.factor = np.sqrt(weights if self.shifted is None else weights / self.shifted.variance)

    @property
    def bins(self) -> Bins:
        """The bins that are fitted."""
        return self.counts.bins

    @property
    def parameters(self) -> Parameters:
        """The free parameters, as they now stand."""
        return Parameters(self.names, self.values[self.free], self.lower, self.upper)

    def expand(self, x: FloatArray) -> FloatArray:
        """All the parameters, given the free ones."""
        values = self.values.copy()
        values[self.free] = x
        if self._scratch is not None:
            for position, tie in self.ties:
                self._scratch.parameters = values
                values[position] = np.asarray(
                    getattr(found := tie(self._scratch), "value", found)
                ).item()
        return values

    def move(self, x: FloatArray) -> None:
        """Take `x` as the free parameters."""
        self.values = self.expand(x)

    def predict(self, x: FloatArray) -> FloatArray:
        """The expected counts in the bins that are fitted."""
        values = self.expand(x)
        with np.errstate(all="ignore"):  # in a masked bin, or at a trial step; callers check
            if self.integral is not None:
                found = self.integral(values)
            else:
                found = evaluate(self.model, self.coordinates, values)
        if found.shape != self.counts.shape:
            found = np.broadcast_to(found, self.counts.shape)
        return found.reshape(-1)[self.counts.kept]

    def residuals(self, x: FloatArray) -> FloatArray:
        """The weighted residuals, whose squares the statistic sums."""
        if self.shifted is not None:
            return self.factor * (self.shifted.values - self.predict(x))
        residuals = STATISTICS[self.statistic].residuals
        assert residuals is not None
        return self.factor * residuals(self.bins.counts, self.predict(x))

    @property
    def is_pointwise(self) -> bool:
        """Whether the residuals are plain least squares of the model's own values."""
        return self.shifted is not None and self.integral is None and not self.ties

    @property
    def has_derivatives(self) -> bool:
        """Whether `derivatives` can be used. A model's own know nothing of ties or bins."""
        return self.is_pointwise and self.model.fit_deriv is not None

    def derivatives(self, x: FloatArray) -> FloatArray:
        """The derivatives of the residuals, from the model's own: a row for each parameter."""
        rows = self.model.fit_deriv(*self.coordinates, *self.expand(x))
        if not self.model.col_fit_deriv:
            rows = np.moveaxis(np.asarray(rows), -1, 0)
        found, factor = np.empty((x.size, self.factor.size)), -self.factor
        for row, position in zip(found, self.free, strict=True):
            values = np.ravel(rows[position])
            np.multiply(values[self.counts.kept] if values.size > 1 else values, factor, out=row)
        return found

    def statval(self, x: FloatArray) -> float:
        """The statistic."""
        if self.shifted is not None:
            return float(np.square(self.residuals(x)).sum())
        terms = STATISTICS[self.statistic].terms(self.bins.counts, self.predict(x))
        return float((self.weights * terms).sum())

    def solution(self) -> Solution:
        """The fit, made linear about its present parameters."""
        return linearise(
            [self.bins], self.predict, self.parameters, self.weights, self.counts.weights
        )

    def variance(self, model: FloatArray) -> FloatArray:
        """The variance that the statistic takes each bin to have."""
        return model_variance(model) if self.shifted is None else self.shifted.variance
