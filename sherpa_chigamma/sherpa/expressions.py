"""A Sherpa model as a plain function of the free parameters, which sets none of them.

Sherpa reads every parameter and evaluates every component each time. Here the tree of operators is
walked once, and a component is evaluated again only if its own parameters have changed. Frozen
values are read when the function is made, so it must not outlive one of our calls.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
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
from .parts import components
from .private import set_values, uncached_calc

T = TypeVar("T")

#: Sherpa's largest value, which stands for no bound.
LARGEST = float(np.finfo(np.float32).max)

_MARGIN = 1.001  # which single precision can still tell from 1
_NUMBERS_KEPT = 2**19  # in the results of each component, since many refits take turns
_STOCK = ("sherpa.models.basic", "sherpa.astro.", "sherpa_chigamma.")

_Node = Callable[[list[float] | dict[int, float]], Any]


def varying(model: Model, evaluate: Callable[[], T], invalid: T) -> Callable[[FloatArray], T]:
    """Give `evaluate` as a function of the thawed parameters, which leaves them as they were.

    Its value is `invalid` where a linked parameter would leave its own limits.
    """
    thawed = model.get_thawed_pars()
    lines = list(filter(_is_xspecs_absorption_line, components(model)))

    def function(values: FloatArray) -> T:
        start = [each.val for each in thawed]
        unguarded = [each for each in lines if "calc" not in vars(each)]
        try:
            for each in unguarded:
                vars(each)["calc"] = _guarded(each)  # which hides the method of its class
            set_values(thawed, values.clip(-LARGEST, LARGEST))
            return evaluate()
        except ParameterErr:
            return invalid
        finally:
            for each in unguarded:
                vars(each).pop("calc", None)
            set_values(thawed, start)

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
    return Compiler(owner).function(source, grid)


def parameter_function(parameter: Parameter, free: Mapping[Parameter, int]) -> _Node:
    """A parameter's value as a function of the list of the `free` ones, which have these numbers.

    It raises a `ParameterErr` where a linked parameter would leave its own limits.
    """
    if parameter in free:
        return operator.itemgetter(free[parameter])
    if isinstance(parameter, BinaryOpParameter | UnaryOpParameter):
        return _applied(parameter.op, [parameter_function(each, free) for each in parameter.parts])
    if isinstance(parameter, CompositeParameter) or parameter.link is None:
        return _constant(parameter.val)
    least, most = parameter.min, parameter.max

    def within_limits(value: float) -> float:
        if not least <= value <= most:
            raise ParameterErr(f"{parameter.fullname} is outside its limits")
        return value

    return _applied(within_limits, [parameter_function(parameter.link, free)])


class Compiler:
    """Turns models into functions of the `free` parameters of the model `owner`.

    A component that stands in several, on one grid, is evaluated once for them all.
    """

    def __init__(self, owner: Model) -> None:
        self._owner = owner
        self.free = {each: k for k, each in enumerate(owner.get_thawed_pars())}
        self._components: dict[tuple[object, ...], _Node] = {}

    def function(self, source: Model, grid: Sequence[FloatArray]) -> Function:
        """As `source_function` gives it."""
        node = self.node(source, grid)

        def function(values: FloatArray) -> FloatArray:
            try:
                result: FloatArray = node(values.tolist())
            except ParameterErr:
                return np.full(len(grid[0]), np.nan)
            return result

        return quietly(function, source)

    def node(self, model: Model, grid: Sequence[FloatArray]) -> _Node:
        """The same of the values by their numbers. It raises where that gives NaN."""
        if type(model) in (BinaryOpModel, UnaryOpModel):
            return _applied(model.op, [self.node(each, grid) for each in model.parts])
        if type(model) is ArithmeticConstantModel:
            return _constant(model.val)
        if not is_stock(model):
            by_sherpa = varying(self._owner, lambda: model(*grid), np.full(len(grid[0]), np.nan))
            return lambda values: by_sherpa(np.array(values))
        key = model, *(np.asarray(each).tobytes() for each in grid)
        if key not in self._components:
            self._components[key] = self._component(model, grid)
        return self._components[key]

    def _component(self, model: Model, grid: Sequence[FloatArray]) -> _Node:
        needs_guard = _is_xspecs_absorption_line(model)
        has_a_norm = [each.name for each in model.pars[-1:]] == ["norm"]

        @functools.lru_cache(results_kept(len(grid[0])))
        def evaluate(*own: float) -> FloatArray:
            if has_a_norm and own[-1] == 0:  # as it is while another's template is taken
                return np.zeros(len(grid[0]))
            calc = _guarded(model) if needs_guard else uncached_calc(model)
            return np.asarray(calc(list(own), *grid))

        return _applied(evaluate, [parameter_function(each, self.free) for each in model.pars])


def results_kept(size: int) -> int:
    """How many results of this size a function of a few parameters should remember."""
    return min(_NUMBERS_KEPT // size, 256) + 6


def _is_xspecs_absorption_line(model: Model) -> bool:
    kind = type(model)
    names = [each.name for each in model.pars]
    return kind.__module__ == OWN_XSPEC and is_absorption_line(kind.__name__, names)


def is_absorption_line(kind: str, parameters: Sequence[str]) -> bool:
    """Whether one of XSPEC's models, with parameters of these names, is like gabs."""
    return kind.endswith("abs") and "linee" in map(str.lower, parameters)


def past_the_line(parameters: Mapping[str, float], last_edge: float) -> float:
    """Where a grid must end, in keV, for one of XSPEC's absorption lines with these parameters.

    If its line lies above the grid, gabs writes outside its array, which can end the process. So
    the grid gets one more bin. A much wider one would hide the line's wing from the others.
    """
    values = {name.lower(): each for name, each in parameters.items()}
    seen = values["linee"] / (1 + min(values.get("redshift", 0.0), 0.0))
    width = min(values.get("sigma", 0.0), values["linee"])  # some are in km/s
    return _MARGIN * max(seen + width, last_edge)


def _guarded(model: Model) -> Callable[..., FloatArray]:
    """A line's `calc` on one more bin, up to `past_the_line`. A grid that falls is in Å."""
    calc, names = model.calc, [each.name for each in model.pars]

    def guarded(p: list[float], lower: FloatArray, upper: FloatArray, **options: Any) -> FloatArray:
        parameters = dict(zip(names, p, strict=True))
        if lower[0] > lower[-1]:
            last = PLANCK / past_the_line(parameters, PLANCK / lower[-1]), lower[-1]
        else:
            last = upper[-1], past_the_line(parameters, upper[-1])
        return np.asarray(calc(p, np.append(lower, last[0]), np.append(upper, last[1]), **options))[
            :-1
        ]

    return guarded


def _constant(value: object) -> _Node:
    return lambda _: value


def _applied(function: Callable[..., Any], arguments: list[_Node]) -> _Node:
    return lambda values: function(*[each(values) for each in arguments])
