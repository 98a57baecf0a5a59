"""One model and its counts, as functions of its own free parameters."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.modeling import Model

from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.ordering import positions
from ..numerics.problem import Parameters
from .components import by_components
from .integration import BinIntegral, evaluate
from .measured import Counts


def free_parameters(model: Model) -> tuple[list[int], FloatArray, FloatArray]:
    """The numbers of those that are neither fixed nor tied, and their lower and upper bounds."""
    names, fixed, tied, bounds = model.param_names, model.fixed, model.tied, model.bounds
    free = [i for i, name in enumerate(names) if not (fixed[name] or tied[name])]
    limits = np.array([bounds[names[i]] for i in free], dtype=np.float64)
    limits = limits.reshape(-1, 2)  # in which None is NaN
    lower, upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
    return free, lower, upper


class Member:
    """One model, or one member of a model set, and the counts that it is fitted to.

    It keeps its own copy of the parameters and constraints, so that a later change to the
    model does not reach it.
    """

    def __init__(
        self,
        model: Model,
        coordinates: tuple[FloatArray, ...],
        counts: Counts,
        *,
        binned: bool,
        sky: float = 0.0,
        member: int = 0,
    ) -> None:
        names = model.param_names
        values = model.parameters
        if values.size != len(names) * len(model):
            raise ValueError("Parameters that are arrays cannot be fitted.")
        tied = model.tied
        self.model, self.coordinates, self.counts = model, coordinates, counts
        self.sky = sky
        self.values: FloatArray = values.reshape(len(names), -1)[:, member].copy()
        self.ties = [(i, tied[name]) for i, name in enumerate(names) if tied[name]]
        self.free, self.lower, self.upper = free_parameters(model)
        self.names = tuple(names[i] for i in self.free)
        start = self.values[self.free]
        self.values[self.free] = inside = start.clip(self.lower, self.upper)
        for position in np.flatnonzero(np.abs(inside - start) > 1e-30):
            warn(
                "start outside bounds",
                f"{self.names[position]} starts outside its bounds, and was moved to the nearer.",
            )
        self.integral = BinIntegral(model, *coordinates) if binned else None
        self._evaluate = by_components(model, coordinates)
        self._scratch = model.copy() if self.ties else None  # ties are functions of a model
        bins, axes = counts.bins, [each.reshape(-1)[counts.kept] for each in coordinates]
        rank = positions(
            axes[:1] if binned else axes,
            [bins.counts, *bins.background, bins.known, counts.weights],
        )
        self.bins = bins if rank is None else replace(bins, position=rank)
        #: The fitted coordinates along each axis, or all the edges of the fitted bins.
        self.axes = [np.concatenate(axes)] if binned else axes

    def __getstate__(self) -> dict[str, Any]:
        return {key: each for key, each in vars(self).items() if key != "_evaluate"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._evaluate = by_components(self.model, self.coordinates)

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

    def predict(self, x: FloatArray) -> FloatArray:
        """The expected counts in the bins that are fitted."""
        return self.in_fitted_bins(self._on_the_grid(self.expand(x))) + self.sky

    def everywhere(self) -> FloatArray:
        """The expected counts at the present values, in the shape of the data, masked or not."""
        counts = self.counts
        model = self._as_the_data(self._on_the_grid(self.values)).reshape(counts.shape)
        is_exposed = counts.whole_exposure > 0
        return np.where(is_exposed, model, 0.0) * counts.whole_exposure + self.sky

    def _on_the_grid(self, values: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):  # in a masked bin, or at a trial step; callers check
            return self._evaluate(values) if self.integral is None else self.integral(values)

    def by_astropy(self, x: FloatArray) -> FloatArray:
        """The same, with the model evaluated whole, as astropy's own fitters do it."""
        if self.integral is not None:
            return self.predict(x)
        with np.errstate(all="ignore"):
            return (
                self.in_fitted_bins(evaluate(self.model, self.coordinates, self.expand(x)))
                + self.sky
            )

    @property
    def has_derivatives(self) -> bool:
        """Whether the model's own `fit_deriv` gives those of `predict`."""
        return not (self.ties or self.integral) and self.model.fit_deriv is not None

    def derivatives(self, x: FloatArray) -> FloatArray:
        """The model's own derivatives of those counts, with a row for each free parameter."""
        rows = self.model.fit_deriv(*self.coordinates, *self.expand(x))
        if not self.model.col_fit_deriv:
            rows = np.moveaxis(rows, -1, 0)
        return np.array([self.in_fitted_bins(np.asarray(rows[k])) for k in self.free])

    def in_fitted_bins(self, values: FloatArray) -> FloatArray:
        """Values on the user's grid, as counts in the bins that are fitted."""
        return self._as_the_data(values).reshape(-1)[self.counts.kept] * self.counts.exposure

    def _as_the_data(self, values: FloatArray) -> FloatArray:
        if values.size != math.prod(self.counts.shape):
            return np.broadcast_to(values, self.counts.shape)
        return values
