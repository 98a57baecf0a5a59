"""What is minimised: an objective, over parameters with bounds."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..core import progress
from ..core.types import BoolArray, FloatArray

#: A vector as a function of the free parameters.
Function = Callable[[FloatArray], FloatArray]
#: One more residual, as a function of those.
Penalty = Callable[[FloatArray], float]

_AGREEMENT = 1e-9  # relative: two ways to evaluate a model differ only by rounding
_CLEAR_RESIDUAL = 1e-5  # σ: a smaller one may be mostly rounding
_RELATIVE_STEP = 1e-6
_NUMBERS_KEPT = 2**22
_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Parameters:
    """The free parameters of a fit, with their bounds. Equal bounds hold a parameter."""

    names: tuple[str, ...]
    values: FloatArray
    lower: FloatArray
    upper: FloatArray

    @property
    def held(self) -> BoolArray:
        """Which parameters cannot move."""
        return np.asarray(self.lower == self.upper)

    def clip(self, values: FloatArray) -> FloatArray:
        """The nearest values that are inside the bounds."""
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def at(self, values: FloatArray) -> Self:
        """The same parameters at other values, kept inside their bounds."""
        return type(self)(self.names, self.clip(values), self.lower, self.upper)

    def holding(self, flags: BoolArray) -> Self:
        """The same parameters, with those that are flagged held at their values."""
        lower = np.where(flags, self.values, self.lower)
        upper = np.where(flags, self.values, self.upper)
        return replace(self, lower=lower, upper=upper)

    def holding_numbers(self, numbers: Iterable[int]) -> Self:
        """The same parameters, with those that have these numbers held."""
        flags = np.zeros(self.values.size, dtype=bool)
        flags[list(numbers)] = True
        return self.holding(flags)

    def named(self, flags: BoolArray | list[bool]) -> tuple[str, ...]:
        """The names of those that are flagged."""
        return tuple(name for name, flag in zip(self.names, flags, strict=True) if flag)


@dataclass(frozen=True)
class Misfit:
    """A statistic as a function of the model's values, or of rows of those.

    Attributes
    ----------
    residuals : callable
        Those whose squares it sums.
    working : callable
        Gives r and f such that, for a small change d of the model, the statistic changes as
        |r + f d|² does. Below 0 they go on as they do above it.
    factors : ndarray or None
        f, if it does not depend on the model. Then r is the residuals themselves.
    counted : ndarray or None
        The bins in which the model must be 0 or more, if it must be in any: see `nonnegative`.
    """

    residuals: Function
    working: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    factors: FloatArray | None = None
    counted: BoolArray | None = None

    @classmethod
    def of_least_squares(cls, data: FloatArray, factors: FloatArray) -> Self:
        """The sum of the squares of factors × (model − data)."""

        def residuals(model: FloatArray) -> FloatArray:
            return factors * (model - data)

        return cls(residuals, lambda model: (residuals(model), factors), factors)

    def residuals_of_rows(self, models: FloatArray) -> FloatArray:
        """Those of rows of models. They are NaN for a model that is not finite."""
        is_finite = np.isfinite(models.sum(axis=1, keepdims=True))
        if is_finite.all():
            return self.residuals(models)
        return np.where(is_finite, self.residuals(np.where(is_finite, models, 1.0)), np.nan)

    def statistics(self, models: FloatArray) -> FloatArray:
        """That of each of some rows of models. It is infinite if it is not finite."""
        residuals = self.residuals_of_rows(models)
        return np.asarray(np.fmin(np.einsum("ij,ij->i", residuals, residuals), np.inf))

    def slopes(self, model: FloatArray) -> FloatArray:
        """The derivative of each residual by its own value of the model."""
        if self.factors is not None:
            return self.factors
        residuals = self.residuals(model)
        working, factors = self.working(model)
        # Both give half the slope of a term. They agree in themselves where the residual is 0.
        is_clear = np.abs(residuals) > _CLEAR_RESIDUAL
        slopes = factors * np.divide(working, residuals, out=np.ones(model.size), where=is_clear)
        if self.counted is None or not model.min() < 0:
            return slopes
        step = _RELATIVE_STEP * model  # the working residuals leave out the price below 0
        return np.divide(self.residuals(model + step) - residuals, step, slopes, where=model < 0)


class OfModel(NamedTuple):
    """What an objective is made of."""

    model: Function
    misfit: Misfit
    penalty: Penalty | None = None


@dataclass(frozen=True)
class Objective:
    """A statistic as a function of the free parameters.

    `function` gives the residuals whose squares the statistic sums. Some statistics, such as
    Cash's, have none. Then `is_scalar` is true, and `function` gives the statistic itself, as a
    vector of one. `made_of` is there if the statistic is known to be that of a model.
    """

    function: Function
    is_scalar: bool = False
    made_of: OfModel | None = None

    @classmethod
    def of_model(cls, model: Function, misfit: Misfit, penalty: Penalty | None = None) -> Self:
        """The misfit of a model, with any penalty as its last residual."""

        def residuals(values: FloatArray) -> FloatArray:
            own = misfit.residuals(model(values))
            return own if penalty is None else np.append(own, penalty(values))

        return cls(residuals, made_of=OfModel(model, misfit, penalty))

    def of_variables(self, values_of: Function) -> Self:
        """The same as a function of other variables, from which the parameters follow."""
        if self.made_of is None:
            return replace(self, function=lambda variables: self.function(values_of(variables)))
        model, misfit, penalty = self.made_of
        return self.of_model(
            lambda variables: model(values_of(variables)),
            misfit,
            penalty and (lambda variables: penalty(values_of(variables))),
        )

    def statistic_of(self, vector: FloatArray) -> float:
        """The statistic, given what `function` returned. It is infinite if it is not finite."""
        statistic = float(vector[0] if self.is_scalar else vector.dot(vector))
        return statistic if math.isfinite(statistic) else math.inf

    def __call__(self, values: FloatArray) -> float:
        """The statistic at these values of the parameters."""
        return self.statistic_of(self.function(values))


class Surface(NamedTuple):
    """A statistic of a `model`, which is near Σ (f × (model − data))² with f = `factors`(model).

    The model takes rows of points too. `scale` turns it into units of σ.
    """

    model: Function
    misfit: Misfit
    scale: FloatArray
    data: FloatArray
    factors: Function


def remembering(function: Function, points: int) -> Function:
    """A function that is not evaluated again at its latest points. Leave its results unchanged."""
    of_bytes = functools.lru_cache(points)(lambda key: function(np.frombuffer(key)))
    return lambda values: of_bytes(values.tobytes())


def remembering_rows(function: Function, bins: int) -> Function:
    """A function of rows of points that is evaluated only at those that it has not met lately."""
    known: dict[bytes, FloatArray] = {}

    def of_rows(rows: FloatArray) -> FloatArray:
        if len(known) * bins > _NUMBERS_KEPT:
            known.clear()
        keys = [row.tobytes() for row in rows]
        new = {key: i for i, key in enumerate(keys) if key not in known}
        if new:
            results = np.ascontiguousarray(function(rows[list(new.values())]))
            known.update(zip(new, results, strict=True))
        return np.array([known[key] for key in keys]).reshape(len(keys), bins)

    return of_rows


def chunks(rows: int, numbers: int) -> list[slice]:
    """Cut up so many rows, each of which needs so many numbers, to keep the memory small."""
    size = max(_NUMBERS_AT_ONCE // numbers, 1)
    return [slice(first, first + size) for first in range(0, rows, size)]


def by_rows(function: Function) -> Function:
    """A function of one point, as one that takes rows of points too."""

    def of_one_or_many(values: FloatArray) -> FloatArray:
        progress.tick()
        if values.ndim == 1:
            return np.asarray(function(values), dtype=np.float64)
        return np.array([function(row) for row in values], dtype=np.float64)

    return of_one_or_many


def is_same(quick: FloatArray, own: FloatArray) -> bool:
    """Whether two evaluations of a model differ only by rounding."""
    floor = _AGREEMENT * np.abs(np.nan_to_num(own)).mean()
    return quick.shape == own.shape and np.allclose(quick, own, _AGREEMENT, floor, equal_nan=True)


def norm(vector: FloatArray) -> float:
    """The length of a vector, or infinity if it is not finite."""
    square = float(vector.dot(vector))
    return math.sqrt(square) if square < math.inf else math.inf


def from_first_to_last(flags: BoolArray) -> slice:
    """The shortest stretch that holds all that are flagged; or the whole, if none is."""
    return slice(int(flags.argmax()), flags.size - int(flags[::-1].argmax()))
