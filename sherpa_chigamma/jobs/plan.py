"""Answer for an exposure, for a flux, or for the errors that are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core import exposures
from ..core.ranges import MOST_EXPOSURE
from ..inference.forecast import forecast, linear_errors
from ..inference.problem import Problem
from ..inference.results import ParameterErrors
from ..spectra.sensitivity import Detector, Sensitivity
from .planned import Planned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 40
_CLOSE = 1e-3  # relative, of an error
_MOST_GROWTH = 30.0  # of the exposure in one round
_DECADES_DRAWN = 1.5  # to each side of the answer


@dataclass(frozen=True)
class Plan:
    """An exposure, with what it detects and measures.

    Attributes
    ----------
    detected : Sensitivity
        The faintest source that it detects.
    flux, counts : float
        Those of that source; or of the model, if errors were wanted.
    errors : ParameterErrors or None
        Those of the model, if its brightness is known and it is not just the faintest source.
    """

    source: Planned
    detector: Detector
    detected: Sensitivity
    flux: float
    counts: float
    errors: ParameterErrors | None


def plan(
    source: Planned,
    sigma: float,
    power: float,
    exposure: float | None,
    flux: float | None,
    wanted: Sequence[tuple[str, float]],
) -> Plan:
    """With `wanted` errors or a `flux` it solves for the exposure."""
    detector = Detector(source.subject, source.counted, source.band, sigma, power)
    if flux is not None and not wanted:
        detected = detector.for_a_flux(flux)
        return Plan(source, detector, detected, flux, detected.counts, None)

    adapter, errors = source.subject.adapter, None
    exposure = exposure or detector.exposure
    with adapter.working():
        if wanted:
            source.require_a_brightness()
            aims = {adapter.number_of(source.built.parameter(name)): x for name, x in wanted}
            exposure = _exposure_for(adapter.problem(), aims, source, detector)
        if source.has_a_brightness:
            errors = forecast(adapter.problem(), [exposure / detector.exposure])
    detected = detector.at(exposure)
    flux = source.flux if wanted else detected.flux
    return Plan(source, detector, detected, flux, flux * detector.rate * exposure, errors)


def _exposure_for(
    problem: Problem, aims: dict[int, float], source: Planned, detector: Detector
) -> float:
    """The least at which no error is over its aim. Errors fall about as its root."""
    numbers, wanted = list(aims), np.array(list(aims.values()))
    exposure = min(1e4 / (source.flux * detector.rate), MOST_EXPOSURE)  # where errors are linear
    for _ in range(_MOST_ROUNDS):
        ratios = linear_errors(problem, [exposure / detector.exposure])[numbers] / wanted
        worst = int(np.argmax(np.nan_to_num(ratios, nan=np.inf)))
        if abs(ratios[worst] - 1) < _CLOSE:
            return float(exposure * ratios[worst] ** 2)
        if exposure == MOST_EXPOSURE and not ratios[worst] < 1:
            break
        growth = np.clip(
            np.nan_to_num(ratios[worst] ** 2, nan=_MOST_GROWTH), 1 / _MOST_GROWTH, _MOST_GROWTH
        )
        exposure = min(exposure * growth, MOST_EXPOSURE)
    name, error = problem.at.names[numbers[worst]], ratios[worst] * wanted[worst]
    cause = "it is at a bound, or the model does not depend on it alone"
    if np.isfinite(error):
        cause = f"in {exposure:.2g} s it is {error:.3g}"
    raise ValueError(f"no exposure gives {name} an error of {wanted[worst]:g}: {cause}.")


def draw_plan(figure: "Figure", found: Plan) -> None:
    """The flux that is detected against the exposure, with the answer marked."""
    detected = found.detected
    times = detected.exposure * np.logspace(-_DECADES_DRAWN, _DECADES_DRAWN, 61)
    times = times[times <= MOST_EXPOSURE]
    axes = figure.subplots()
    label = f"Detected at {detected.sigma:g}σ in {100 * detected.power:.6g}% of observations"
    axes.loglog(times / 1e3, [found.detector.at(each).flux for each in times], label=label)
    answer = f"{found.flux:.3g} in {exposures.in_words(detected.exposure)}"
    axes.plot(detected.exposure / 1e3, found.flux, "o", color="k", label=answer)
    axes.set(xlabel="Exposure (ks)", ylabel=f"Flux at {detected.band} (erg cm⁻² s⁻¹)")
    axes.grid(which="major", alpha=0.3)
    axes.legend()
    figure.set_layout_engine("constrained")
