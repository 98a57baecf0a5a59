"""The spectrum and the source that a flux or a figure is of."""

from typing import NamedTuple

from sherpa.astro import instrument
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit
from sherpa.models import Model

from ..core.messages import Message
from ..output import printable
from ..sherpa.parts import components
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, Target, resolve, whole_fit
from .adapter import SpectralAdapter
from .fitted import Spectrum, spectra_of

_RESPONSES = (
    instrument.RSPModel,
    instrument.RMFModel,
    instrument.ARFModel,
    instrument.MultiResponseSumModel,
    instrument.PileupRMFModel,
)


class Subject(NamedTuple):
    """One spectrum of a fit, with its whole source. `label` names it for the user."""

    fit: Fit
    data: DataPHA
    source: Model
    label: str = ""

    @property
    def adapter(self) -> SpectralAdapter:
        """That of the whole fit."""
        return SpectralAdapter(Target(self.fit))

    def note(self, words: str) -> Message:
        """A sentence on what an estimate is of, which also knows the fit by its statistic."""
        return Message(words, kind="subject", statistic=float(self.fit.calc_stat()))


def subject_of(
    fit: FitOrIds, others: tuple[Id, ...], part: Model | None = None, is_a_plan: bool = False
) -> Subject:
    """The first spectrum of a fit; or else the first whose source holds this `part`.

    One spectrum of a joint fit is not at its own minimum, so it comes with the whole of that fit.
    """
    target = whole_fit(resolve(fit, others, is_a_plan=is_a_plan))
    spectra = labelled_spectra(target, is_in_order=fit is not None)
    if part is None:
        (data, source), label = spectra[0]
        if source is None:
            raise ValueError(
                "The source cannot be told from the response in this model, as after "
                "set_full_model. Give it with model=."
            )
        return Subject(target.fit, data, source, label)

    _require_a_part(part, target.fit)
    wanted = {each for each in components(part) if each.pars}

    def rank(pair: tuple[Spectrum, str]) -> tuple[bool, bool]:
        source = pair[0].source
        return source is not part, source is None or not wanted <= set(components(source))

    (data, source), label = min(spectra, key=rank)
    return Subject(target.fit, data, part if source is None else source, label)


def labelled_spectra(target: Target, is_in_order: bool) -> list[tuple[Spectrum, str]]:
    """Each spectrum with its label. Unless they are `is_in_order`, the lowest id comes first."""
    spectra = spectra_of(target)
    if not spectra:
        raise ValueError("This needs a PHA spectrum that has a response, and the fit has none.")
    if target.session is None:
        return [(each, printable(each.data.name or "the spectrum")) for each in spectra]
    ids = list(target.ids)
    if not is_in_order:  # Sherpa sorts them as text, so that 10 comes before 3
        ids.sort(key=lambda each: (isinstance(each, str), each))
    by_data = {each.data: each for each in spectra}
    pairs = [(by_data.get(target.session.get_data(each)), each) for each in ids]
    return [(spectrum, f"data set {each}") for spectrum, each in pairs if spectrum is not None]


def _require_a_part(part: object, fit: Fit) -> None:
    if not isinstance(part, Model):
        raise TypeError(f"Give a part of the source, such as pl, and not {part!r}.")
    if any(isinstance(each, _RESPONSES) for each in (part, *part.get_parts())):
        raise ValueError(
            "This model holds a response, so it gives counts and not photons. Give the source, as "
            "get_source() does, or a part of it."
        )
    fitted = components(fit.model)
    if strangers := [each.name for each in components(part) if each.pars and each not in fitted]:
        raise ValueError(f"The model must be a part of the fit, and {strangers[0]} is not.")
