"""Make our statistics and ``powell`` selectable by name, whatever the order of imports."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .choices import offer
from .stat import STATS

_OPTMETHODS = "sherpa.optmethods"


def register() -> None:
    """Offer the statistics now, and the method as soon as Sherpa's optimisers are loaded."""
    for stat in STATS.values():
        offer(stat, "sherpa.stats")
    if _OPTMETHODS in sys.modules:
        _load_powell()
    else:
        # They import scipy.optimize, which would triple the time that our import takes.
        sys.meta_path.insert(0, _AfterOptMethods())


def _load_powell() -> None:
    import_module(".powell", __package__)  # which offers its class


class _AfterOptMethods:
    """An import hook that loads our method right after Sherpa's, and then removes itself."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _OPTMETHODS:
            return None
        others = (
            f
            for f in sys.meta_path
            if hasattr(f, "find_spec") and not isinstance(f, _AfterOptMethods)
        )
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None:
            return None
        loader: Any = spec.loader
        execute = loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == _OPTMETHODS and self in sys.meta_path:
                sys.meta_path.remove(self)
                _load_powell()

        loader.exec_module = exec_module
        return spec
