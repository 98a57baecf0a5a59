"""The flux that an exposure would detect, and the exposure that would detect a flux."""

import math
import numbers
from dataclasses import dataclass
from functools import cache
from html import escape
from typing import Any

import numpy as np
from scipy import optimize
from sherpa.models import Model, Parameter

from ..core import exposures, remedies
from ..core.ranges import MOST_EXPOSURE, MOST_SIGMA
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.background import planned_counts
from ..inference.power import Power
from ..sherpa.expressions import varying
from ..sherpa.sessions import FitOrIds
from ..sherpa.simulation import own_exposure
from .bands import Band, band_between
from .counting import Counted, count
from .fluxes import warn_of_no_area
from .lines import AMPLITUDES, named
from .makeup import emitters
from .photons import energy_flux
from .subjects import Subject, subject_of

FLUX_UNIT = "erg / (s cm2)"

_MOST_COUNTS = 1e12  # of a background
_NO_COUNTS = 1e-12
_STEP = math.log(4)  # from one exposure that is tried to the next
_BY_NOISE = "Noise alone reaches {:g}σ that often. Ask for a higher sigma or power."


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """A source that is just detected.

    Attributes
    ----------
    flux : float
        In erg/cm²/s, as it is observed.
    counts, background : float
        The mean counts of the source, and those of the background in the source region.
    exposure : float
        In seconds.
    sigma, power : float
        The significance that it reaches, in this share of observations.
    band : str
    """

    flux: float
    counts: float
    exposure: float
    background: float
    sigma: float
    power: float
    band: str

    def __repr__(self) -> str:
        return (
            f"In {exposures.in_words(self.exposure)}, a flux of {self.flux:.4g} erg/cm2/s at "
            f"{self.band} is detected at {self.sigma:g}σ in {100 * self.power:.6g}% of "
            f"observations.\nIt gives {self.counts:.4g} counts, on a background of "
            f"{self.background:.4g}."
        )

    def _repr_html_(self) -> str:
        return f"<p>{escape(repr(self))}</p>"


def sensitivity(
    lo: float,
    hi: float,
    fit: FitOrIds = None,
    *,
    sigma: float = 3,
    power: float = 0.9,
    exposure: Any = None,
    flux: Any = None,
) -> Sensitivity:
    """The faintest source that `band_counts` would detect, or the exposure that a flux needs.

    It is a property of the observation, and no upper limit on any source: the counts in the source
    region are not used. The model gives only the shape, and need not be fitted.

    Parameters
    ----------
    lo, hi : float or astropy.units.Quantity
        The band of the counts and of the flux, as in `flux`.
    fit : sherpa.fit.Fit, or a data set's id, optional
        A spectrum with its model. By default, the session's first.
    sigma : float
        The significance of a detection, in one-sided σ.
    power : float
        The share of observations that must reach it, between 0 and 1.
    exposure : float or astropy.units.Quantity, optional
        A plain number is in seconds. By default, the spectrum's own. The background is observed
        for longer in the same proportion.
    flux : float or astropy.units.Quantity, optional
        In place of `exposure`, which is then solved for. A plain number is in erg/cm²/s.

    Returns
    -------
    result
        It has the observed ``flux`` in erg/cm²/s, the source's mean ``counts``, and the
        ``exposure`` in seconds.
    """
    if exposure is not None and flux is not None:
        raise ValueError("Give an exposure or a flux, and not both. Each follows from the other.")
    subject = subject_of(fit, (), is_a_plan=True)
    band = band_between(lo, hi, subject.data)
    detector = Detector(subject, count(subject.data, band), band, sigma, power)
    if flux is not None:
        return detector.for_a_flux(exposures.positive(flux, "flux", FLUX_UNIT))
    return detector.at(detector.exposure if exposure is None else exposures.seconds(exposure))


