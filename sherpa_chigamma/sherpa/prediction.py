"""A fit's model in its fitted bins, as a plain function of the free parameters.

Inside `prepared`, each spectrum's response is one matrix, if it is of a kind that we know and gives
what Sherpa gives, at the start and away from it. Everything else takes Sherpa's own way. The
matrices last no longer than that block, since users change their arrays in place.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby

import numpy as np
from sherpa.data import Data
from sherpa.fit import Fit
from sherpa.models import Model
from sherpa.utils.err import ModelErr

from ..core import progress
from ..core.types import FloatArray
from ..numerics.problem import Function, by_rows, is_same
from .bounds import free_parameters, within_sherpas_range
from .chatter import quietly
from .datasets import bins_of, members
from .expressions import source_function, varying
from .folding import Fold, Folds
from .joint import Joint, Piece, Pieces

_MOVE = 0.1  # about the share of each parameter by which the second point of a check is moved

_folds: dict[tuple[Data, Model], Fold | None] = {}  # of the data sets that are prepared


def predicted(fit: Fit) -> FloatArray:
    """The model in every fitted bin, by Sherpa, at the present parameters."""
    return _evaluated(members(fit.data, fit.model))


@contextmanager
def prepared(fit: Fit) -> Iterator[None]:
    """Make a fit's model quick to evaluate in a block, in which its data must not change."""
    pairs = members(fit.data, fit.model)
    uses = Counter(model for _, model in pairs)  # a model starts up for one data set alone
    folds = Folds()
    with progress.watched(), ExitStack() as stack:
        for data, model in progress.counted(pairs, "Preparing the data"):
            if (data, model) in _folds:
                continue
            model.cache_clear()  # as Sherpa's own fit does: XSPEC's abundances may have changed
            _folds[data, model] = matching_fold(data, model, folds)
            stack.callback(_folds.pop, (data, model))
            if _folds[data, model] is None and uses[model] == 1 and _starts_up(data, model):
                stack.callback(model.teardown)
        progress.tick("Fitting")
        yield


def is_prepared(fit: Fit) -> bool:
    """Whether any of a fit's responses is a matrix now."""
    return any(map(_folds.get, members(fit.data, fit.model)))


def _starts_up(data: Data, model: Model) -> bool:
    """Let Sherpa drop the energies that reach no fitted channel, if the model can do without."""
    model.startup(cache=True)
    try:
        with np.errstate(all="ignore"):
            data.eval_model_to_fit(model)
    except ModelErr:  # a table of values for the whole grid
        model.teardown()
        return False
    return True


def matching_fold(data: Data, model: Model, folds: Folds | None = None) -> Fold | None:
    """The matrix of a model's response, if it has one and that gives Sherpa's own counts."""
    with np.errstate(all="ignore"):
        data.eval_model_to_fit(model)  # first, so that any error is Sherpa's own
    points = np.array(model.thawedpars), moved_values(model)
    for fold in (folds or Folds()).of(data, model):
        if all(_matches(fold, data, model, each) for each in points):
            return fold
    return None


def moved_values(model: Model) -> FloatArray:
    """Values near those of the free parameters, of which none is the same or is 0."""
    if not model.get_thawed_pars():
        return np.empty(0)
    at = within_sherpas_range(free_parameters(model))
    steps = _MOVE * np.linspace(1, 2, at.values.size) * np.where(at.values, np.abs(at.values), 1)
    has_room_above = at.upper - at.values >= at.values - at.lower
    return at.clip(at.values + np.where(has_room_above, steps, -steps))


@np.errstate(all="ignore")
def _matches(fold: Fold, data: Data, model: Model, values: FloatArray) -> bool:
    try:
        counts = _by_matrix(fold, model)(values)
    except (ValueError, TypeError, IndexError, ModelErr):  # a table of values for the whole grid
        return False
    return is_same(counts, _by_sherpa(model, [(data, model)])(values))


def model_function(fit: Fit) -> Function:
    """The model in every fitted bin, as a function of a point or of rows of points."""
    pairs = members(fit.data, fit.model)
    if not is_prepared(fit):
        return by_sherpa(fit)
    if len(pairs) == 1 and (fold := _folds[pairs[0]]):
        return _by_matrix(fold, pairs[0][1])
    making, pieces = Pieces(fit.model), []
    for fold, grouped in groupby(pairs, _folds.get):
        run = list(grouped)
        if fold is None:
            pieces.append(making.by_sherpa(_by_sherpa(fit.model, run), _bins_in(run)))
        else:
            pieces += [making.by_matrix(fold, model.model) for _, model in run]
    return by_rows(Joint(pieces, len(fit.model.get_thawed_pars())))


def pieces_of(fit: Fit) -> list[Piece]:
    """The model of each data set apart."""
    making, pieces = Pieces(fit.model), []
    for pair in members(fit.data, fit.model):
        if fold := _folds.get(pair):
            pieces.append(making.by_matrix(fold, pair[1].model))
        else:
            pieces.append(making.by_sherpa(_by_sherpa(fit.model, [pair]), _bins_in([pair])))
    return pieces


def by_sherpa(fit: Fit) -> Function:
    """The same function by Sherpa's own evaluation, wherever it is called."""
    return _by_sherpa(fit.model, members(fit.data, fit.model))


def _by_matrix(fold: Fold, model: Model) -> Function:
    photons = by_rows(source_function(model.model, fold.grid, model))
    return lambda values: fold(photons(values))


def _by_sherpa(owner: Model, pairs: list[tuple[Data, Model]]) -> Function:
    invalid = np.full(_bins_in(pairs), np.nan)
    return by_rows(quietly(varying(owner, lambda: _evaluated(pairs), invalid), owner))


def _bins_in(pairs: list[tuple[Data, Model]]) -> int:
    return sum(bins_of(data).counts.size for data, _ in pairs)


def _evaluated(pairs: list[tuple[Data, Model]]) -> FloatArray:
    return np.concatenate([data.eval_model_to_fit(model) for data, model in pairs], dtype=float)
