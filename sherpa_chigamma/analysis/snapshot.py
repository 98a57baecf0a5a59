"""A copy of a fit that later changes of the session do not reach, and that workers can take."""

import copy
import functools
import pickle
from typing import Self

import numpy as np
from sherpa.fit import Fit

from ..sherpa.bounds import free_parameters, own_limits
from ..sherpa.prediction import by_sherpa, is_same, model_function, moved_values, prepared
from ..sherpa.solution import terms_of
from ..xspec import catalogue
from ..xspec.library import Tables

_KEPT = 2  # by each worker: a pool sends its function anew with every task


class Snapshot:
    """A fit's terms, its free parameters, and its model as a function of those.

    Its pickle is for workers that run the same version, and is no format for storing.
    """

    def __init__(self, fit: Fit) -> None:
        """Take a fit that nothing else will change."""
        self._fit = fit
        self.terms = terms_of(fit)
        self.parameters = free_parameters(fit.model)
        self.limits = own_limits(fit.model)
        with prepared(fit):
            self.predict = model_function(fit)  # its matrices stay right, as nothing can change

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """The snapshot of a user's fit."""
        snapshot = cls(Fit(*copy.deepcopy((fit.data, fit.model, fit.stat))))
        moved = moved_values(fit.model)
        with np.errstate(all="ignore"):
            is_whole = is_same(snapshot.predict(moved), by_sherpa(fit)(moved))
        if not is_whole:
            raise ValueError(
                "A function in the model reads a parameter or a component from the session, so a "
                "copy of the fit would not follow it. Make that a parameter of the function "
                "itself, and link it. Or use draws(), which needs no copy."
            )
        return snapshot

    def __reduce__(self) -> tuple[object, ...]:
        return _revived, (self._pickled,)

    @functools.cached_property
    def _pickled(self) -> bytes:
        fit = self._fit
        tables = catalogue.tables() if catalogue.uses_tables(fit.model) else None
        return pickle.dumps((tables, pickle.dumps((fit.data, fit.model, fit.stat))))


@functools.lru_cache(_KEPT)
def _revived(pickled: bytes) -> Snapshot:
    tables: Tables | None
    tables, fit = pickle.loads(pickled)
    if tables is not None:
        catalogue.use_tables(tables)
    return Snapshot(Fit(*pickle.loads(fit)))
