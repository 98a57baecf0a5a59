"""The equivalent width of a line, in the rest frame."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from sherpa.models import Model

from ..analysis.intervals import estimate_of
from ..core import remedies
from ..core.messages import Message
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.intervals import Quantity
from ..sherpa.expressions import parameter_function
from ..sherpa.parts import components
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, resolve
from .fitted import photon_edges
from .lines import redshifts, redshifts_acting_on
from .makeup import emitters, factors
from .photons import photon_function
from .subjects import Subject, subject_of

_FAR_WING = 1e-6  # of a line's peak: only so far out may the continuum be 0


def equivalent_width(
    line: Model | str,
    fit: FitOrIds = None,
    *others: Id,
    percent: float | None = None,
    redshift: float | None = None,
) -> Estimate:
    """The equivalent width of a line, in keV in the rest frame, with its error.

    It is (1 + z) ∫ (f − c) / c dE, where f is the source and c is the source without the line. So
    it is positive for emission and negative for absorption.

    Parameters
    ----------
    line : sherpa.models.Model or str
        A component of the source, or its name; or a sum of several. It may be added, subtracted,
        or a factor such as ``xsgabs``.
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
    percent : float, optional
        Give an interval at this level too, or a limit if the line is not detected. This needs
        ``chi2lambda``.
    redshift : float, optional
        By default it is the redshift that acts on the line, or else the one that the rest of the
        source has. With none, the width is as observed. The result's note says which.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from importlib.resources import files
    >>> from sherpa.fit import Fit
    >>> from sherpa.models import NormGauss1D, PowLaw1D
    >>> from sherpa_chigamma import Chi2Lambda, best_fit, read_spectrum
    >>> data = read_spectrum(files("sherpa") / "astro/datastack/tests/data/3c273.pi")
    >>> data.ungroup()
    >>> data.notice(0.5, 7)
    >>> line = NormGauss1D("line")
    >>> line.pos.set(val=6.8, frozen=True)
    >>> line.fwhm.set(val=0.1, frozen=True)
    >>> fit = Fit(data, data.get_full_response()(PowLaw1D() + line), Chi2Lambda())
    >>> results = best_fit(fit)
    >>> round(equivalent_width(line, fit, percent=90).value, 1)
    0.5
    """
    is_a_redshift = isinstance(redshift, numbers.Real) and 0 <= redshift < math.inf
    if not (redshift is None or is_a_redshift):
        raise ValueError(f"redshift must be a number of 0 or more, and not {redshift!r}.")
    if isinstance(line, str):
        line = _component_called(line, resolve(fit, others).fit.model)
    subject = subject_of(fit, others, line)
    quantity = width_quantity(subject, line, redshift)
    result = estimate_of(subject.adapter, [quantity], percent)
    if percent is None and not abs(result.value) > 2 * result.error:
        warn(
            "line not detected",
            f"{line.name} is not detected, so its 1σ error is no limit.",
            remedies.GIVE_PERCENT,
        )
    note = Message(f"Against the rest of {subject.source.name} in {subject.label}.", result.note)
    return replace(result, name=f"equivalent width of {line.name}", note=note)


def _component_called(name: str, model: Model) -> Model:
    parts = [each for each in components(model) if each.pars]
    found = [each for each in parts if name.lower() in _names_of(each)]
    if len(found) != 1:
        names = ", ".join(each.name for each in parts)
        raise ValueError(f"The model has no one component called {name}. It has {names}.")
    return found[0]


def _names_of(part: Model) -> tuple[str, str]:
    return part.name.lower(), part.name.lower().rpartition(".")[2]


def width_quantity(subject: Subject, line: Model, redshift: float | None) -> Quantity:
    """The equivalent width as a function of the parameters. Its note gives its frame."""
    source = subject.source
    parts = [each for each in components(line) if each.pars]
    gone = {each: 0.0 for each in parts if each in emitters(source)}
    gone = gone or {each: 1.0 for each in parts if each in factors(source)}
    if not gone or set(emitters(source)) <= set(gone):
        raise ValueError(f"{source.name} has no continuum to measure {line.name} against.")
    edges = photon_edges(subject.data)
    widths = np.diff(edges)
    whole = photon_function(subject, source, edges)
    continuum = photon_function(subject, source, edges, gone)
    stretch, frame = _frame(subject, next(iter(gone)), redshift)

    @np.errstate(all="ignore")
    def width(values: FloatArray) -> float:
        without = continuum(values)
        excess = whole(values) - without
        is_far_wing = np.abs(excess) <= _FAR_WING * np.abs(excess).max()
        in_line = ~(is_far_wing & (without == 0))
        return stretch(values) * float(widths[in_line] @ (excess[in_line] / without[in_line]))

    if not math.isfinite(width(np.array(subject.fit.model.thawedpars))):
        raise ValueError(f"The continuum under {line.name} is 0, so it has no equivalent width.")
    return Quantity("equivalent_width", width, "keV", frame)


def _frame(
    subject: Subject, line: Model, redshift: float | None
) -> tuple[Callable[[FloatArray], float], str]:
    """1 + z as a function of the parameters, and the frame in words."""
    acting = redshifts_acting_on(line, subject.source)
    if not any(each.val or not each.frozen for each in acting):
        # A plain line is at its observed energy, in a source whose other parts may say how far.
        elsewhere = {each.val: each for each in redshifts(subject.source) if each.val}
        if redshift is None and len(elsewhere) > 1:
            raise ValueError(Message("The source has several redshifts.", remedies.GIVE_REDSHIFT))
        acting = list(elsewhere.values())
    free = {each: k for k, each in enumerate(subject.fit.model.get_thawed_pars())}
    functions = [parameter_function(each, free) for each in acting]

    def stretch(values: FloatArray) -> float:
        if redshift is not None:
            return 1.0 + redshift
        return float(math.prod(1.0 + each(values.tolist()) for each in functions))

    z = stretch(np.array(subject.fit.model.thawedpars)) - 1
    return stretch, f"In the rest frame, for z = {z:.6g}." if z else "As observed, with z = 0."
