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

from ..core.types import FloatArray
from ..numerics.problem import Function
from .bounds import free_parameters, within_sherpas_range
from .chatter import quietly
from .datasets import bins_of, members
from .expressions import source_function, varying
from .folding import Fold, folds_of

_AGREEMENT = 1e-9  # relative: the two ways differ only by rounding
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
    with ExitStack() as stack:
        for data, model in pairs:
            if (data, model) in _folds:
                continue
            model.cache_clear()  # as Sherpa's own fit does: XSPEC's abundances may have changed
            _folds[data, model] = matching_fold(data, model)
            stack.callback(_folds.pop, (data, model))
            if _folds[data, model] is None and uses[model] == 1 and _starts_up(data, model):
                stack.callback(model.teardown)
        yield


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


def check_folds(fit: Fit, values: FloatArray) -> bool:
    """Whether the matrices give Sherpa's counts at a point. Those that do not are given up."""
    is_right = True
    for pair in members(fit.data, fit.model):
        fold = _folds.get(pair)
        if fold is not None and not _matches(fold, *pair, fit.model, values):
            _folds[pair] = None
            is_right = False
    return is_right


def matching_fold(data: Data, model: Model) -> Fold | None:
    """The matrix of a model's response, if it has one and that gives Sherpa's own counts."""
    with np.errstate(all="ignore"):
        data.eval_model_to_fit(model)  # first, so that any error is Sherpa's own
    points = np.array(model.thawedpars), moved_values(model)
    for fold in folds_of(data, model):
        if all(_matches(fold, data, model, model, each) for each in points):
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


def is_same(quick: FloatArray, own: FloatArray) -> bool:
    """Whether two evaluations of a model differ only by rounding."""
    floor = _AGREEMENT * np.abs(np.nan_to_num(own)).mean()
    return quick.shape == own.shape and np.allclose(quick, own, _AGREEMENT, floor, equal_nan=True)


@np.errstate(all="ignore")
def _matches(fold: Fold, data: Data, model: Model, owner: Model, values: FloatArray) -> bool:
    try:
        counts = _by_matrix(fold, owner, model)(values)
    except (ValueError, TypeError, IndexError, ModelErr):  # a table of values for the whole grid
        return False
    return is_same(counts, _by_sherpa(owner, [(data, model)])(values))


def model_function(fit: Fit) -> Function:
    """The model in every fitted bin, as a function of a point or of rows of points."""
    parts = []
    for fold, run in groupby(members(fit.data, fit.model), _folds.get):
        if fold is None:
            parts.append(_by_sherpa(fit.model, list(run)))
        else:
            parts += [_by_matrix(fold, fit.model, model) for _, model in run]
    if len(parts) == 1:
        return parts[0]
    return lambda values: np.concatenate([part(values) for part in parts], axis=-1)


def by_sherpa(fit: Fit) -> Function:
    """The same function by Sherpa's own evaluation, wherever it is called."""
    return _by_sherpa(fit.model, members(fit.data, fit.model))


def _by_matrix(fold: Fold, owner: Model, model: Model) -> Function:
    photons = _by_rows(source_function(model.model, fold.grid, owner))
    return lambda values: fold(photons(values))


def _by_sherpa(owner: Model, pairs: list[tuple[Data, Model]]) -> Function:
    invalid = np.full(sum(bins_of(data).counts.size for data, _ in pairs), np.nan)
    return _by_rows(quietly(varying(owner, lambda: _evaluated(pairs), invalid), owner))


def _evaluated(pairs: list[tuple[Data, Model]]) -> FloatArray:
    return np.concatenate([data.eval_model_to_fit(model) for data, model in pairs], dtype=float)


def _by_rows(function: Function) -> Function:
    def of_one_or_many(values: FloatArray) -> FloatArray:
        if values.ndim == 1:
            return np.asarray(function(values), dtype=np.float64)
        return np.array([function(row) for row in values], dtype=np.float64)

    return of_one_or_many
