"""What the command derives from a fit: fluxes, a luminosity, and equivalent widths."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from sherpa.models import Model

from ..core.messages import message_of
from ..core.warning import warn
from ..sherpa.parts import components
from ..spectra.bands import Band, extrapolation
from ..spectra.distances import distance_of
from ..spectra.fluxes import flux_quantities, luminosity_quantity
from ..spectra.lines import redshifts
from ..spectra.makeup import emitters, lines, term_of
from ..spectra.photons import NoFlux
from ..spectra.subjects import Subject
from ..spectra.widths import width_quantity
from ..xspec.catalogue import absorbers
from .counting import bands_of
from .options import FitOptions

if TYPE_CHECKING:
    from ..inference.intervals import Quantity


def derived_quantities(subject: Subject, band: Band, options: FitOptions) -> list["Quantity"]:
    """All that were asked for. One that the model does not have costs only a warning."""
    source = subject.source
    note = extrapolation(subject.fit, band, components(source))
    quantities = []
    with _unless_it_has_none():
        quantities += [replace(x, note=note) for x in flux_quantities(subject, source, band)]
        for part in emitters(source) if options.components else ():
            quantities += _of(part, flux_quantities(subject, term_of(source, part), band))
    for number, each in enumerate(bands_of(options), start=1):
        with _unless_it_has_none():
            note = extrapolation(subject.fit, each, components(source))
            absorbed = flux_quantities(subject, source, each)[0]
            quantities.append(replace(absorbed, name=band_flux(number), note=note))
    if options.redshift or options.distance:
        with _unless_it_has_none():
            far = distance_of(options.redshift, options.distance)
            rest = Band(*options.luminosity_band) if options.luminosity_band else band
            quantities.append(luminosity_quantity(subject, rest, far))
    for line in lines(source) if options.components else ():
        try:
            quantities += _of(line, [width_quantity(subject, line, _redshift_of(line, options))])
        except ValueError as error:
            warn("no equivalent width", message_of(error))
    return quantities


@contextmanager
def _unless_it_has_none() -> Iterator[None]:
    try:
        yield
    except NoFlux as error:
        warn("no flux", message_of(error))


def band_flux(number: int) -> str:
    """The name of the flux in one of ``--bands``, from 1. No component's name has two words."""
    return f"band {number} flux"


def in_words(name: str, options: FitOptions, flux_band: tuple[float, float]) -> str:
    """A derived quantity's name as a session has it, with its band and its frame."""
    for number, band in enumerate(bands_of(options), start=1):
        if name == band_flux(number):
            return f"flux, {band.text}"
    component, _, kind = name.rpartition(" ")
    words = kind.replace("_", " ") + (f" of {component}" if component else "")
    if kind == "equivalent_width":
        return f"{words} at rest"
    if kind != "luminosity":
        return "{}, {:.4g}-{:.4g} keV".format(words, *flux_band)
    low, high = options.luminosity_band or flux_band
    return f"unabsorbed {words}, {low:.4g}-{high:.4g} keV" + " at rest" * bool(options.redshift)


def _redshift_of(line: Model, options: FitOptions) -> float | None:
    """That of ``--redshift``, unless the line has one of its own."""
    return None if redshifts(line) else options.redshift


def _of(part: Model, quantities: list["Quantity"]) -> list["Quantity"]:
    return [replace(each, name=f"{part.name} {each.name}") for each in quantities]


def kinds_by_component(source: Model) -> dict[str, list[str]]:
    """What ``--components`` reports of each. A quantity's name is the two, with a space."""
    kinds = {}
    sources, with_widths = emitters(source), lines(source)
    for part in components(source):
        own = []
        if part in sources:
            own += ["flux", "unabsorbed_flux"][: 1 + bool(absorbers(term_of(source, part)))]
        if part in with_widths:
            own.append("equivalent_width")
        if own:
            kinds[part.name] = own
    return kinds


def derived_names(source: Model, options: FitOptions) -> dict[str, str]:
    """The name of each quantity that may be derived, by that which the user gives it."""
    plain = ["flux", *["unabsorbed_flux"] * bool(absorbers(source)), "luminosity"]
    names = {each: each for each in plain}
    for part, kinds in kinds_by_component(source).items() if options.components else ():
        names |= {f"{part}.{kind}": f"{part} {kind}" for kind in kinds}
    numbers = range(1, len(options.bands) + 1)
    return names | {f"band{number}_flux": band_flux(number) for number in numbers}
