"""A copy of a fit that later changes of the session do not reach, and that workers can take."""

import copy
import functools
import pickle
from typing import Self

from sherpa.fit import Fit

from ..sherpa.prediction import model_function, prepared
from ..sherpa.solution import free_parameters, terms_of
from ..xspec import catalogue
from ..xspec.library import Tables

_KEPT = 2  # by each worker: a pool sends its function anew with every task


class Snapshot:
    """A fit's terms, its free parameters, and its model as a function of those.

    Its pickle is for workers that run the same version, and is no format for storing.
    """

    def __init__(self, fit: Fit) -> None:
        """Take a fit that nothing else holds."""
        self._fit = fit
        self.terms = terms_of(fit)
        self.parameters = free_parameters(fit.model)
        with prepared(fit):
            self.predict = model_function(fit)  # its matrices stay right, as nothing can change

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """The snapshot of a user's fit."""
        return cls(Fit(*copy.deepcopy((fit.data, fit.model, fit.stat))))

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
