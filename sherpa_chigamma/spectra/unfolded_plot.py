"""The plot of an unfolded spectrum."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.curve_plot import DASHES, PART_COLOURS, plain_ticks
from ..analysis.figures import legend_above, new_figure
from ..core.types import FloatArray
from ..inference.quantities import checked_percent
from ..output import printable
from ..sherpa.private import Id
from ..sherpa.sessions import FitOrIds, resolve, whole_fit
from .subjects import Subject, labelled_spectra
from .unfolded import LIMIT, Points, Unfolded

_MOST_POWER = 10
_MOST_NAMED = 8  # spectra in the legend
_ROOM = 3.0  # times the lowest and the highest point
_MOST_DECADES = 1e6
_UNITS = {0: "photons cm⁻² s⁻¹ keV⁻¹", 1: "keV cm⁻² s⁻¹ keV⁻¹", 2: "keV cm⁻² s⁻¹"}


def plot_unfolded(
    fit: FitOrIds = None, *others: Id, power: float = 2, percent: float | None = 68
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

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure.
    """
    if not (isinstance(power, numbers.Real) and abs(power) <= _MOST_POWER):
        raise ValueError(f"power must be a number from -10 to 10, such as 2, and not {power!r}.")
    percent = None if percent is None else checked_percent(percent)
    target = resolve(fit, others)
    target.fit.calc_stat()  # bad data should fail before a window opens
    subjects, whole = [], whole_fit(target).fit
    for (data, source), label in labelled_spectra(target, is_in_order=fit is not None):
        if source is None:
            raise ValueError(
                f"The source of {label} cannot be told from its response, as after set_full_model, "
                "so it cannot be unfolded."
            )
        subjects.append(Subject(whole, data, source, label))
    spectra, band = _unfolded(subjects, power, percent)
    with new_figure() as figure:
        _draw(figure, subjects, spectra, band, power, percent)
    return figure


def draw_unfolded(figure: Figure, subjects: Sequence[Subject]) -> None:
    """Draw the default plot of these spectra on an empty figure."""
    _draw(figure, subjects, *_unfolded(subjects, 2, 68), 2, 68)


def _unfolded(
    subjects: Sequence[Subject], power: float, percent: float | None
) -> tuple[list[Unfolded], tuple[FloatArray, FloatArray] | None]:
    spectra = [Unfolded(each, power) for each in subjects]
    free = len(subjects[0].fit.model.get_thawed_pars())
    # With no source and a free shape, a band would show only the bounds of that shape.
    has_band = free == 1 or (free > 1 and spectra[0].model.any())
    return spectra, spectra[0].band(percent) if percent and has_band else None


def _draw(
    figure: Figure,
    subjects: Sequence[Subject],
    spectra: list[Unfolded],
    band: tuple[FloatArray, FloatArray] | None,
    power: float,
    percent: float | None,
) -> None:
    figure.set_size_inches(7.0, 5.2)
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    first, is_alone = spectra[0], len(spectra) == 1
    points = [each.points() for each in spectra]
    low, high = _range_of(points, spectra)
    axes.set(
        xlim=(min(p.lower[0] for p in points), max(p.upper[-1] for p in points)), ylim=(low, high)
    )

    for k, (subject, spectrum) in enumerate(zip(subjects, spectra, strict=True)):
        colours = ("0.15", "C3") if is_alone else (f"C{k}",) * 2
        label = "Data" if is_alone else _as_text(subject.label)
        _draw_points(axes, points[k], colours[0], label if k < _MOST_NAMED else None)
        axes.plot(
            spectrum.energies,
            spectrum.model,
            color=colours[1],
            label=("Model" if spectrum.model.any() else "Model, which is 0") if k == 0 else None,
        )
    if any(each.is_limit.any() for each in points):
        axes.plot([], [], "v", ms=5, color="0.15", label=f"{LIMIT}% upper limit")
    if band is not None:
        of = ", from $\\chi^2_\\lambda$" if subjects[0].fit.stat.estimator.least_squares else ""
        style = {"color": "C3" if is_alone else "C0", "alpha": 0.2, "lw": 0}
        ends = np.clip(band, low / 2, 2 * high)
        axes.fill_between(first.energies, *ends, label=f"{percent:g}% band{of}", **style)  # type: ignore[arg-type]
    for k, (name, values) in enumerate(first.components().items()):
        colour = PART_COLOURS[k % len(PART_COLOURS)] if is_alone else "C0"
        label = _as_text(name) + (" (subtracted)" if values.sum() < 0 else "")
        axes.plot(
            first.energies,
            np.abs(values),
            DASHES[k % len(DASHES)],
            color=colour,
            lw=1.2,
            label=label,
        )

    axes.set(xlabel="Energy (keV)", ylabel=_label(power))
    plain_ticks(axes)
    legend_above(
        axes, "The points are unfolded through the model, and lean toward it", has_math=True
    )


def _as_text(name: str) -> str:
    """A user's name, in which matplotlib will find no formula, and which it will not hide."""
    return " " * name.startswith("_") + printable(name).replace("$", r"\$")


def _draw_points(axes: Axes, points: Points, colour: str, label: str | None) -> None:
    middles = np.sqrt(points.lower * points.upper)
    reach = np.array([middles - points.lower, points.upper - middles])
    for is_limit, marker in ((False, "o"), (True, "v")):
        chosen = points.is_limit == is_limit
        if chosen.any():
            axes.errorbar(
                middles[chosen],
                points.values[chosen],
                None if is_limit else points.errors[chosen],
                reach[:, chosen],
                fmt=marker,
                ms=5 if is_limit else 2.5,
                lw=0.7,
                color=colour,
                label=None if is_limit else label,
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
    return f"{name}  ({_UNITS.get(power, f'keV$^{{{power - 1:g}}}$ cm⁻² s⁻¹')})"  # type: ignore[call-overload]
