"""Evaluate a compound model by its components, each only when its own parameters have changed."""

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
    """The model on its inputs, as a function of all its parameters."""
    if type(model) is not CompoundModel or model.op not in _ARITHMETIC:
        return functools.partial(evaluate, model, inputs)
    left = remembering(by_components(model.left, inputs), _RESULTS_KEPT)
    right = remembering(by_components(model.right, inputs), _RESULTS_KEPT)
    combine = _ARITHMETIC[model.op]
    middle = len(model.left.param_names)
    return lambda values: np.asarray(combine(left(values[:middle]), right(values[middle:])))
