"""Warnings of whatever casts doubt on a fit of spectra, beyond those of any fit."""

from collections.abc import Sequence

import numpy as np
from sherpa.astro.optical import Powerlaw
from sherpa.fit import Fit
from sherpa.models import Model
from sherpa.utils.err import ModelErr

from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..ogip.selection import FAR_OUTSIDE, warn_of_a_wide_group
from ..sherpa.datasets import (
    SOUND_QUALITY,
    bin_edges,
    fitted_channels,
    has_response,
    members,
    model_grid,
)
from ..sherpa.parts import components
from .bands import Band, tables_passed
from .fitted import Spectrum, fitted_band, photon_edges
from .lines import ranges_in_band

OPTICAL_POWER_LAW = Message(
    "Sherpa's powerlaw is an optical model, not integrated over bins.", remedies.USE_POWER_LAW
)

# On groups, ignore_bad() clears the filter. On channels, notice() brings the bad ones back.
_IGNORE_FIRST = "Call ignore_bad(), and then choose the range."
_IGNORE_LAST = "Call ignore_bad() last, after you have chosen the range."

_EDGE = 1e-3  # of an energy: a line that is this near an end of the band has run into it
_UNEVEN = 0.2  # of a bin's value: a model whose halves miss it by more is not an integral


def before_the_fit(fit: Fit, spectra: Sequence[Spectrum]) -> None:
    """Warn of what should not be fitted."""
    if spectra and _is_optical(fit.model):
        warn("optical model", OPTICAL_POWER_LAW)
    for data, _ in spectra:
        if data.quality is not None:
            bad = np.isin(data.quality[fitted_channels(data)[0]], SOUND_QUALITY, invert=True)
            if bad.any():
                warn(
                    "bad channels",
                    f"{data.name}: {bad.sum()} of the fitted channels are flagged as bad.",
                    _IGNORE_FIRST if data.grouped else _IGNORE_LAST,
                )


def _is_optical(model: Model) -> bool:
    return any(isinstance(each, Powerlaw) for each in components(model))


def groups_that_reach_the_detectors_end(spectra: Sequence[Spectrum]) -> None:
    """Warn of a filter that a wide first or last group has carried to the end of the channels.

    A session does not keep the range that was asked for, which the command can check itself.
    """
    for data in (each.data for each in spectra if each.data.grouped and not np.all(each.data.mask)):
        channels, (lower, upper) = fitted_channels(data)[0], bin_edges(data)
        for end, last_channel in ((0, 0), (-1, data.size - 1)):
            if channels[end] == last_channel and upper[end] > FAR_OUTSIDE * lower[end]:
                warn_of_a_wide_group(lower[end], upper[end])


def after_the_fit(fit: Fit, spectra: Sequence[Spectrum]) -> set[str]:
    """Warn of what is amiss at the minimum, and name the parameters that this explains."""
    if not spectra:
        return set()
    explained = _outside_the_band(fit)
    _adds_over_bins(spectra[0])
    _tables_cover_the_band(fit)
    return explained


def _tables_cover_the_band(fit: Fit) -> None:
    low, high = fitted_band(fit)
    for each in tables_passed(components(fit.model), Band(low, high)):
        warn(
            "beyond a table",
            f"{each}, but {low:.3g} to {high:.3g} keV is fitted. Fit inside the table's range.",
        )


def _outside_the_band(fit: Fit) -> set[str]:
    """Warn of each line or break that is, and give the names of all its component's parameters."""
    names = set()
    for each, (least, most) in ranges_in_band(fit).items():
        if (1 + _EDGE) * least < each.val < (1 - _EDGE) * most:
            continue
        low, high = fitted_band(fit)
        warn(
            "outside the band",
            f"{each.fullname} is not inside the fitted band, {low:.3g} to {high:.3g} keV, so its "
            "component's values mean nothing, and this may be a false minimum.",
            remedies.GIVE_ENERGY,
        )
        owners = (part for part in components(fit.model) if each in part.pars)
        names |= {other.fullname for part in owners for other in part.pars}
    return names


def _adds_over_bins(spectrum: Spectrum) -> None:
    """Notice a product of two models that Sherpa integrates, or a sum with a bare number."""
    data, source = spectrum
    if source is None or _is_optical(source):  # which has a warning of its own
        return
    edges = photon_edges(data)
    halved = np.sort(np.append(edges, (edges[:-1] + edges[1:]) / 2))
    with np.errstate(all="ignore"):
        whole = source(*model_grid(data, edges[:-1], edges[1:]))
        try:
            halves = source(*model_grid(data, halved[:-1], halved[1:]))
        except ModelErr:  # a table of values, which has no others than those of the response's bins
            return
        miss = np.abs(halves[::2] + halves[1::2] - whole) - _UNEVEN * np.abs(whole)
    if np.median(miss) > 0:
        warn(
            "not additive",
            "The model does not add up over energy bins, so its normalisation depends on their "
            "width. Sherpa integrates each component: for a constant factor use scale1d, not "
            "const1d.",
        )


def fits_all_energies(fit: Fit) -> bool:
    """Whether no good channel of any spectrum was left out."""
    for data, _ in members(fit.data, fit.model):
        if not has_response(data):
            return False
        good = data.size if data.quality is None else np.count_nonzero(data.quality == 0)
        if fitted_channels(data)[0].size < good:
            return False
    return True
