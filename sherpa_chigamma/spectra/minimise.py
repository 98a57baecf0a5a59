"""Take a spectrum and a model from rough starting values to the minimum of its statistic."""

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit
from sherpa.models import Model, Parameter
from sherpa.optmethods import LevMar, NelderMead

from ..core.warning import warn
from ..inference.convergence import Verdict
from ..sherpa.datasets import bins_of
from ..sherpa.inference import refine_fit
from ..sherpa.powell import Powell
from ..sherpa.solution import settle_fit
from ..sherpa.stat import STATS
from .expression import build_model
from .options import FitOptions

_AMPLITUDES = ("ampl", "norm", "c0", "flux", "area")


def minimise(data: DataPHA, options: FitOptions) -> tuple[Fit, Model]:
    """The `Fit` at its minimum, and its source model."""
    source, chosen = build_model(options)
    fit = Fit(data, data.get_full_response()(source), STATS[options.stat]())
    if bins_of(data).counts.size < len(source.thawedpars):
        raise ValueError("there are fewer bins than free parameters. Group less, or freeze some.")
    _guess_amplitudes(fit, [each for each in source.get_thawed_pars() if each not in chosen])
    if not np.isfinite(fit.calc_stat()):
        raise ValueError("the model is not finite at its starting values. Change them with --set.")
    verdict = descend(fit, options.refine)
    if verdict.failure:
        raise ValueError(
            f"the fit did not converge. {verdict.message} Give better starting values with --set."
        )
    for doubt in () if verdict.excused else verdict.doubts:
        warn(doubt)
    _check_adds_over_bins(data, source)
    return fit, source


def descend(fit: Fit, refine: bool) -> Verdict:
    """The command's way to a minimum, for a fit of any statistic."""
    methods = LevMar(ftol=1e-11), NelderMead(), Powell()
    verdict = (refine_fit if refine else settle_fit)(fit, methods)[0]
    fit.model.thawedpars = verdict.lowest.values
    return verdict


def _guess_amplitudes(fit: Fit, parameters: list[Parameter]) -> None:
    """Scale each amplitude, so that together they give about the net counts."""
    net = max(bins_of(fit.data).net.sum(), 1.0)
    amplitudes = [each for each in parameters if each.name.lower() in _AMPLITUDES]

    def total_with(parameter: Parameter, value: float) -> float:
        parameter.val = np.clip(value, parameter.min, parameter.max)
        return float(fit.data.eval_model_to_fit(fit.model).sum())

    for each in amplitudes:
        start = each.val or 1.0
        per_unit = (total_with(each, 2 * start) - total_with(each, start)) / start
        if np.isfinite(per_unit) and per_unit > 1e-6 * net:
            total_with(each, net / len(amplitudes) / per_unit)


def _check_adds_over_bins(data: DataPHA, source: Model) -> None:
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
