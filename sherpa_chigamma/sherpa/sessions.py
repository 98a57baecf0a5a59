"""Find the fit that a user means: a `Fit`, data set ids, or the current session's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from sherpa.fit import Fit

if TYPE_CHECKING:
    from sherpa.ui.utils import Session

from . import private
from .stat import CountsStat

FitOrIds: TypeAlias = Fit | private.Id | list[private.Id] | tuple[private.Id, ...] | None


@dataclass(frozen=True)
class Target:
    """A χ²_γ fit, with the session and the ids that it came from, if any."""

    fit: Fit
    session: Session | None = None
    ids: tuple[private.Id, ...] = ()


def resolve(fit: FitOrIds) -> Target:
    """Take a `Fit`, an id, a list of ids or None, and check that its statistic is χ²_γ."""
    if isinstance(fit, Fit):
        target = Target(fit)
    else:
        ids: list[private.Id] = (
            [] if fit is None else list(fit) if isinstance(fit, list | tuple) else [fit]
        )
        if not all(isinstance(each, str) or hasattr(each, "__index__") for each in ids):
            raise TypeError(
                f"Expected a sherpa.fit.Fit or a data set's id, not a {type(fit).__name__}."
            )
        session = _session(ids)
        used, found = private.session_fit(session, ids)
        target = Target(found, session, used)
    if not isinstance(target.fit.stat, CountsStat):
        raise ValueError(
            f"The statistic is {target.fit.stat.name}, not chi2gamma. "
            "Select it with set_stat('chi2gamma') or Fit(..., stat=Chi2Gamma()), and fit again."
        )
    return target


def _session(ids: list[private.Id]) -> Session:
    sessions = [each for each in private.ui_sessions() if each.list_data_ids()]
    if not sessions:
        raise ValueError("No Sherpa session has any data. Load some, or pass a sherpa.fit.Fit.")
    for wanted in (
        lambda session: set(ids) <= set(session.list_data_ids()),
        lambda session: isinstance(session.get_stat(), CountsStat),
    ):
        sessions = list(filter(wanted, sessions)) or sessions[:1]
    if len(sessions) > 1:
        raise ValueError(
            "Both sherpa.ui and sherpa.astro.ui have a chi2gamma fit. "
            "Call clean() on one of them, or pass a sherpa.fit.Fit."
        )
    return sessions[0]
