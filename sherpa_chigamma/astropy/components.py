"""The components of a compound model: which they are, and their quick evaluation."""

import functools
import operator

import numpy as np
from astropy.modeling.core import CompoundModel, Model

from ..core.types import FloatArray
from ..numerics.problem import Function, remembering
from .integration import evaluate, is_convolution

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


def leaves(model: Model) -> list[Model]:
    """The components, in the order of their parameters."""
    if not isinstance(model, CompoundModel):
        return [model]
    sides = (side for side in (model.left, model.right) if not isinstance(side, dict))
    return [leaf for side in sides for leaf in leaves(side)]


def on_the_datas_axes(model: Model) -> list[Model]:
    """The components that take the coordinates as they are. A convolution's kernel is not one."""
    if not isinstance(model, CompoundModel):
        return [model]
    if is_convolution(model):
        return on_the_datas_axes(model.left)
    if model.op not in _ARITHMETIC:
        return []
    return on_the_datas_axes(model.left) + on_the_datas_axes(model.right)
