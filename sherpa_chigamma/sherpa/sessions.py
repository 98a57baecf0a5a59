"""Find the fit that a user means: a `Fit`, data set ids, or the current session's."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

from sherpa.fit import Fit
from sherpa.utils.err import IdentifierErr, SherpaErr
from sherpa.utils.logging import SherpaVerbosity

if TYPE_CHECKING:
    from sherpa.astro.data import DataPHA
    from sherpa.ui.utils import Session

from . import private
from .chatter import has_own_xspec, silenced
from .datasets import is_pha
from .prediction import predicted
from .stat import Chi2Lambda, CountsStat

FitOrIds: TypeAlias = Fit | private.Id | list[private.Id] | tuple[private.Id, ...] | None


@dataclass(frozen=True)
class Target:
    """A fit with one of our statistics, with the session and the ids that it came from, if any."""

    fit: Fit
    session: Session | None = None
    ids: tuple[private.Id, ...] = ()
    bkg: bool = False


def is_a_fitter(fit: object) -> TypeGuard[Any]:
    """Whether this is one of our astropy fitters, without the cost of importing their class."""
    return hasattr(fit, "_adapter") and not isinstance(fit, type)


def resolve(
    fit: FitOrIds, others: tuple[private.Id, ...] = (), bkg: bool = False, is_a_plan: bool = False
) -> Target:
    """Take a `Fit`, ids or None, and check that the statistic is one of ours.

    A plan takes χ²_λ in place of any other.
    """
    if is_a_fitter(fit):
        raise ValueError(
            "This needs a spectrum with a response, in Sherpa. For any function of an astropy "
            "model, use intervals(fitter, of=)."
        )
    if isinstance(fit, Fit):
        if others or bkg:
            raise TypeError("A sherpa.fit.Fit holds its own data: give no ids or bkg with it.")
        target = Target(fit)
    else:
        ids: list[private.Id] = []
        for given in (*([] if fit is None else [fit]), *others):
            ids += given if isinstance(given, list | tuple) else [given]
        for each in ids:
            if not (isinstance(each, str) or hasattr(each, "__index__")):
                kind = type(each).__name__
                raise TypeError(
                    f"Expected a sherpa.fit.Fit or a data set's id, not a {kind}. For astropy, "
                    "give the Chi2GammaFitter or PoissonFitter that made the fit."
                )
        session = _session(ids)
        # Sherpa would warn of a background that is not subtracted, which a plan allows for.
        with SherpaVerbosity("ERROR") if is_a_plan else nullcontext():
            used, found = _session_fit(session, ids, bkg)
        target = Target(found, session, used, bkg)
    if is_a_plan and not isinstance(target.fit.stat, CountsStat):
        target = replace(target, fit=Fit(target.fit.data, target.fit.model, Chi2Lambda()))
    if not isinstance(target.fit.stat, CountsStat):
        raise ValueError(
            f"The statistic is {target.fit.stat.name}, not chi2gamma or chi2lambda. "
            "Select one with set_stat('chi2gamma') or Fit(..., stat=Chi2Gamma()), and fit again."
        )
    # XSPEC's models print their banners when they are first evaluated.
    if has_own_xspec(target.fit.model):
        with silenced():
            predicted(target.fit)
    return target


def whole_fit(target: Target) -> Target:
    """The session's last fit, if the target is a part of it that shares a free parameter.

    The target's ids then come first. Any other target is returned as it is.
    """
    if target.session is None or target.bkg:
        return target
    fitted = private.last_fitted(target.session)
    if not set(target.ids) < set(fitted):
        return target
    rest = tuple(each for each in fitted if each not in target.ids)
    try:
        _, others = private.session_fit(target.session, rest, False)
    except SherpaErr:  # one has lost its data or its model since
        return target
    if set(target.fit.model.get_thawed_pars()).isdisjoint(others.model.get_thawed_pars()):
        return target
    ids, fit = private.session_fit(target.session, target.ids + rest, False)
    return Target(fit, target.session, ids)


def way_to_the_whole_fit(target: Target) -> str | None:
    """What to type, if the target is only a part of a joint fit."""
    if whole_fit(target) is target:
        return None
    return "The last fit had other data sets too: name them all, or give no ids."


def is_a_data_set(identifier: private.Id) -> bool:
    """Whether any session has data of this id."""
    return any(identifier in each.list_data_ids() for each in private.ui_sessions())


def spectrum_of(data: object) -> DataPHA:
    """Take a `DataPHA`, its id, or None for the session's default."""
    if data is None or isinstance(data, str) or hasattr(data, "__index__"):
        sessions = [each for each in private.ui_sessions() if hasattr(each, "load_pha")]
        if not sessions:
            raise ValueError("No Sherpa session has a spectrum. Load one, or pass a DataPHA.")
        data = sessions[0].get_data(data)
    if not is_pha(data):
        raise TypeError(f"Expected a spectrum (DataPHA) or its id, not a {type(data).__name__}.")
    return data


def _session_fit(
    session: Session, ids: list[private.Id], bkg: bool
) -> tuple[tuple[private.Id, ...], Fit]:
    has_spectra = hasattr(session, "fit_bkg")
    if bkg and not has_spectra:
        raise ValueError("bkg=True is for spectra, in sherpa.astro.ui.")
    try:
        return private.session_fit(session, ids, bkg)
    except IdentifierErr as error:
        if bkg or not has_spectra:
            raise
        try:
            private.session_fit(session, ids, True)
        except SherpaErr:
            raise error from None
        raise ValueError(
            "Only the background has a model. To use what fit_bkg() fits, give bkg=True."
        ) from None


def _session(ids: list[private.Id]) -> Session:
    sessions = [each for each in private.ui_sessions() if each.list_data_ids()]
    if not sessions:
        raise ValueError(
            "No Sherpa session has any data. Load some, or pass a sherpa.fit.Fit or your fitter."
        )
    for wanted in (
        lambda session: set(ids) <= set(session.list_data_ids()),
        lambda session: isinstance(session.get_stat(), CountsStat),
    ):
        sessions = list(filter(wanted, sessions)) or sessions[:1]
    if len(sessions) > 1:
        raise ValueError(
            "Both sherpa.ui and sherpa.astro.ui have a fit of ours. "
            "Call clean() on one of them, or pass a sherpa.fit.Fit."
        )
    return sessions[0]
