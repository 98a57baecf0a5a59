"""A Sherpa model as a plain function of the free parameters, which sets none of them.

Sherpa reads every parameter and evaluates every component each time. Here the tree of operators is
walked once, and a component is evaluated again only if its own parameters have changed. Frozen
values are read when the function is made, so it must not outlive one of our calls.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from sherpa.models import CompositeModel, Model, Parameter, UserModel
from sherpa.models.model import ArithmeticConstantModel, BinaryOpModel, UnaryOpModel
from sherpa.models.parameter import BinaryOpParameter, CompositeParameter, UnaryOpParameter
from sherpa.utils.err import ParameterErr

from ..core.types import FloatArray
from ..numerics.problem import Function
from .chatter import OWN_XSPEC, quietly
from .datasets import PLANCK

T = TypeVar("T")

#: Sherpa's largest value stands for no bound.
UNBOUNDED = 1e38

#: keV. XSPEC's gabs writes outside its array if its line lies above the grid, which can end the
#: process. So its grid gets one more bin, up to here.
PAST_ANY_LINE = 2e6

_RESULTS_KEPT = 6  # of each component: a point, and those of the derivatives around it
_STOCK = ("sherpa.models.basic", "sherpa.astro.", "sherpa_chigamma.")

_Node = Callable[[list[float]], Any]


def varying(model: Model, evaluate: Callable[[], T], invalid: T) -> Callable[[FloatArray], T]:
    """Give `evaluate` as a function of the thawed parameters, which leaves them as they were.

    Its value is `invalid` where a linked parameter would leave its own limits.
    """

    def function(values: FloatArray) -> T:
        start = model.thawedpars
        try:
            # Unlike par.val, this keeps the value that reset() returns to.
            model.thawedpars = values.clip(-UNBOUNDED, UNBOUNDED)
            return evaluate()
        except ParameterErr:
            return invalid
        finally:
            model.thawedpars = start

    return function


def is_stock(model: Model) -> bool:
    """Whether a model is only arithmetic on Sherpa's or XSPEC's own components.

    Each of those depends on nothing but the values and the bin that it is given. A user's model
    may read its parameters itself, and a convolution needs the bins around.
    """
    if type(model) in (BinaryOpModel, UnaryOpModel):
        return all(map(is_stock, model.parts))
    if type(model) is ArithmeticConstantModel:
        return np.ndim(model.val) == 0
    if isinstance(model, CompositeModel | UserModel):
        return False
    return type(model).__module__.startswith(_STOCK)


def source_function(source: Model, grid: Sequence[FloatArray], owner: Model) -> Function:
    """`source` on a grid, as a function of the thawed parameters of the model `owner`.

    It is NaN where a linked parameter would leave its own limits.
    """
    invalid = np.full(len(grid[0]), np.nan)
    node = _Compiler(owner, grid, invalid).model(source)

    def function(values: FloatArray) -> FloatArray:
        try:
            result: FloatArray = node(values.tolist())
        except ParameterErr:
            return invalid
        return result

    return quietly(function, source)


class _Compiler:
    """Turns each model and each parameter into a function of the list of free values."""

    def __init__(self, owner: Model, grid: Sequence[FloatArray], invalid: FloatArray) -> None:
        self._owner = owner
        self._grid = grid
        self._invalid = invalid
        self._free = {each: k for k, each in enumerate(owner.get_thawed_pars())}

    def model(self, model: Model) -> _Node:
        if type(model) in (BinaryOpModel, UnaryOpModel):
            return _applied(model.op, [self.model(each) for each in model.parts])
        if type(model) is ArithmeticConstantModel:
            return _constant(model.val)
        if is_stock(model):
            return self._component(model)
        by_sherpa = varying(self._owner, lambda: model(*self._grid), self._invalid)
        return lambda values: by_sherpa(np.array(values))

    def _component(self, model: Model) -> _Node:
        parameters = [self._parameter(each) for each in model.pars]
        size = len(self._grid[0])
        grid = _past_any_line(*self._grid) if _is_xspecs_absorption_line(model) else self._grid

        @functools.lru_cache(_RESULTS_KEPT)
        def evaluate(*own: float) -> FloatArray:
            values = np.asarray(model.calc(list(own), *grid))
            return values if grid is self._grid else values[:size]

        return _applied(evaluate, parameters)

    def _parameter(self, parameter: Parameter) -> _Node:
        if parameter in self._free:
            return operator.itemgetter(self._free[parameter])
        if isinstance(parameter, BinaryOpParameter | UnaryOpParameter):
            return _applied(parameter.op, [self._parameter(each) for each in parameter.parts])
        if isinstance(parameter, CompositeParameter) or parameter.link is None:
            return _constant(parameter.val)

        def within_limits(value: float) -> float:
            if not parameter.min <= value <= parameter.max:
                raise ParameterErr(f"{parameter.fullname} is outside its limits")
            return value

        return _applied(within_limits, [self._parameter(parameter.link)])


def _is_xspecs_absorption_line(model: Model) -> bool:
    kind = type(model)
    is_xspecs = kind.__module__ == OWN_XSPEC
    return is_xspecs and kind.__name__.endswith("abs") and hasattr(model, "LineE")


def _past_any_line(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A grid with one more bin, which reaches `PAST_ANY_LINE`. A grid that falls is in Å."""
    if lower[0] > lower[-1]:
        return np.append(lower, PLANCK / PAST_ANY_LINE), np.append(upper, lower[-1])
    return np.append(lower, upper[-1]), np.append(upper, max(PAST_ANY_LINE, 2 * upper[-1]))


def _constant(value: object) -> _Node:
    return lambda _: value


def _applied(function: Callable[..., Any], arguments: list[_Node]) -> _Node:
    return lambda values: function(*[each(values) for each in arguments])
