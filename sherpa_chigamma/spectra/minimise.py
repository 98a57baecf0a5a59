"""Take a spectrum and a model from rough starting values to the minimum of χ²_γ."""

from __future__ import annotations

from typing import Any

import numpy as np
from sherpa.fit import Fit
from sherpa.optmethods import LevMar, NelderMead

from ..core.warning import warn
from ..inference.calibration import Solution
from ..sherpa.datasets import bins_of
from ..sherpa.inference import refine
from ..sherpa.powell import Powell
from ..sherpa.solution import solution_of
from ..sherpa.stat import Chi2Gamma
from .expression import build_model
from .options import FitOptions

_AMPLITUDES = ("ampl", "norm", "c0", "flux", "area")
_CONVERGED = 1e-3  # the statistic's possible gain: a thirtieth of σ


def minimise(data: Any, options: FitOptions) -> tuple[Any, Any, Solution]:
    """The `Fit` at its minimum, its source model, and its `Solution`."""
    source, chosen = build_model(options)
    fit = Fit(data, data.get_full_response()(source), Chi2Gamma(), LevMar(ftol=1e-11))
    if bins_of(data).counts.size < len(source.thawedpars):
        raise ValueError("there are fewer bins than free parameters. Group less, or freeze some.")
    _guess_amplitudes(fit, [each for each in source.get_thawed_pars() if each not in chosen])
    if not np.isfinite(fit.calc_stat()):
        raise ValueError("the model is not finite at its starting values. Change them with --set.")
    solution = _settle(fit)
    if options.refine:
        refine(fit)
        solution = _settle(fit, solution_of(fit))
    _check_adds_over_bins(data, source)
    return fit, source, solution


def _guess_amplitudes(fit: Any, parameters: list[Any]) -> None:
    """Scale each amplitude, so that together they give about the net counts."""
    net = max(bins_of(fit.data).net.sum(), 1.0)
    amplitudes = [each for each in parameters if each.name.lower() in _AMPLITUDES]

    def total_with(parameter: Any, value: float) -> float:
        parameter.val = np.clip(value, parameter.min, parameter.max)
        return float(fit.data.eval_model_to_fit(fit.model).sum())

    for each in amplitudes:
        start = each.val or 1.0
        per_unit = (total_with(each, 2 * start) - total_with(each, start)) / start
        if np.isfinite(per_unit) and per_unit > 1e-6 * net:
            total_with(each, net / len(amplitudes) / per_unit)


def _settle(fit: Any, solution: Solution | None = None) -> Solution:
    """Fit until no gain is left. Sherpa's LevMar reports success wherever it stops."""
    levmar = fit.method
    for methods in ([levmar], [levmar], [NelderMead(), levmar], [Powell()]):
        if solution is not None and _is_settled(fit, solution, _CONVERGED):
            return solution
        for method in methods:
            fit.method = method
            results = fit.fit()
        solution, fit.method = solution_of(fit), levmar
    assert solution is not None
    # Where the model is far from linear the estimated gain is too high, and Powell decides.
    if not (results.succeeded or _is_settled(fit, solution, 0.1)):
        raise ValueError("the fit did not converge. Give better starting values with --set.")
    return solution


def _is_settled(fit: Any, solution: Solution, gain: float) -> bool:
    return bool(solution.possible_gain() < max(gain, 1e-6 * fit.calc_stat()))


def _check_adds_over_bins(data: Any, source: Any) -> None:
    """Notice a product of two models that Sherpa integrates, or a sum with a bare number."""
    rmf = data.get_rmf()
    lower, upper = rmf.energ_lo, rmf.energ_hi
    middle = (lower + upper) / 2
    whole, halves = source(lower, upper), source(lower, middle) + source(middle, upper)
    if np.median(np.abs(halves - whole) - 0.2 * np.abs(whole)) > 0:
        warn(
            "The model does not add up over energy bins, so its amplitude depends on their width. "
            "Sherpa integrates each component: for a constant factor use scale1d, not const1d."
        )