class Detector:
    """Detects a source of one shape in the channels that were `counted`. Its flux is in a `band`.

    Attributes
    ----------
    exposure : float
        The spectrum's own.
    rate : float
        The counts in each second, for each unit of flux.
    """

    def __init__(
        self, subject: Subject, counted: Counted, band: Band, sigma: Any, power: Any
    ) -> None:
        self._sigma = exposures.positive(sigma, "sigma", "", MOST_SIGMA)
        if not (isinstance(power, numbers.Real) and 0 < float(power) < 1):
            raise ValueError(f"power must lie between 0 and 1, as in 0.9, and not at {power!r}.")
        self._power = float(power)
        self._band = band.text or f"{band.low:.4g}-{band.high:.4g} keV"
        self.exposure = own_exposure(subject.data)
        self.rate = _counts_for_each_flux(subject, counted, band) / self.exposure
        background, self._scale = counted.totals.background, counted.totals.scale
        if self._scale:
            background = self._scale * planned_counts(background / self._scale)
        elif not background:
            warn(
                "no background",
                "There is no background, so one count is a detection. This is then only the flux "
                "that gives a count that often, and any real observation needs more.",
                remedies.GIVE_BACKGROUND,
            )
        self._background_rate = background / self.exposure

    def at(self, exposure: float) -> Sensitivity:
        """What is detected in so many seconds."""
        counts = self._test(exposure).counts(self._power)
        if not counts:
            raise ValueError(_BY_NOISE.format(self._sigma))
        return self._result(counts / self.rate / exposure, exposure)

    def for_a_flux(self, flux: float) -> Sensitivity:
        """The exposure that detects this flux."""

        @cache
        def surplus(logarithm: float) -> float:
            exposure = math.exp(logarithm)
            return self._test(exposure)(flux * self.rate * exposure) - self._power

        # A source of one count is seldom detected, nor is one that is less than its error.
        rate, noise = flux * self.rate, (1 + self._scale) * self._background_rate
        longest = min(MOST_EXPOSURE, _MOST_COUNTS / (self._background_rate or 1.0))
        short = long = math.log(min(max(1.0, noise / rate) / rate, longest))
        while surplus(long) < 0:
            if long == math.log(longest):
                raise ValueError(f"No exposure up to {longest:.2g} s detects a flux of {flux:g}.")
            short, long = long, min(long + _STEP, math.log(longest))
        while surplus(short) >= 0:
            if rate * math.exp(short) < _NO_COUNTS:
                raise ValueError(_BY_NOISE.format(self._sigma))
            short, long = short - _STEP, short
        return self._result(flux, math.exp(optimize.brentq(surplus, short, long, xtol=1e-5)))

    def _test(self, exposure: float) -> Power:
        background = self._background_rate * exposure
        if background > 2 * _MOST_COUNTS:
            raise ValueError(f"The background would have over {_MOST_COUNTS:g} counts.")
        return Power(background, self._scale, self._sigma)

    def _result(self, flux: float, exposure: float) -> Sensitivity:
        counts, background = flux * self.rate * exposure, self._background_rate * exposure
        return Sensitivity(flux, counts, exposure, background, self._sigma, self._power, self._band)


def _counts_for_each_flux(subject: Subject, counted: Counted, band: Band) -> float:
    """At the spectrum's own exposure."""
    fit, data, source, _ = subject
    warn_of_no_area(data)
    folded = data.get_full_response()(source)
    counts = varying(fit.model, lambda: data.eval_model(folded)[counted.positions].sum(), math.nan)
    values = _with_a_source(subject)
    with np.errstate(all="ignore"):
        found, flux = counts(values), energy_flux(subject, source, band)(values)
    if not (0 < found < math.inf and 0 < flux < math.inf):
        what = "no flux" if found > 0 else "no counts"
        raise ValueError(
            f"{source.name} has {what} in the band {counted.band.text}, so no flux of that shape "
            "can be detected. Change the band, or the model's values."
        )
    return float(found / flux)


def normalisations(source: Model) -> list[Parameter]:
    """Those of a source's components that emit."""
    return [each for part in emitters(source) for each in named(part, AMPLITUDES)]


def _with_a_source(subject: Subject) -> FloatArray:
    """The free values. A fit that found nothing has lost its normalisation, but has a shape."""
    free = subject.fit.model.get_thawed_pars()
    amplitudes = normalisations(subject.source)
    is_lost = len(amplitudes) == 1 and amplitudes[0].val <= 0
    return np.array([1.0 if is_lost and each in amplitudes else each.val for each in free])
