"""Hints at options that would give a better answer."""

from collections.abc import Iterator

import numpy as np
from sherpa.fit import Fit

from ..analysis.summary import DETECTED, Summary
from ..spectra.fitted import fitted_band, middle_energy
from ..spectra.lines import named
from .options import Job

_WORTH_SWITCHING = 0.2  # of an error
_FAR_PIVOT = 5.0  # times beyond the band


def hints(job: Job, fit: Fit, summary: Summary) -> Iterator[str]:
    """A sentence for each hint."""
    name, gain = max(summary.gains.items(), key=lambda pair: pair[1], default=("", 0.0))
    if gain >= _WORTH_SWITCHING:
        yield f"--stat chi2lambda would shrink the error of {name} by about {gain:.0%}."
    first, *others = summary.are_clear
    if not first and any(others):
        yield (
            "The first file holds no clear source, so the normalisation and the factors mean "
            "little: put a file in which the source is detected first."
        )
    flux = summary.estimate("flux")
    is_uncertain = np.isfinite(flux.value) and not flux.value > DETECTED * flux.error
    if is_uncertain and not job.fit.confidence:
        yield "For so uncertain a flux, --confidence 90 gives an interval or an upper limit."
    for each in (pivot for pivot in named(fit.model, ("ref",)) if pivot.frozen):
        low, high = fitted_band(fit)
        if not low / _FAR_PIVOT <= each.val <= high * _FAR_PIVOT:
            yield (
                f"The pivot is far outside the band, which inflates the normalisation's error: "
                f"try --set {each.fullname}={float(f'{middle_energy(fit):.1g}'):g}."
            )
