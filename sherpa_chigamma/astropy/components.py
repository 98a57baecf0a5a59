"""The components of a compound model: which are of one kind, and their quick evaluation."""

import functools
import operator

import numpy as np
from astropy.modeling.core import CompoundModel, Model

from ..core.types import FloatArray
from ..numerics.problem import Function, remembering
from .integration import evaluate

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_RESULTS_KEPT = 3  # a point, and the two of a derivative


def by_components(model: Model, inputs: tuple[FloatArray, ...]) -> Function:
    """The model on its inputs, as a function of all its parameters.

    Each component is evaluated only when its own parameters have changed.
    """
    if type(model) is not CompoundModel or model.op not in _ARITHMETIC:
        return functools.partial(evaluate, model, inputs)
    left = remembering(by_components(model.left, inputs), _RESULTS_KEPT)
    right = remembering(by_components(model.right, inputs), _RESULTS_KEPT)
    combine = _ARITHMETIC[model.op]
    middle = len(model.left.param_names)
    return lambda values: np.asarray(combine(left(values[:middle]), right(values[middle:])))


def alike(model: Model, free: list[int]) -> list[list[list[int]]]:
    """The components of each kind that have the same parameters free, by their places in `free`."""
    kinds: dict[tuple[object, ...], list[list[int]]] = {}
    first = 0
    for part in _leaves(model):
        own = {name: k for k, name in enumerate(part.param_names, first) if k in free}
        first += len(part.param_names)
        if own:
            kinds.setdefault((type(part), *own), []).append([free.index(k) for k in own.values()])
    return [each for each in kinds.values() if len(each) > 1]


def _leaves(model: Model) -> list[Model]:
    if not isinstance(model, CompoundModel):
        return [model]
    sides = (side for side in (model.left, model.right) if not isinstance(side, dict))
    return [leaf for side in sides for leaf in _leaves(side)]
