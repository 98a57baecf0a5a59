"""The energy flux and the luminosity of a source, as it is seen and without its absorbers."""

import math
from dataclasses import replace

from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ..analysis.intervals import estimate_of
from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.intervals import Quantity
from ..ogip.matrix import DIMENSIONLESS
from ..sherpa.parts import components
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds
from ..xspec.catalogue import absorbers
from .bands import Band, band_between, extrapolation
from .distances import Distance, as_observed, distance_of
from .makeup import emitters, factors, without_absorbers
from .photons import energy_flux
from .subjects import Subject, subject_of


def flux(
    lo: float,
    hi: float,
    fit: FitOrIds = None,
    *others: Id,
    percent: float | None = None,
    unabsorbed: bool = False,
    model: Model | None = None,
) -> Estimate:
    """The energy flux of the fitted source, in erg/cm²/s, with its error.

    Parameters
    ----------
    lo, hi : float or astropy.units.Quantity
        The band. As in ``calc_energy_flux``, plain numbers are in keV, or in Å if the analysis is
        in wavelength. A band that reaches past the fitted one draws a warning.
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit with ``chi2gamma`` or ``chi2lambda``. By default, what the session's ``fit()`` fits.
        Of several spectra, the flux is that of the first one's source: the first that you name, or
        else the one with the lowest id. After a joint fit, one id gives that spectrum's flux in the
        joint fit.
    percent : float, optional
        Give an interval at this level too, as `intervals` does. This needs ``chi2lambda``.
    unabsorbed : bool
        Set each XSPEC absorber to 1. The result's note names them, and each factor that stays in.
    model : sherpa.models.Model, optional
        A part of the source, or another data set's source, to take the flux of. The band is then in
        the units of the first data set that has it.

    Returns
    -------
    Estimate
    """
    subject = subject_of(fit, others, model)
    part = _emitting(subject, model)
    if unabsorbed and not absorbers(part) and (model is None or factors(part)):
        warn(
            "no absorber",
            f"{part.name} has no XSPEC absorber, so nothing was taken out of its flux. To leave "
            "out another factor, give the rest of the source as model=.",
        )
    band = band_between(lo, hi, subject.data)
    note = extrapolation(subject.fit, band, _parts_in(part, unabsorbed))
    result = _estimate(subject, part, band, percent, unabsorbed)
    return replace(
        result, name=_name(result.name, model, band.text), note=Message(result.note, note)
    )


def luminosity(
    lo: float,
    hi: float,
    fit: FitOrIds = None,
    *others: Id,
    redshift: float | None = None,
    distance: object = None,
    percent: float | None = None,
    unabsorbed: bool = True,
    model: Model | None = None,
    cosmology: object = None,
) -> Estimate:
    """The luminosity of the fitted source, in erg/s, with its error.

    It is 4π d_L² times the flux from lo/(1 + z) to hi/(1 + z), where d_L is the luminosity
    distance. So the model describes the spectrum as it is observed.

    Parameters
    ----------
    lo, hi : float or astropy.units.Quantity
        The band in the source's rest frame, in the units that `flux` takes. The result's note says
        so if it reaches past the fitted one.
    fit, *others, percent, model
        As in `flux`.
    redshift : float, optional
        Above 0. It changes no parameter of the model. It or `distance` is needed.
    distance : astropy.units.Quantity or float, optional
        The luminosity distance; a plain number is in Mpc. A `redshift` then only shifts the band.
    unabsorbed : bool
        Set each XSPEC absorber to 1, which is the default here.
    cosmology : astropy.cosmology.FLRW, optional
        By default ``Planck18``.

    Returns
    -------
    Estimate
    """
    far = distance_of(redshift, distance, cosmology)
    subject = subject_of(fit, others, model)
    part = _emitting(subject, model)
    rest = band_between(lo, hi, subject.data)
    band, note = _seen(subject, rest, far, _parts_in(part, unabsorbed))
    seen = _estimate(subject, part, band, percent, unabsorbed)
    kind = seen.name.replace("flux", "luminosity")
    return replace(
        seen,
        value=far.area * seen.value,
        error=far.area * seen.error,
        lower=far.area * seen.lower,
        upper=far.area * seen.upper,
        parts=tuple((far.area * lower, far.area * upper) for lower, upper in seen.parts),
        note=Message(far.words, seen.note, note),
        name=_name(kind, model, rest.text + " in the rest frame" * bool(far.redshift)),
        unit="erg/s",
    )


