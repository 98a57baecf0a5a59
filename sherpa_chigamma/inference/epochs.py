"""A joint fit in which one quantity has a value for each data set, or one for them all.

The quantity is a parameter, or else the flux. Each epoch's model is then scaled to its flux, which
takes the place of the model's own normalisation and of any factors. So no epoch is the reference,
and one with no counts is like any other.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from ..numerics.linear import linear_parameters
from ..numerics.optimisers import powell, trust_region
from ..numerics.problem import Function, Parameters, by_rows
from .problem import Prediction, Problem

_MODELS_KEPT = 64  # of each epoch


class Epoch(NamedTuple):
    """Its counts as a function of the fit's free values, and the numbers of those that it needs.

    What may vary is its `flux`, or else the parameter of this `number`.
    """

    predict: Function
    needs: Sequence[int]
    number: int | None = None
    flux: Callable[[FloatArray], float] | None = None


class Epochs:
    """The two fits. Their parameters are those of the `problem` that stay, and then the quantity.

    Attributes
    ----------
    steady : Problem
        With one value.
    """

    def __init__(self, problem: Problem, epochs: Sequence[Epoch], name: str, unit: str) -> None:
        self._problem, self._epochs, self._name, self._unit = problem, epochs, name, unit
        at = problem.at
        self._numbers = [each.number for each in epochs if each.number is not None]
        self._values, replaced = _without_normalisations(problem, epochs)
        if self._numbers:
            # A normalisation that varies takes the place of the factors, but a shape needs them.
            if not all(_is_all_of(each, self._values) for each in epochs):
                self._values, replaced = at.values, []
            replaced = [*replaced, *self._numbers]
        self._kept = [k for k in range(at.values.size) if k not in replaced]
        self._models = [self._model_of(each) for each in epochs]
        if numbers := self._numbers:
            self._ends = at.lower[numbers].max(), at.upper[numbers].min()
            start = float(np.median(self._values[numbers]))
        else:
            self._ends = 0.0, np.inf
            net = sum(bins.net.sum() for bins in problem.terms.parts)
            start = max(net, 1.0) / sum(each(self._values, 1.0).sum() for each in self._models)
        if not (self._ends[0] < self._ends[1] and np.isfinite(start)):
            raise ValueError(f"The data sets can share no value of {name}. Check their models.")
        self.steady = self._with(np.append(self._values[self._kept], start), [name])

    def varying(self, steady: FloatArray) -> Problem:
        """The fit with a value for each epoch, at the values of a steady one."""
        names = [f"{self._name} in epoch {e + 1}" for e in range(len(self._epochs))]
        return self._with(self.spread_out(steady), names)

    def spread_out(self, steady: FloatArray) -> FloatArray:
        """Those values alone."""
        return np.append(steady[:-1], np.repeat(steady[-1], len(self._epochs)))

    def _with(self, values: FloatArray, names: list[str]) -> Problem:
        problem, kept, added = self._problem, self._kept, len(names)
        at = Parameters(
            (*(problem.at.names[k] for k in kept), *names),
            values,
            np.append(problem.at.lower[kept], [self._ends[0]] * added),
            np.append(problem.at.upper[kept], [self._ends[1]] * added),
        ).at(values)
        origin = self._numbers[0] if self._numbers else None
        hints = problem.hints.renumbered([*kept, *[origin] * added])
        hints = replace(hints, placed=[k for k in hints.placed if k < len(kept)])
        predict = by_rows(self._predict)
        return replace(
            problem,
            predict=Prediction(predict, predict),
            at=at,
            declared=at,
            units=[*(problem.units[k] for k in kept), *[self._unit] * added],
            hints=hints,
            optimisers=[trust_region, powell()],
            limits=(),  # the model is not finite beyond one
        )

    def _predict(self, variables: FloatArray) -> FloatArray:
        values = self._values.copy()
        values[self._kept] = variables[: len(self._kept)]
        own = variables[len(self._kept) :].tolist()
        own *= len(self._models) // len(own)
        return np.concatenate([f(values, x) for f, x in zip(self._models, own, strict=True)])

    def _model_of(self, epoch: Epoch) -> Callable[[FloatArray, float], FloatArray]:
        """Its counts, from the fit's values and its own value of the quantity."""
        needs = np.array(epoch.needs, dtype=np.intp)

        @functools.lru_cache(_MODELS_KEPT)
        def evaluated(needed: bytes) -> FloatArray:
            values = self._values.copy()
            values[needs] = np.frombuffer(needed)
            counts = epoch.predict(values)
            return counts if epoch.flux is None else counts / np.float64(epoch.flux(values))

        def model(values: FloatArray, own: float) -> FloatArray:
            if epoch.flux is not None:
                return own * evaluated(values[needs].tobytes())
            values[self._numbers] = own
            return evaluated(values[needs].tobytes())

        return model


def _is_all_of(epoch: Epoch, values: FloatArray) -> bool:
    """Whether an epoch's whole model is in proportion to its parameter."""
    halved = values.copy()
    halved[epoch.number] /= 2
    counts = epoch.predict(values)
    return bool(counts.any() and np.allclose(2 * epoch.predict(halved), counts, 1e-5, 0))


def _without_normalisations(
    problem: Problem, epochs: Sequence[Epoch]
) -> tuple[FloatArray, list[int]]:
    """Values at which every source shines, and the parameters that a flux makes needless.

    Those are the factors on whole data sets, and the largest amplitude of each source.
    """
    at, values = problem.at, problem.at.values.copy()
    linear = linear_parameters(problem.terms.in_sigma(problem.predict), at)
    values[linear.scales] = 1.0
    sizes = dict(zip(linear.amplitudes, values[linear.amplitudes] / linear.steps, strict=True))
    needless = list(linear.scales)
    for epoch in epochs:
        own = [k for k in linear.amplitudes if k in epoch.needs]
        without = values.copy()
        without[own] = 0.0
        if own and set(own).isdisjoint(needless) and not epoch.predict(without).any():
            largest = max(own, key=lambda k: sizes[k] * np.sign(at.upper[k]))
            values[largest] = values[largest] or abs(linear.steps[linear.amplitudes.index(largest)])
            needless.append(largest)
    return at.clip(values), needless
