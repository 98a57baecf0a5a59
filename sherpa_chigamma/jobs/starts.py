"""Starting values that suit the spectrum, for the parameters that the user did not set."""

from collections.abc import Callable

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..core.types import FloatArray
from ..core.warning import warn
from ..sherpa.datasets import bin_edges, members
from ..sherpa.solution import predicted, terms_of
from ..xspec import catalogue as xspec
from .expression import Built

_AMPLITUDES = ("ampl", "norm", "c0", "flux", "area")
_LINES = ("pos", "linee")
_BREAKS = ("eb", "thresh", "xcut")
_WIDTHS = ("fwhm", "fwhm_g", "fwhm_l", "width", "sigma")
_COLUMNS = (0.03, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)  # 1e22 / cm²
_LINE_WIDTH = 0.05  # of its energy: about what a CCD resolves


def energies(parameters: list[Parameter]) -> list[Parameter]:
    """Those that are the energy of a line or a break."""
    return [each for each in parameters if each.name.lower() in _LINES + _BREAKS]


def fitted_band(fit: Fit) -> tuple[float, float]:
    """The lowest and the highest energy that is fitted, in keV."""
    edges = np.concatenate([bin_edges(data) for data, _ in members(fit.data, fit.model)], axis=1)
    return max(float(edges.min()), 1e-3), float(edges.max())


def middle_energy(fit: Fit) -> float:
    """The energy that half the counts lie below."""
    edges = np.concatenate([bin_edges(data) for data, _ in members(fit.data, fit.model)], axis=1)
    middle = edges.mean(axis=0)
    counts = np.concatenate([bins.counts for bins in terms_of(fit).parts]) + 1e-9
    sums = np.cumsum(counts[np.argsort(middle)])
    return float(np.sort(middle)[np.searchsorted(sums, sums[-1] / 2)])


def set_starts(fit: Fit, built: Built, descend: Callable[[], object]) -> None:
    """Set the starting values. `descend` fits the continuum, on which a line is then sought."""
    open_ = [each for each in built.source.get_thawed_pars() if each not in built.chosen]
    parts = {part.name: part for part in built.source}
    lines = {}
    for each in energies(open_):
        low, high = fitted_band(fit)
        inside, part = low < each.val < high, parts[each.modelname]
        if each.name.lower() in _LINES:
            lines[each.modelname] = part, each
        each.val = each.val if inside else np.clip(middle_energy(fit), low, high)
        each.set(min=max(low, each.min), max=min(high, each.max))
    for part in parts.values():
        for each in (each for each in part.pars if each.name.lower() in _LINES):
            _narrow(part, each.val, open_)

    amplitudes = [each for each in open_ if each.name.lower() in _AMPLITUDES]
    sought = [each for each in amplitudes if each.modelname in lines and amplitudes[1:]]
    sought = sought if len(sought) < len(amplitudes) else []
    amplitudes = [each for each in amplitudes if each not in sought]
    held = [each for each in built.free if each.modelname in {a.modelname for a in sought}]
    for each in sought:
        each.val = max(each.min, 0.0)
    _share_counts(fit, amplitudes)
    for column in (each for each in xspec.columns(built.source) if each in open_):
        _scan(fit, column, amplitudes)
    _set_factors(fit, built, amplitudes)
    if sought:
        for each in held:
            each.freeze()
        descend()
        for each in held:
            each.thaw()
    for amplitude in sought:
        _seek_line(fit, *lines[amplitude.modelname], amplitude, open_)


def _narrow(line: Model, energy: float, open_: list[Parameter]) -> None:
    for each in line.pars:
        if each in open_ and each.name.lower() in _WIDTHS and energy > 0:
            each.val = np.clip(
                _LINE_WIDTH * energy / (1 + (each.name == "Sigma")), each.min, each.max
            )


def _net(fit: Fit) -> list[float]:
    return [max(float(bins.net.sum()), 1.0) for bins in terms_of(fit).parts]


def _put(parameter: Parameter, value: float) -> None:
    if np.isfinite(value):
        parameter.val = np.clip(value, parameter.min, parameter.max)


def _template(fit: Fit, amplitude: Parameter) -> FloatArray:
    """The counts in each bin for each unit of an amplitude."""
    start, before = amplitude.val, predicted(fit)
    _put(amplitude, 2 * start or 1.0)
    change, step = predicted(fit) - before, amplitude.val - start
    amplitude.val = start
    return np.asarray(change / step if step else change)


def _share_counts(fit: Fit, amplitudes: list[Parameter]) -> None:
    """Scale each amplitude, so that together they give about the net counts."""
    for each in amplitudes:
        per_unit = _template(fit, each).sum()
        if per_unit > 0:
            _put(each, sum(_net(fit)) / len(amplitudes) / per_unit)


def _scan(fit: Fit, column: Parameter, amplitudes: list[Parameter]) -> None:
    """Take the column that fits best, when the amplitudes make up for the counts that it takes."""
    terms, net, trials = terms_of(fit), sum(_net(fit)), []
    for value in _COLUMNS:
        _put(column, value)
        model = predicted(fit)
        factor = net / model.sum() if amplitudes and model.sum() > 0 else 1.0
        trials.append((terms.statval(factor * model), column.val, factor))
    _, column.val, factor = min(trials)
    for each in amplitudes:
        _put(each, factor * each.val)


def _set_factors(fit: Fit, built: Built, amplitudes: list[Parameter]) -> None:
    factors = [each.c0 for each in built.factors]
    open_ = [k for k, each in enumerate(factors, 1) if not (each.frozen or each in built.chosen)]
    if open_:
        totals = np.array([share.sum() for share in terms_of(fit).shares(predicted(fit))])
        ratios = _net(fit) / np.where(totals > 0, totals, np.nan)
        for each in amplitudes:
            _put(each, ratios[0] * each.val)
        for k in open_:
            _put(factors[k - 1], ratios[k] / ratios[0])


def _seek_line(
    fit: Fit, line: Model, energy: Parameter, amplitude: Parameter, open_: list[Parameter]
) -> None:
    """Put a line where the counts most exceed the model."""
    terms, model, trials = terms_of(fit), predicted(fit), []
    weights = 1 / np.maximum(terms.estimator.variance(terms.data, model), 1.0)
    places = int(np.clip(2 * np.log(energy.max / energy.min) / _LINE_WIDTH, 5, 200))
    for place in np.geomspace(energy.min, energy.max, places + 2)[1:-1]:
        energy.val = place
        _narrow(line, place, open_)
        template = _template(fit, amplitude)
        size = (weights * template) @ template
        if size > 0:
            excess = (weights * template) @ (terms.data.values - model) / np.sqrt(size)
            trials.append((excess, place, max(excess, 1.0) / np.sqrt(size)))
    if trials:
        _, energy.val, height = max(trials)
        _narrow(line, energy.val, open_)
        _put(amplitude, height)
        warn(
            f"{energy.fullname} was started at {energy.val:.3g} keV, the largest excess in the "
            "band, which may be noise. Give a line's energy with --set."
        )