def _emitting(subject: Subject, model: Model | None) -> Model:
    """The part of the source that was asked for, unless it is only a factor."""
    if model is None:
        return subject.source
    if set(emitters(subject.source)).isdisjoint(components(model)) and factors(subject.source):
        raise ValueError(
            f"{model.name} emits nothing: it is a factor. Give it with what it multiplies."
        )
    return model


def _parts_in(model: Model, unabsorbed: bool) -> list[Model]:
    """The components that a flux rests on."""
    return [each for each in components(model) if not (unabsorbed and absorbers(each))]


def _name(kind: str, model: Model | None, band: str) -> str:
    of = "" if model is None else f" of {model.name}"
    return f"{kind.replace('_', ' ')}{of}, {band}"


def flux_quantities(subject: Subject, part: Model, band: Band) -> list[Quantity]:
    """The flux of a part of the source and, if that has an absorber, the unabsorbed flux."""
    quantities = [Quantity("flux", energy_flux(subject, part, band), "erg/cm2/s")]
    if clear := dict.fromkeys(absorbers(part), 1.0):
        quantities.append(
            Quantity("unabsorbed_flux", energy_flux(subject, part, band, clear), "erg/cm2/s")
        )
    return quantities


def luminosity_quantity(subject: Subject, rest: Band, far: Distance) -> Quantity:
    """The unabsorbed luminosity in a band of the rest frame."""
    band, note = _seen(subject, rest, far, _parts_in(subject.source, unabsorbed=True))
    unabsorbed = flux_quantities(subject, subject.source, band)[-1]
    return Quantity(
        "luminosity", lambda values: far.area * unabsorbed.function(values), "erg/s", note
    )


def _seen(subject: Subject, rest: Band, far: Distance, parts: list[Model]) -> tuple[Band, str]:
    """A luminosity's band as it is observed, and any note on that."""
    band = as_observed(rest, subject.source, far.redshift)
    what = "luminosity that is observed" if far.redshift else "luminosity"
    return band, extrapolation(subject.fit, band, parts, what)


def warn_of_a_doubtful_limit(result: Estimate, source: Model) -> None:
    """Warn of a limit that rests on a shape which nothing fixes, if nothing else has."""
    if any(each.kind == "not detected" for each in Message(result.note).sentences):
        return
    if result.percent and math.isnan(result.lower) and len(source.get_thawed_pars()) > 1:
        warn(
            "limit rests on shape",
            "The source is not detected, so the limit on its flux rests on its shape: its photon "
            "index, temperature or column density.",
            remedies.FREEZE_SHAPE,
        )


def _estimate(
    subject: Subject, part: Model, band: Band, percent: float | None, unabsorbed: bool
) -> Estimate:
    warn_of_no_area(subject.data)
    # The search for the absorbed flux's ends is evidence for those of the unabsorbed one.
    quantities = flux_quantities(subject, part, band)[: 2 if unabsorbed else 1]
    result = estimate_of(subject.adapter, quantities, percent)
    if percent is None and math.isnan(result.error):
        warn(
            "flux has no error",
            "The flux has no error, for the reason that its note gives.",
            remedies.GIVE_PERCENT,
        )
    warn_of_a_doubtful_limit(result, part)
    of = subject.note(f"Of {part.name} in {subject.label}.")
    return replace(result, note=Message(of, without_absorbers(part) * unabsorbed, result.note))


def warn_of_no_area(data: DataPHA) -> None:
    """Warn of a response that gives no flux."""
    if not _has_area(data):
        warn(
            "no effective area",
            f"{data.name} has no effective area, so this is no flux of the source. Load its ARF.",
        )


def _has_area(data: DataPHA) -> bool:
    arf, rmf = data.get_response()
    if arf is not None or str(rmf.header.get("HDUCLAS3")).upper() == "FULL":
        return True
    return bool(rmf.matrix.sum() > DIMENSIONLESS * rmf.energ_lo.size)
