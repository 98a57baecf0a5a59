"""The problem of a fit that nothing else will change, in a form that workers can take."""

import functools
import pickle

from .adapter import Adapter

_KEPT = 2  # by each worker: a pool sends its function anew with every task


class Snapshot:
    """Its pickle is for workers that run the same version, and is no format for storing."""

    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        with adapter.working():
            self.problem = adapter.problem()  # its quick model stays right, as nothing can change

    def __reduce__(self) -> tuple[object, ...]:
        return _revived, (self._pickled,)

    @functools.cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self.adapter)


@functools.lru_cache(_KEPT)
def _revived(pickled: bytes) -> Snapshot:
    return Snapshot(pickle.loads(pickled))
