"""The source that a plan or a simulation is of, from the command's options."""

import math
from dataclasses import dataclass, replace

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Parameter

from ..core import remedies
from ..core.messages import Message
from ..core.warning import listed, warn
from ..ogip.load import Loaded
from ..sherpa.datasets import fitted_channels
from ..sherpa.stat import STATS
from ..spectra.bands import Band
from ..spectra.counting import Counted, count
from ..spectra.fitted import band_of
from ..spectra.photons import energy_flux
from ..spectra.sensitivity import normalisations
from ..spectra.subjects import Subject
from .best import best_fit_of
from .building import Built, build_model
from .options import Job

_PLAIN = math.log(3e-7)  # the logarithm of the p-value, at 5σ, of a source that is worth a fit
_SAME_FLUX = 1e-4  # relative


@dataclass(frozen=True)
class Planned:
    """A spectrum, and a model at the values that are taken as true.

    Attributes
    ----------
    counted : Counted
        The channels that are used.
    band : Band
        That of the flux.
    fitted : list of str
        The parameters whose values come from a fit to the spectrum.
    has_a_brightness : bool
        Whether the normalisation is more than a default.
    """

    loaded: Loaded
    built: Built
    subject: Subject
    counted: Counted
    band: Band
    fitted: list[str]
    has_a_brightness: bool

    @property
    def amplitudes(self) -> list[Parameter]:
        """The normalisations."""
        return normalisations(self.built.source)

    @property
    def flux(self) -> float:
        """The model's, in the band."""
        values = np.array(self.subject.fit.model.thawedpars)
        return energy_flux(self.subject, self.built.source, self.band)(values)

    def require_a_brightness(self) -> None:
        """Refuse a source whose normalisation nobody has chosen."""
        if not self.has_a_brightness:
            cause = "there is no source to fit, so its brightness is not known."
            raise ValueError(Message(cause, "Give --flux, or its normalisation with --set."))


def planned(job: Job, flux: float | None) -> Planned:
    """What the user has set is kept. The rest is fitted to the spectrum, if that shows a source."""
    loaded = job.load()
    data, built = loaded.data, build_model(job.fit)
    for remark in built.remarks:
        warn("model options", remark)
    low, high = band_of([data])
    counted = count(data, Band(low, high, f"{low:.4g}-{high:.4g} keV"), fitted_channels(data)[0])
    unset = [each for each in built.free if each not in built.chosen]
    amplitudes = normalisations(built.source)
    is_fitted = bool(unset) and counted.log_pvalue < _PLAIN
    if is_fitted:
        held = tuple(each.fullname for each in built.free if each not in unset)
        thawed = tuple(
            each for each in job.fit.thawed if not set(built.matching(each)) <= set(built.chosen)
        )
        options = replace(job.fit, frozen=job.fit.frozen + held, thawed=thawed)
        with best_fit_of([data], options) as best:
            for each in unset:
                each.val = best.built.parameter(each.fullname).val
    elif shapes := [each for each in unset if each not in amplitudes or amplitudes[1:]]:
        values = listed([f"{each.fullname} = {each.val:g}" for each in shapes])
        warn(
            "default values",
            f"There is no source to fit, so the plan is for the model's own defaults: {values}.",
            remedies.GIVE_VALUES,
        )

    fit = Fit(data, data.get_full_response()(built.source), STATS[job.fit.stat]())
    source = Planned(
        loaded,
        built,
        Subject(fit, data, built.source),
        counted,
        job.flux_band([loaded]),
        [each.fullname for each in unset if is_fitted],
        has_a_brightness=is_fitted or flux is not None or not set(amplitudes) & set(unset),
    )
    if flux is not None:
        _scale(source, flux)
    return source


def _scale(source: Planned, flux: float) -> None:
    """Multiply all the normalisations alike, to give this flux."""
    model, before = source.built.source, source.flux
    if not 0 < before < math.inf:
        raise ValueError(f"{model.name} has no flux in the band, so it cannot be scaled to one.")
    for each in (each for each in source.amplitudes if each.link is None):
        if cause := source.built.why_not(each, each.val * flux / before):
            raise ValueError(f"a flux of {flux:g} cannot be reached: {cause}")
        each.val *= flux / before
    if not math.isclose(source.flux, flux, rel_tol=_SAME_FLUX):
        raise ValueError(
            f"the flux of {model.name} is not in proportion to its normalisations, so --flux "
            "cannot set it. Give their values with --set."
        )
