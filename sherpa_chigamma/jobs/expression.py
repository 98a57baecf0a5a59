"""Build a Sherpa model from an expression of names, numbers and arithmetic. No text is run."""

import ast
import difflib
import functools
import math
import operator
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from sherpa.models import ArithmeticModel, Model, Parameter, Scale1D
from sherpa.utils.err import ParameterErr

from ..analysis.significance import require_testable
from ..sherpa.expressions import components
from ..xspec import catalogue as xspec
from ..xspec.library import OFFERED, Tables, XspecError
from .options import FitOptions

MAX_LENGTH = 1000
_MAX_DEPTH = 100  # Sherpa evaluates a model by recursion

_MODULES = (
    "sherpa.models.basic",
    "sherpa.astro.models",
    "sherpa.astro.optical",
)

_BINARY = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


class ModelError(ValueError):
    """A mistake in --model, --set or --freeze."""


class Built(NamedTuple):
    """A source; the factor on it for each further spectrum; the parameters that the user set."""

    source: Model
    factors: list[Model]
    chosen: list[Parameter]
    set_twice: list[Parameter]
    tested: Parameter | None = None

    @property
    def free(self) -> list[Parameter]:
        """The free parameters, in the order of the results."""
        return [each for model in (self.source, *self.factors) for each in model.get_thawed_pars()]

    @property
    def tables(self) -> Tables | None:
        """The abundances and cross-sections, if the model has an absorber."""
        return xspec.tables() if xspec.columns(self.source) else None


def build_model(options: FitOptions, spectra: int = 1) -> Built:
    """The model for so many spectra, with parameters set and frozen."""
    try:
        source = parse(options.model)
        if options.abund or xspec.columns(source):
            xspec.set_xsabund(options.abund or Tables().abund)
    except XspecError as error:
        raise ModelError(str(error)) from None
    built = Built(source, [Scale1D(f"scale{k + 1}") for k in range(1, spectra)], [], [])
    parameters = {each.fullname: each for part in components(source) for each in part.pars}
    for factor in built.factors:
        if parameters.setdefault(factor.c0.fullname, factor.c0) is not factor.c0:
            raise ModelError(f"The name {factor.name} is kept for a factor of the joint fit.")
        factor.c0.min = 0.0
    for name, value in options.values:
        parameter = _parameter(parameters, name)
        if parameter in built.chosen and parameter.val != value:
            built.set_twice.append(parameter)
        try:
            parameter.val = value
        except ParameterErr as error:
            raise ModelError(f"--set {name}={value:g}: {error}.") from None
        built.chosen.append(parameter)
    for name in options.frozen:
        _parameter(parameters, name).freeze()
    if not built.free:
        raise ModelError("The model has no free parameters.")
    if options.test is None:
        return built
    tested = _parameter(parameters, options.test)
    try:
        require_testable(tested)
    except ValueError as error:
        raise ModelError(f"--test {options.test}: {error}") from None
    return built._replace(tested=tested)


def parse(text: str) -> Model:
    """The model that `text` describes, as in ``powlaw1d + 2 * gauss1d.line``."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The model has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(
            "The model is not a valid expression, like 'powlaw1d + gauss1d'."
        ) from None
    model = _build(tree.body, {}, 0)
    if isinstance(model, float):
        raise ModelError("The model is only a number. Name one of Sherpa's, such as powlaw1d.")
    return model


def _build(node: ast.expr, named: dict[str, Model], depth: int) -> Model | float:
    if depth > _MAX_DEPTH:
        raise ModelError(f"The model is nested more than {_MAX_DEPTH} deep.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _arithmetic(float, number)
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            inner = _build(operand, named, depth + 1)
            return -inner if isinstance(sign, ast.USub) else inner
        case ast.BinOp(op=ast.Add() | ast.Mult() as op):
            # A long sum or product is not deep: its numbers fold into one.
            parts = [_build(each, named, depth + 1) for each in _chain(node, type(op))]
            parts.sort(key=lambda part: not isinstance(part, float))
            return functools.reduce(functools.partial(_arithmetic, _BINARY[type(op)]), parts)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            sides = [_build(side, named, depth + 1) for side in (left, right)]
            return _arithmetic(_BINARY[type(op)], *sides)
        case ast.Name(id=kind):
            kind = kind.lower()
            names = (kind, *(f"{kind}_{i}" for i in range(2, MAX_LENGTH)))
            return _component(kind, next(n for n in names if n not in named), named)
        case ast.Attribute(value=ast.Name(id=kind), attr=name) if not name.startswith("_"):
            return _component(kind.lower(), name, named)
    raise ModelError("The model may hold only Sherpa's model names, numbers, + - * / ** and ( ).")


def _chain(node: ast.expr, op: type[ast.operator]) -> list[ast.expr]:
    """The operands of a + b + c, or of a * b * c."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, op):
        operands.append(node.right)
        node = node.left
    return [node, *reversed(operands)]


def _arithmetic(function: Callable[..., Model], *operands: object) -> Model | float:
    try:
        result = function(*operands)
    except ArithmeticError:
        result = math.nan
    if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
        raise ModelError("The model holds a number that is not finite and real.")
    return result


def _component(kind: str, name: str, named: dict[str, Model]) -> Model:
    types = _model_types()
    made = types.get(kind) or xspec.model_class(kind.removeprefix("xs"))
    if made is None:
        close = difflib.get_close_matches(kind, [*types, *OFFERED], n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise ModelError(f"Sherpa has no 1-D model named {kind}.{hint}")
    if name not in named:
        named[name] = made(name)
    if type(named[name]) is not made:
        raise ModelError(f"The name {name} is given to two kinds of model.")
    return named[name]


@functools.cache
def _model_types() -> dict[str, type[Model]]:
    found: dict[str, object] = {}
    for module in map(import_module, _MODULES):
        found |= {name.lower(): getattr(module, name) for name in module.__all__}
    return {
        name: kind
        for name, kind in found.items()
        if isinstance(kind, type)
        and issubclass(kind, ArithmeticModel)
        and getattr(kind, "ndim", 0) == 1
        if not name.endswith(("model", "kernel"))
        and name != "integrate1d"  # base classes and wrappers
    }


def _parameter(parameters: dict[str, Parameter], name: str) -> Parameter:
    wanted = name.lower()
    matches = [p for full, p in parameters.items() if wanted in (full.lower(), p.name.lower())]
    if len(matches) > 1:
        raise ModelError(f"{name} could be {' or '.join(each.fullname for each in matches)}.")
    if not matches:
        raise ModelError(f"The model has no parameter {name}. It has {', '.join(parameters)}.")
    return matches[0]
