"""The plot of an unfolded spectrum."""

import math
import numbers
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.checks import warn_of_doubts
from ..analysis.curve_plot import plain_ticks
from ..analysis.figures import (
    Labels,
    Style,
    add_legend,
    as_text,
    colour,
    drawing_on,
    ink,
    of_a_component,
)
from ..core.symbols import unit_of, with_unit
from ..core.types import FloatArray
from ..inference.quantities import checked_percent
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, resolve, whole_fit
from .subjects import Subject, labelled_spectra
from .unfolded import LIMIT, Points, Unfolded

_MOST_POWER = 10
_MOST_NAMED = 8  # spectra in the legend
_ROOM = 2.0  # times the lowest and the highest point
_MOST_DECADES = 1e6
_REMARK = "The points are unfolded through the model, and lean toward it"


def plot_unfolded(
    fit: FitOrIds = None,
    *others: Id,
    power: float = 2,
    percent: float | None = 68,
    ax: Axes | None = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Plot the fitted source as E² f(E), with its components, the data and the allowed band.

    A point is a bin's net counts times the model's flux over the model's counts there, so the
    points lean toward the model. Judge a fit by `plot_residuals`. Bins are added up until they are
    significant, and one that is not gets a 95% limit. No parameter is moved.

    Parameters
    ----------
    fit, *others : sherpa.fit.Fit, or data sets' ids, optional
        A fit of spectra with ``chi2gamma`` or ``chi2lambda``. By default, what the session's
        ``fit()`` fits. The band and the components are those of the first spectrum's source.
    power : float
        Of the energy in keV, by which the photons per keV are multiplied.
    percent : float or None
        The level of the band, which is the model's interval at each energy. It comes from χ²_λ
        whichever statistic was fitted. None leaves it out, which is much quicker. A source that is
        fitted as 0 has a band only if its shape is frozen.
    ax : matplotlib.axes.Axes, optional
        Your own axes, which get no remark. By default, those of a new pyplot figure.
    labels : dict, optional
        As in `plot_residuals`. A data set goes by its label, such as ``"data set 2"``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not (isinstance(power, numbers.Real) and abs(power) <= _MOST_POWER):
        raise ValueError(f"power must be a number from -10 to 10, such as 2, and not {power!r}.")
    percent = None if percent is None else checked_percent(percent)
    own_labels, target = Labels(labels), resolve(fit, others)
    target.fit.calc_stat()  # bad data should fail before a window opens
    subjects, whole = [], whole_fit(target).fit
    for (data, source), label in labelled_spectra(target, is_in_order=fit is not None):
        if source is None:
            raise ValueError(
                f"The source of {label} cannot be told from its response, as after set_full_model, "
                "so it cannot be unfolded."
            )
        subjects.append(Subject(whole, data, source, label))
    adapter = subjects[0].adapter
    if adapter.is_least_squares:  # the band is about another minimum, and so cannot tell
        with adapter.working():
            problem = adapter.problem()
            if problem.at.values.size:
                warn_of_doubts(problem.check(), adapter.way_to_the_minimum(), problem.at.names)
    spectra, band = _unfolded(subjects, power, percent)
    with drawing_on(ax) as (figure, axes):
        _draw(axes, subjects, spectra, band, percent, own_labels)
        add_legend(axes, _REMARK, is_ours=ax is None)
    return figure


def draw_unfolded(figure: Figure, subjects: Sequence[Subject]) -> None:
    """Draw the default plot of these spectra on an empty figure."""
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot()
    _draw(axes, subjects, *_unfolded(subjects, 2, 68), 68, Labels())
    add_legend(axes, _REMARK, is_ours=True)


def _unfolded(
    subjects: Sequence[Subject], power: float, percent: float | None
) -> tuple[list[Unfolded], tuple[FloatArray, FloatArray] | None]:
    spectra = [Unfolded(each, power) for each in subjects]
    free = len(subjects[0].fit.model.get_thawed_pars())
    # With no source and a free shape, a band would show only the bounds of that shape.
    has_band = free == 1 or (free > 1 and spectra[0].model.any())
    return spectra, spectra[0].band(percent) if percent and has_band else None


def _draw(
    axes: Axes,
    subjects: Sequence[Subject],
    spectra: list[Unfolded],
    band: tuple[FloatArray, FloatArray] | None,
    percent: float | None,
    labels: Labels,
) -> None:
    first, is_alone = spectra[0], len(spectra) == 1
    points = [each.points() for each in spectra]
    low, high = _range_of(points, spectra)
    axes.set(xscale="log", yscale="log", ylim=(low, high))
    axes.set_xlim(min(each.lower[0] for each in points), max(each.upper[-1] for each in points))
    styles = [Style.of(k, len(spectra)) for k in range(len(spectra))]
    for k, (subject, spectrum, style) in enumerate(zip(subjects, spectra, styles, strict=True)):
        label = labels.of("data", "Data")
        if not is_alone:
            label = labels.of(subject.label, as_text(subject.label))
        _draw_points(axes, points[k], style, label if k < _MOST_NAMED else None)
        label = labels.of("model", "Model" if spectrum.model.any() else "Model, which is 0")
        line = {"color": style.model, "linestyle": style.dashes, "label": None if k else label}
        axes.plot(spectrum.energies, spectrum.model, **line)  # type: ignore[arg-type]
    if any(each.is_limit.any() for each in points):
        axes.plot([], [], "v", color=ink(), label=as_text(f"{LIMIT}% upper limit"))
    if band is not None:
        of = ", from $\\chi^2_\\lambda$" if subjects[0].fit.stat.estimator.least_squares else ""
        label = labels.of("band", as_text(f"{percent:g}% band") + of)
        lower, upper = np.clip(band, low / 2, 2 * high)
        axes.fill_between(
            first.energies, lower, upper, color=colour(0), alpha=0.25, lw=0, label=label
        )
    for k, (name, values) in enumerate(first.components().items()):
        label = labels.of_a_part(name) + (" (subtracted)" if values.sum() < 0 else "")
        axes.plot(
            first.energies, np.abs(values), label=label, **of_a_component(k, styles[0], is_alone)
        )
    axes.set(xlabel=labels.of("x", "Energy (keV)"), ylabel=labels.of("y", _label(first.power)))
    plain_ticks(axes)


def _draw_points(axes: Axes, points: Points, style: Style, label: str | None) -> None:
    middles = np.sqrt(points.lower * points.upper)
    reach = np.array([middles - points.lower, points.upper - middles])
    for is_limit in (False, True):
        chosen = points.is_limit == is_limit
        if chosen.any():
            axes.errorbar(
                middles[chosen],
                points.values[chosen],
                None if is_limit else points.errors[chosen],
                reach[:, chosen],
                label=None if is_limit else label,
                **style.of_points(is_limit),
            )


def _range_of(points: list[Points], spectra: list[Unfolded]) -> tuple[float, float]:
    """Of the data and the models' peaks. An absorbed model can fall by any number of decades."""
    values = np.concatenate([each.values for each in points])
    is_limit = np.concatenate([each.is_limit for each in points])
    high = _ROOM * max(values.max(), *(each.model.max() for each in spectra))
    low = (values / np.where(is_limit, _ROOM**2, _ROOM)).min()
    return max(float(low), high / _MOST_DECADES), float(high) if math.isfinite(high) else 1.0


def _label(power: float) -> str:
    name = {0: "$f(E)$", 1: "$E\\,f(E)$"}.get(power, f"$E^{{{power:g}}} f(E)$")  # type: ignore[call-overload]
    first = {0: "photons", 2: "keV"}.get(power, "")  # type: ignore[call-overload]
    if first:
        return with_unit(name, unit_of(f"{first} / (cm2 s{' keV' * (power == 0)})", as_text))
    energy = rf"\mathrm{{keV}}^{{{power - 1:g}}}\," if power != 1 else ""
    return with_unit(name, rf"${energy}\mathrm{{cm}}^{{-2}}\,\mathrm{{s}}^{{-1}}$")
