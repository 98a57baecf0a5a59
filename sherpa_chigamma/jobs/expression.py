"""Build a Sherpa model from an expression of names, numbers and arithmetic. No text is run."""

import ast
import difflib
import functools
import math
import operator
import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from sherpa.models import ArithmeticModel, Model, Parameter
from sherpa.models.model import ArithmeticConstantModel, BinaryOpModel

from ..ogip.faults import FileError
from ..sherpa.parts import components
from ..xspec import catalogue as xspec
from ..xspec.offered import OFFERED
from ..xspec.table_models import table_model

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

_TABLE = re.compile(r"\b([ame]table)\s*\{([^{}]*)\}", re.IGNORECASE)

# XSPEC's users shorten names. These are the ones that they mean, where several would fit.
_HABITS = ("powerlaw", "constant", "gaussian", "xsbbody", "zpowerlw", "zgauss", "diskbb", "phabs")


class ModelError(ValueError):
    """A mistake in the model, or in what is set, frozen or linked."""


def parse(text: str, folder: str = "") -> Model:
    """The model that `text` describes, as in ``powlaw1d + 2 * gauss1d.line``.

    The file of a table, as in ``atable{disk.mod}``, is relative to `folder`.
    """
    _require_short(text, "The model")
    tables: dict[str, tuple[str, Path]] = {}

    def set_aside(found: re.Match[str]) -> str:
        """A file's name is no Python, so a name stands in for it."""
        name = f"_t{len(tables)}"
        tables[name] = found[1].lower(), Path(folder, Path(found[2].strip()).expanduser())
        return name

    tree = _tree(
        _TABLE.sub(set_aside, text), "The model", "'powlaw1d + gauss1d' or 'tbabs * powlaw1d'"
    )
    model = _ModelReader(tables).read(tree)
    if isinstance(model, float):
        raise ModelError("The model is only a number. Name one of Sherpa's, such as powlaw1d.")
    _refuse_a_lone_convolution(model)
    _require_a_source_in_each_term(model)
    return model


def parse_link(text: str, find: Callable[[str], Parameter]) -> Parameter:
    """What a parameter is linked to, as in ``2 * line.LineE``. `find` looks a name up."""
    _require_short(text, "A link")
    link = _LinkReader(find).read(_tree(text, "A link", "'2 * pl.gamma'"))
    if isinstance(link, float):
        raise ModelError("A link must name a parameter. For a number, use --set and --freeze.")
    return link


def _require_short(text: str, what: str) -> None:
    if len(text) > MAX_LENGTH:
        raise ModelError(f"{what} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")


def _tree(text: str, what: str, example: str) -> ast.expr:
    try:
        return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(f"{what} is not a valid expression, like {example}.") from None


class _Reader:
    """Reads numbers and arithmetic. A subclass says what a name stands for."""

    def read(self, node: ast.expr, depth: int = 0) -> Any:
        if depth > _MAX_DEPTH:
            raise ModelError(f"The model is nested more than {_MAX_DEPTH} deep.")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return _arithmetic(float, number)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _arithmetic(operator.neg, self.read(operand, depth + 1))
            case ast.BinOp(op=ast.Add() | ast.Mult() as op):
                # A long sum or product is not deep: its numbers fold into one.
                parts = [self.read(each, depth + 1) for each in _chain(node, type(op))]
                return _combined(_BINARY[type(op)], parts)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                sides = [self.read(side, depth + 1) for side in (left, right)]
                return _arithmetic(_BINARY[type(op)], *sides)
            case ast.Name(id=first):
                return self.named(first, None)
            case ast.Attribute(value=ast.Name(id=first), attr=second) if second[0] != "_":
                return self.named(first, second)
        raise ModelError(self.complaint(node))

    def named(self, first: str, second: str | None) -> Any:
        raise NotImplementedError

    def complaint(self, node: ast.expr) -> str:
        raise NotImplementedError


class _ModelReader(_Reader):
    def __init__(self, tables: dict[str, tuple[str, Path]]) -> None:
        self._tables = tables
        self._named: dict[str, tuple[object, Model]] = {}  # each with what it was made from

    def named(self, first: str, second: str | None) -> Model:
        table = self._tables.get(first)
        kind = table[0] if table else first.lower()
        origin = table or _model_class(kind)
        numbered = (kind, *(f"{kind}_{i}" for i in range(2, len(self._named) + 2)))
        name = second or next(each for each in numbered if each not in self._named)
        if name not in self._named:
            made = _table(name, *origin) if isinstance(origin, tuple) else origin(name)
            self._named[name] = origin, made
        if self._named[name][0] != origin:
            raise ModelError(f"The name {name} is given to two kinds of model.")
        return self._named[name][1]

    def complaint(self, node: ast.expr) -> str:
        allowed = "The model may hold only Sherpa's model names, numbers, + - * / ** and ( )."
        if isinstance(node, ast.Call):
            return f"{allowed} Write * before a bracket, as in 'tbabs*(po)'."
        return allowed


