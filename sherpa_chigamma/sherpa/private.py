"""Every private name of Sherpa's that we use, so that a change to one is found in one place."""

from __future__ import annotations

import builtins
import functools
import gc
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import sherpa
from sherpa.stats import Stat

if TYPE_CHECKING:
    from sherpa.fit import Fit, FitResults
    from sherpa.models import Model, Parameter
    from sherpa.optmethods import OptMethod
    from sherpa.sim import MCMC
    from sherpa.ui.utils import Session

Id = int | str

_UI_MODULES = ("sherpa.astro.ui", "sherpa.ui")


class UnsupportedSherpaError(RuntimeError):
    """The installed Sherpa has moved a private name that we rely on."""


def _get(owner: object, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        label = getattr(owner, "__name__", type(owner).__name__)
        raise UnsupportedSherpaError(
            f"Sherpa {sherpa.__version__} has no {label}.{name}, which sherpa-chigamma relies on. "
            "Upgrade sherpa-chigamma, or install Sherpa 4.18 or 4.19."
        ) from None


class ReducedStat(Stat):
    """A statistic that has a reduced value and a Q-value, without being a Sherpa `Chi2`.

    Sherpa relabels a `Chi2` when the data have errors, and lets it into ``sigmarej``.
    """

    _can_calculate_rstat = True

    def __init__(self, name: str) -> None:
        _get(Stat, "_can_calculate_rstat")
        super().__init__(name)


def ui_sessions() -> list[Session]:
    """The sessions behind the UI modules that have been imported."""
    return [_get(sys.modules[name], "_session") for name in _UI_MODULES if name in sys.modules]


def live_sessions() -> list[Session]:
    """Every session that exists, users' own included. Sherpa keeps no list of them."""
    session_type = getattr(sys.modules.get("sherpa.ui.utils"), "Session", None)
    if session_type is None:
        return []
    # One that is still empty is being restored, and that is what imports us.
    return [s for s in gc.get_objects() if issubclass(type(s), session_type) and vars(s)]


def add_choice(session: Session, choice: Stat | OptMethod) -> None:
    """Make a statistic or a method selectable by name in a session that exists already."""
    table = _get(session, "_stats" if isinstance(choice, Stat) else "_methods")
    table.setdefault(choice.name, choice)


def session_fit(session: Session, ids: Sequence[Id], bkg: bool) -> tuple[tuple[Id, ...], Fit]:
    """The ids and the `Fit` that the session's ``fit(*ids)`` or ``fit_bkg`` would use."""
    used, fit = _get(session, "_get_bkg_fit" if bkg else "_get_fit")(
        ids[0] if ids else None, tuple(ids[1:])
    )
    return used, fit


def last_fitted(session: Session) -> tuple[Id, ...]:
    """The ids of the session's last fit, if it has made one."""
    results = _get(session, "_fit_results")
    return () if results is None else tuple(results.datasets or ())


def store_results(session: Session, results: FitResults) -> None:
    """Make `results` what the session's ``get_fit_results`` returns."""
    _get(session, "_fit_results")
    session._fit_results = results


def set_values(parameters: Sequence[Parameter], values: Iterable[float]) -> None:
    """Set free parameters as ``thawedpars`` does, but without a walk through the whole model."""
    for parameter, value in zip(parameters, values, strict=True):
        _get(parameter, "_val")
        parameter._val = value


def set_both_limits(parameter: Parameter, side: str, value: float) -> None:
    """Move the soft and the hard "min" or "max" of a parameter."""
    for name in (f"_{side}", f"_hard_{side}"):
        setattr(parameter, name, type(_get(parameter, name))(value))


def add_table_model(session: Session, model: Model) -> None:
    """Put a component that was read from a file into a session, under its name."""
    _get(session, "_add_model_component")(model)
    _get(session, "_tbl_models").append(model)


def replace_method(ui: ModuleType, method: Callable[..., object]) -> None:
    """Replace a method of all sessions, and the UI's function that scripts have imported."""
    session, name = _get(ui, "_session"), method.__name__
    setattr(type(session), name, method)
    behind = getattr(ui, name).__globals__
    if f"_old_{name}" not in behind:
        raise UnsupportedSherpaError(f"Sherpa {sherpa.__version__} exports {name} in a new way.")
    behind[f"_old_{name}"] = getattr(session, name)


def compiled_part(xspec: ModuleType) -> ModuleType:
    """The extension by which Sherpa's own XSPEC module calls the library."""
    return cast(ModuleType, _get(xspec, "_xspec"))


def sampler_of(session: Session) -> MCMC:
    """What holds the session's priors, its sampler and that one's options."""
    return _get(session, "_pyblocxs")


def model_wrapper(ui: ModuleType, name: str) -> object:
    """What makes components of a kind in a UI module's session, as ``powlaw1d`` does."""
    return _get(_get(ui, "_session"), "_model_types")[name]


def publish(ui: ModuleType, names: Mapping[str, object]) -> None:
    """Add names to a UI module, and to scripts that have already imported all of its own."""
    vars(ui).update(names)
    vars(ui)["__all__"] = tuple(dict.fromkeys((*ui.__all__, *names)))
    vars(builtins).update(names)  # where Sherpa puts its model components too


def was_regrouped(data: object) -> bool:
    """Whether a spectrum's groups are no longer those that it was made with."""
    return not _get(data, "_original_groups")


def uncached_calc(model: Model) -> Callable[..., Any]:
    """A model's `calc`, without the cache of a basic one, whose key costs as much as it does."""
    plain = getattr(model.calc, "__wrapped__", None)
    if plain is None or type(model).__module__ != "sherpa.models.basic" or "calc" in vars(model):
        return model.calc  # type: ignore[no-any-return]
    return functools.partial(plain, model)
