"""The model of many spectra, in a time that does not grow with the square of their number.

Each spectrum depends on only a few of the parameters, which its model's tree names. So:

- Only the spectra whose parameters have changed since the last point are evaluated again.
- A factor that is the same at all energies, as an exposure is, is applied after the fold.
- Spectra that share a matrix and the rest of their model share its counts too.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sherpa.models import Const1D, Model, Scale1D
from sherpa.models.model import ArithmeticConstantModel, BinaryOpModel, UnaryOpModel
from sherpa.utils.err import ParameterErr

from ..core.types import FloatArray
from ..numerics.problem import Function
from .bounds import followed
from .chatter import has_own_xspec, quietly
from .expressions import Compiler, is_stock, results_kept
from .folding import Fold
from .parts import components

_TWO_BINS = np.array([1.0, 2.0]), np.array([2.0, 3.0])


class Piece(NamedTuple):
    """Some `bins` of the whole, as a function of the free values, of which it `needs` a few."""

    function: Callable[[list[float]], FloatArray]
    bins: int
    needs: Sequence[int]


class Pieces:
    """Makes the pieces of a model that has these free parameters."""

    def __init__(self, owner: Model) -> None:
        self._compiler = Compiler(owner)
        self._free = self._compiler.free
        self._folded: dict[Hashable, Callable[[list[float]], FloatArray]] = {}

    def by_sherpa(self, function: Function, bins: int) -> Piece:
        """One that may depend on anything."""
        return Piece(lambda values: function(np.array(values)), bins, range(len(self._free)))

    def by_matrix(self, fold: Fold, source: Model) -> Piece:
        """One spectrum's."""
        if not is_stock(source):
            photons = self._compiler.function(source, fold.grid)
            return self.by_sherpa(lambda values: fold(photons(values)), fold.bins)
        terms = list(_multiplied(source))
        rest = [each for each in terms if not _is_flat(each)] or terms[:1]
        factors = [self._factor(each) for each in terms if each not in rest]
        key = fold, *map(_spelling, rest)
        if key not in self._folded:
            self._folded[key] = self._fold(fold, rest)
        counts = self._folded[key]

        def function(values: list[float]) -> FloatArray:
            try:
                return math.prod([each(values) for each in factors]) * counts(values)
            except ParameterErr:  # a linked parameter would leave its own limits
                return np.full(fold.bins, np.nan)

        return Piece(function, fold.bins, self._needs([source]))

    def _factor(self, model: Model) -> Callable[[list[float]], float]:
        if type(model) is ArithmeticConstantModel:
            number = float(model.val)
            return lambda _: number
        node = self._compiler.node(model, _TWO_BINS)  # XSPEC's rounds its own value
        return lambda values: float(node(values)[0])

    def _fold(self, fold: Fold, terms: list[Model]) -> Callable[[list[float]], FloatArray]:
        nodes = [self._compiler.node(each, fold.grid) for each in terms]
        needs = self._needs(terms)

        @functools.lru_cache(results_kept(fold.bins))
        def counts(own: tuple[float, ...]) -> FloatArray:
            values = dict(zip(needs, own, strict=True))
            return fold(np.ones(fold.grid[0].size) * math.prod([each(values) for each in nodes]))

        quiet = quietly(counts, next(filter(has_own_xspec, terms), terms[0]))
        return lambda values: quiet(tuple([values[k] for k in needs]))

    def _needs(self, models: list[Model]) -> list[int]:
        own = (each for model in models for part in components(model) for each in part.pars)
        origins = {origin for each in own for origin in followed(each)}
        return sorted(self._free[each] for each in origins if each in self._free)


def _multiplied(model: Model) -> Iterator[Model]:
    """The factors of a product, or else the model itself."""
    if type(model) is BinaryOpModel and model.op is np.multiply:
        for each in model.parts:
            yield from _multiplied(each)
    else:
        yield model


def _is_flat(model: Model) -> bool:
    """Whether a model is one number, in every bin."""
    if type(model) in (Scale1D, Const1D):
        return not model.integrate
    return type(model) is ArithmeticConstantModel or type(model).__name__ == "XSconstant"


def _spelling(model: Model) -> Hashable:
    """The same for two expressions of the same components, which a session makes for each id."""
    if type(model) in (BinaryOpModel, UnaryOpModel):
        return model.op, *map(_spelling, model.parts)
    return float(model.val) if type(model) is ArithmeticConstantModel else model


class Joint:
    """The pieces laid end to end, as a function of so many free parameters."""

    def __init__(self, pieces: Sequence[Piece], parameters: int) -> None:
        self._pieces = pieces
        self._starts = np.cumsum([0, *(each.bins for each in pieces)]).tolist()
        self._needs = np.zeros((parameters, len(pieces)), dtype=bool)
        for number, each in enumerate(pieces):
            self._needs[list(each.needs), number] = True
        self._last: tuple[FloatArray, FloatArray] | None = None

    def __call__(self, values: FloatArray) -> FloatArray:
        """The model in every bin."""
        if (last := self._last) is None:
            counts, stale = np.empty(self._starts[-1]), list(range(len(self._pieces)))
        else:
            counts = last[1].copy()
            stale = np.flatnonzero(self._needs[values != last[0]].any(axis=0)).tolist()
        listed = values.tolist()
        for k in stale:
            counts[self._starts[k] : self._starts[k + 1]] = self._pieces[k].function(listed)
        self._last = values.copy(), counts
        return counts.copy()
