"""Warnings of whatever casts doubt on a fit, the same in a session and in the command."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from sherpa.astro.optical import Powerlaw
from sherpa.fit import Fit
from sherpa.models import Model, Parameter
from sherpa.utils.err import ModelErr

from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..inference.estimators import GAMMA, LAMBDA
from ..inference.goodness import goodness
from ..inference.results import Goodness, ParameterErrors
from ..inference.solution import Solution
from ..numerics.convergence import Minimum
from ..ogip.selection import FAR_OUTSIDE, warn_of_a_wide_group
from ..sherpa.bounds import free_parameters
from ..sherpa.datasets import SOUND_QUALITY, bin_edges, fitted_channels, members, model_grid
from ..sherpa.parts import components
from ..sherpa.solution import terms_of
from ..xspec.table_models import energies_of, is_table
from .bands import Band
from .fitted import Spectrum, fitted_band, has_response, photon_edges
from .lines import AMPLITUDES, LINE_ENERGIES, named, ranges_in_band

OPTICAL_POWER_LAW = Message(
    "Sherpa's powerlaw is an optical model, not integrated over bins.", remedies.USE_POWER_LAW
)

_MANY_DATA_SETS = 100
_MOST_DERIVATIVES = 50_000_000
_POOR_FIT = 0.01  # p-value
_FEW_COUNTS = 100  # net: the calibration of χ²_γ starts here
_OVERSUBTRACTED = 3.0  # σ
_EDGE = 1e-3  # of an energy: a line that is this near an end of the band has run into it
_CLEAR_LINE = 5.0  # σ: noise gives no such line anywhere in a band
_UNEVEN = 0.2  # of a bin's value: a model whose halves miss it by more is not an integral


def before_the_fit(fit: Fit, spectra: Sequence[Spectrum]) -> None:
    """Refuse what cannot be fitted, and warn of what should not be."""
    bins, free = terms_of(fit).weights.size, free_parameters(fit.model).values.size
    require_room(len(members(fit.data, fit.model)), bins, free)
    if bins < free:
        raise ValueError("there are fewer bins than free parameters. Group less, or freeze some.")
    if spectra and _is_optical(fit.model):
        warn("optical model", OPTICAL_POWER_LAW)
    for data, _ in spectra:
        if data.quality is not None:
            bad = np.isin(data.quality[fitted_channels(data)[0]], SOUND_QUALITY, invert=True)
            if bad.any():
                warn(
                    "bad channels",
                    f"{data.name}: {bad.sum()} of the fitted channels are flagged as bad. Call "
                    "ignore_bad(), and then choose the range.",
                )


def _is_optical(model: Model) -> bool:
    return any(isinstance(each, Powerlaw) for each in components(model))


def require_room(data_sets: int, bins: int, free: int) -> None:
    """Refuse a joint fit whose derivatives would take more than about 4 GB."""
    if data_sets > _MANY_DATA_SETS and bins * free > _MOST_DERIVATIVES:
        raise ValueError(
            f"this joint fit has {bins:,} bins and {free:,} free parameters, and their product may "
            f"be at most {_MOST_DERIVATIVES:,}. Group the spectra, freeze their factors, or fit "
            "fewer at once."
        )


def groups_that_reach_the_detectors_end(spectra: Sequence[Spectrum]) -> None:
    """Warn of a filter that a wide first or last group has carried to the end of the channels.

    A session does not keep the range that was asked for, which the command can check itself.
    """
    for data in (each.data for each in spectra if each.data.grouped and not np.all(each.data.mask)):
        channels, (lower, upper) = fitted_channels(data)[0], bin_edges(data)
        for end, last_channel in ((0, 0), (-1, data.size - 1)):
            if channels[end] == last_channel and upper[end] > FAR_OUTSIDE * lower[end]:
                warn_of_a_wide_group(lower[end], upper[end])


def after_the_fit(fit: Fit, spectra: Sequence[Spectrum], minimum: Minimum) -> set[str]:
    """Warn of parameters that may mean nothing, and give their names. The fit is at `minimum`."""
    explained = _outside_the_band(fit) if spectra else set()
    if not minimum.unidentifiable_at_bound:
        others = {
            kind: tuple(name for name in getattr(minimum, kind) if name not in explained)
            for kind in ("insensitive", "stepwise", "leading")
        }
        for doubt in replace(minimum, **others).doubts:  # type: ignore[arg-type]
            warn("doubtful parameter", doubt)
        explained |= {*minimum.insensitive, *minimum.diverging}
    if spectra:
        _adds_over_bins(spectra[0])
        _tables_cover_the_band(fit)
    return explained


def _tables_cover_the_band(fit: Fit) -> None:
    for each in filter(is_table, components(fit.model)):
        low, high = fitted_band(fit)
        if (ends := energies_of(each)) and Band(low, high).reaches_past(*ends):
            warn(
                "beyond a table",
                f"The table {each.name} has values only from {ends[0]:.3g} to {ends[1]:.3g} keV, "
                f"but {low:.3g} to {high:.3g} keV is fitted. Fit inside the table's range.",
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


def lines_that_were_sought(
    fit: Fit, sought: Collection[Parameter], errors: ParameterErrors, explained: Collection[str]
) -> None:
    """Warn of each weak line that the search has placed, unless it is `explained` already."""
    error_of = dict(zip(fit.model.get_thawed_pars(), errors.errors, strict=True))
    in_band = ranges_in_band(fit) if sought else {}
    for part in components(fit.model):
        for energy, amplitude in product(named(part, LINE_ENERGIES), named(part, AMPLITUDES)):
            is_free_line = energy in sought and energy in in_band and amplitude in sought
            if not (is_free_line and amplitude.val) or energy.fullname in explained:
                continue
            if not abs(amplitude.val) > _CLEAR_LINE * error_of[amplitude]:
                warn(
                    "weak line",
                    f"{energy.fullname} was sought over the whole band, and the line at "
                    f"{energy.val:.3g} may be noise.",
                    remedies.PLACE_OR_TEST,
                )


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


def tested(fit: Fit, solution: Solution) -> Goodness:
    """The test of fit, with a warning if the background or the model does not suit the counts."""
    for bins in solution.terms.parts:
        noise = np.sqrt(LAMBDA.floor(bins).sum())  # of the net counts, with no source
        if bins.net.sum() < -_OVERSUBTRACTED * noise:
            warn(
                "background too high",
                f"The net counts are {bins.net.sum():.0f} ± {noise:.0f}: the background is too "
                "high, and any limit too tight. Check its region, BACKSCAL and EXPOSURE.",
            )
    test = goodness(solution)
    net = sum(bins.net.sum() for bins in solution.terms.parts)
    if test.pvalue < _POOR_FIT and solution.terms.estimator is GAMMA and net < _FEW_COUNTS:
        warn(
            "too few counts",
            f"χ²_γ is unreliable on as few as {max(net, 0):.0f} net counts, which may be why the "
            f"fit is poor (p-value {test.pvalue:.2g}).",
            remedies.REFIT_WITH_LAMBDA,
        )
    elif test.pvalue < _POOR_FIT:
        way_out = remedies.NOTICE_A_RANGE if _fits_all_energies(fit) else remedies.LOOK_AT_RESIDUALS
        warn(
            "poor fit",
            f"The model may not describe the data (p-value {test.pvalue:.2g}), and the errors "
            f"assume that it does.",
            way_out,
            pvalue=test.pvalue,
        )
    return test


def _fits_all_energies(fit: Fit) -> bool:
    """Whether no good channel of any spectrum was left out."""
    for data, _ in members(fit.data, fit.model):
        if not has_response(data):
            return False
        good = data.size if data.quality is None else np.count_nonzero(data.quality == 0)
        if fitted_channels(data)[0].size < good:
            return False
    return True