class _LinkReader(_Reader):
    def __init__(self, find: Callable[[str], Parameter]) -> None:
        self._find = find

    def named(self, first: str, second: str | None) -> Parameter:
        return self._find(first if second is None else f"{first}.{second}")

    def complaint(self, node: ast.expr) -> str:
        return "A link may hold only names of parameters, numbers, + - * / ** and ( )."


def _chain(node: ast.expr, op: type[ast.operator]) -> list[ast.expr]:
    """The operands of a + b + c, or of a * b * c."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, op):
        operands.append(node.right)
        node = node.left
    return [node, *reversed(operands)]


def _combined(function: Callable[..., Any], parts: list[Any]) -> Any:
    """A sum or a product. As in XSPEC, a convolution acts on all the factors to its right."""
    for k, part in enumerate(parts[:-1]):
        if function is operator.mul and xspec.is_convolution(part):
            inner = _combined(function, parts[k + 1 :])
            if isinstance(inner, float):
                break
            _refuse_a_lone_convolution(inner)
            parts = [*parts[:k], part(inner)]
            break
    numbers_first = sorted(parts, key=lambda part: not isinstance(part, float))
    return functools.reduce(functools.partial(_arithmetic, function), numbers_first)


def _refuse_a_lone_convolution(model: Any) -> None:
    if xspec.is_convolution(model):
        raise ModelError(
            f"{model.name} acts on another model. Write that after it, as in 'cflux*(po+diskbb)'."
        )


def _arithmetic(function: Callable[..., Any], *operands: object) -> Any:
    for each in operands:
        _refuse_a_lone_convolution(each)
    try:
        result = function(*operands)
    except ArithmeticError:
        result = math.nan
    if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
        raise ModelError("The model holds a number that is not finite and real.")
    return result


def _require_a_source_in_each_term(model: Model) -> None:
    """Refuse a factor that is added where it should multiply, or that stands alone."""
    if isinstance(model, BinaryOpModel) and model.op in (np.add, np.subtract):
        for part in model.parts:
            _require_a_source_in_each_term(part)
        return
    named = [each for each in components(model) if not isinstance(each, ArithmeticConstantModel)]
    if named and all(map(xspec.is_factor, named)):
        raise ModelError(
            f"{named[0].name} is a factor, and gives no photons of its own. Write * between it "
            "and a source, as in 'tbabs*powlaw1d'."
        )


def _table(name: str, kind: str, file: Path) -> Model:
    try:
        model = table_model(name, file, etable=kind == "etable")
    except FileError as error:
        raise ModelError(str(error)) from None
    if model.addmodel and kind != "atable":
        raise ModelError(f"{file}: this table is a source, so write atable and not {kind}.")
    if kind == "atable" and not model.addmodel:
        raise ModelError(f"{file}: this table is a factor, so write mtable or etable.")
    return model


def _model_class(kind: str) -> type[Model]:
    """Sherpa's own model of that name, or else XSPEC's."""
    if kind in sherpas_models():
        return sherpas_models()[kind]
    if _TABLE.fullmatch(kind + "{}"):
        raise ModelError(f"Give {kind} its file in braces, as in '{kind}{{model.fits}}'.")
    name = kind.removeprefix("xs")
    if len(name) > 1 and "powerlaw".startswith(name):
        name = "powerlaw"
    if made := xspec.model_class(name):
        return made
    shortened = [each for each in _HABITS if each.removeprefix("xs").startswith(name)]
    known = [x for x in (*sherpas_models(), *OFFERED) if x[0] != "z" or name.startswith("z")]
    close = shortened or difflib.get_close_matches(kind, known, n=1)
    if close == ["powerlaw"]:  # which is Sherpa's optical model
        close = ["powlaw1d, or XSPEC's po"]
    hint = f" Did you mean {close[0]}?" if close else ""
    raise ModelError(f"Sherpa has no 1-D model named {kind}.{hint}")


@functools.cache
def sherpas_models() -> dict[str, type[Model]]:
    """Sherpa's own 1-D models, by their names in lower case."""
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
