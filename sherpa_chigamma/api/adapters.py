"""Find the adapter for whatever a user gives as a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from ..analysis.adapter import Adapter
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, is_a_fitter, resolve

if TYPE_CHECKING:
    from ..astropy.fitters import PoissonFitter

AnyFit: TypeAlias = "FitOrIds | PoissonFitter"


def adapter_of(
    fit: AnyFit,
    others: tuple[Id, ...] = (),
    bkg: bool = False,
    may_have_raised: bool = False,
    is_a_plan: bool = False,
) -> Adapter:
    """That of one of our fitters, of a Sherpa `Fit`, or of data sets in a session.

    A fitter whose call raised an error has no fit, but a search can start from what it was given.
    """
    if not is_a_fitter(fit):
        from ..spectra.adapter import SpectralAdapter  # which loads Sherpa's astronomy

        return SpectralAdapter(resolve(fit, others, bkg, is_a_plan))
    if others or bkg:
        raise TypeError(
            "A fitter holds its own data: give no ids or bkg with it. For a joint fit, call it "
            "with a list of models."
        )
    adapter: Adapter = fit._adapter(may_have_raised, is_a_plan)
    return adapter
