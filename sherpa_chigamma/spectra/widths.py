"""The equivalent width of a line, in the rest frame."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from sherpa.models import Model, Parameter

from ..analysis.intervals import estimate_of
from ..core import remedies
from ..core.messages import Message
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.intervals import Quantity
from ..numerics.problem import Function
from ..sherpa.expressions import parameter_function
from ..sherpa.parts import components
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, resolve
from ..xspec.catalogue import is_convolution
from .fitted import photon_edges
from .lines import redshifts, redshifts_acting_on
from .makeup import Place, emitters, lines, places_in_factors, term_of
from .photons import photon_function
from .subjects import Subject, subject_of

_Width = Callable[[FloatArray], float]

_NOISE = 1e-6  # of a width: XSPEC's models have no more digits
_NEAR = 0.05  # of a line's energy, to each side: XSPEC takes the continuum there
_TOP = 0.9  # of a line's height: its peak is the middle of all above this, which moves smoothly


def equivalent_width(
    line: Model | str,
    fit: FitOrIds = None,
    *others: Id,
    percent: float | None = None,
    redshift: float | None = None,
) -> Estimate:
    """The equivalent width of a line, in keV in the rest frame, with its error.

    That of a line which is added or subtracted is XSPEC's: the line's photon flux over the mean
    continuum within 5% of its peak, both without the factors that they share. That of a factor is
    the integral of the factor minus 1. Each is multiplied by 1 + z, and is negative for absorption.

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
    is_fixed = any(x.fields.get("is_fixed") for x in Message(result.note).sentences)
    if percent is None and not is_fixed and not abs(result.value) > 2 * result.error:
        warn(
            "line not detected",
            f"{line.name} is not detected, so its 1σ error is no limit.",
            remedies.GIVE_PERCENT,
        )
    against = f"Against the rest of {subject.source.name} in {subject.label}."
    note = Message(subject.note(against), result.note)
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
    places, sources = places_in_factors(source), emitters(source)
    added = [each for each in parts if each in sources]
    if set(sources) <= set(added):
        raise ValueError(f"{source.name} has no continuum to measure {line.name} against.")
    shares = [_of_a_term(subject, each, added) for each in added]
    # A factor that multiplies a line, as a constant may, is a part of that line.
    as_factors = {
        each: places[each] for each in (lines(line) if added else parts) if each in places
    }
    if as_factors:
        shares.append(_of_factors(subject, as_factors))
    stretch, frame = _frame(subject, (added or parts)[0], redshift)

    @np.errstate(all="ignore")
    def width(values: FloatArray) -> float:
        return stretch(values) * sum(each(values) for each in shares)

    if not math.isfinite(width(np.array(subject.fit.model.thawedpars))):
        raise ValueError(f"The continuum under {line.name} is 0, so it has no equivalent width.")
    return Quantity("equivalent_width", width, "keV", frame, noise=_NOISE)


def _of_a_term(subject: Subject, line: Model, all_lines: list[Model]) -> _Width:
    """The observed width of a line that is added. The continuum holds none of `all_lines`."""
    source, edges = subject.source, photon_edges(subject.data)
    terms = [components(term_of(source, each)) for each in emitters(source)]
    shared = {
        part: place.absent
        for part, place in places_in_factors(source).items()
        if all(part in each for each in terms) and not is_convolution(part)
    }

    def without(gone: Iterable[Model]) -> Function:
        return photon_function(subject, source, edges, shared | dict.fromkeys(gone, 0.0))

    own = without(each for each in emitters(source) if each is not line)
    continuum = without(all_lines)
    widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2

    def width(values: FloatArray) -> float:
        photons = own(values)
        if not photons.any():
            return 0.0
        heights = np.abs(photons) / widths
        weights = np.maximum(heights / heights.max() - _TOP, 0.0) * widths
        peak = weights @ middles / weights.sum()
        near = np.diff(np.clip(edges, (1 - _NEAR) * peak, (1 + _NEAR) * peak))
        level = (continuum(values) / widths)[near > 0] @ near[near > 0] / near.sum()
        return float(photons.sum() / level)

    return width


def _of_factors(subject: Subject, places: Mapping[Model, Place]) -> _Width:
    """The observed width of lines that multiply the source."""
    edges = photon_edges(subject.data)
    absent = {part: place.absent for part, place in places.items()}
    pairs = [
        (photon_function(subject, each, edges), photon_function(subject, each, edges, absent))
        for each in dict.fromkeys(place.factor for place in places.values())
    ]
    # Under a convolution to a redshift, the factor alone is in the source's own frame.
    first = next(iter(places))
    outer = [each for each in redshifts_acting_on(first, subject.source) if each not in first.pars]
    stretch = _stretch_by(subject, outer)

    def width(values: FloatArray) -> float:
        factor = np.prod([whole(values) / without(values) for whole, without in pairs], axis=0)
        return float(np.diff(edges) @ (factor - 1)) / stretch(values)

    return width


def _stretch_by(subject: Subject, acting: list[Parameter]) -> Callable[[FloatArray], float]:
    """The product of each 1 + z."""
    free = {each: k for k, each in enumerate(subject.fit.model.get_thawed_pars())}
    functions = [parameter_function(each, free) for each in acting]
    return lambda values: float(math.prod(1.0 + each(values.tolist()) for each in functions))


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
    by_the_model = _stretch_by(subject, acting)

    def stretch(values: FloatArray) -> float:
        return by_the_model(values) if redshift is None else 1.0 + redshift

    z = stretch(np.array(subject.fit.model.thawedpars)) - 1
    return stretch, f"In the rest frame, for z = {z:.6g}." if z else "As observed, with z = 0."
