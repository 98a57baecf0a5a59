"""A fit's model in its fitted bins, as a plain function of the free parameters.

Inside `prepared`, each spectrum's response is one matrix, if it is of a kind that we know and gives
what Sherpa gives. Everything else takes Sherpa's own way. The matrices last no longer than that
block, since users change their arrays in place.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby

import numpy as np
from sherpa.data import Data
from sherpa.fit import Fit
from sherpa.models import Const1D, Model

from ..core.types import FloatArray
from ..numerics.problem import Function
from .chatter import quietly
from .datasets import bins_of, members
from .expressions import source_function, varying
from .folding import Fold, fold_of

_AGREEMENT = 1e-9  # relative: the two ways differ only by rounding

_folds: dict[Model, Fold | None] = {}  # of the models that are prepared


def predicted(fit: Fit) -> FloatArray:
    """The model in every fitted bin, by Sherpa, at the present parameters."""
    return _evaluated(members(fit.data, fit.model))


@contextmanager
def prepared(fit: Fit) -> Iterator[None]:
    """Make a fit's model quick to evaluate in a block, in which its data must not change."""
    with ExitStack() as stack:
        for data, model in members(fit.data, fit.model):
            if model in _folds:
                continue
            model.cache_clear()  # as Sherpa's own fit does: XSPEC's abundances may have changed
            _folds[model] = matching_fold(data, model)
            stack.callback(_folds.pop, model)
            if _folds[model] is None:
                model.startup(cache=True)  # which drops the energies that reach no fitted channel
                stack.callback(model.teardown)
        yield


def matching_fold(data: Data, model: Model) -> Fold | None:
    """The matrix of a model's response, if it has one and that gives Sherpa's own counts."""
    with np.errstate(all="ignore"):
        expected = data.eval_model_to_fit(model)  # first, so that any error is Sherpa's own
        fold = fold_of(data, model)
        if fold is None:
            return None
        try:
            photons = source_function(model.model, fold.grid, model)(np.array(model.thawedpars))
            counts = fold(photons)
        except (ValueError, TypeError, IndexError):  # a table of values for the whole grid, say
            return None
    floor = _AGREEMENT * np.abs(expected).mean()
    if counts.shape != expected.shape or not np.allclose(counts, expected, _AGREEMENT, floor):
        return None
    if expected.any():
        return fold
    # With no counts any matrix would match, so try the response on a source that gives some.
    probe = data.get_full_response()(Const1D())
    return fold if data.eval_model_to_fit(probe).any() and matching_fold(data, probe) else None


def model_function(fit: Fit) -> Function:
    """The model in every fitted bin, as a function of a point or of rows of points."""
    parts = []
    pairs = members(fit.data, fit.model)
    for is_folded, run in groupby(pairs, lambda pair: _folds.get(pair[1]) is not None):
        if is_folded:
            parts += [_by_matrix(fit.model, model) for _, model in run]
        else:
            parts.append(_by_sherpa(fit.model, list(run)))
    if len(parts) == 1:
        return parts[0]
    return lambda values: np.concatenate([part(values) for part in parts], axis=-1)


def _by_matrix(owner: Model, model: Model) -> Function:
    fold = _folds[model]
    assert fold is not None
    photons = _by_rows(source_function(model.model, fold.grid, owner))
    return lambda values: fold(photons(values))


def _by_sherpa(owner: Model, pairs: list[tuple[Data, Model]]) -> Function:
    """Several data sets at once, since setting the parameters walks the whole fit's model."""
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
