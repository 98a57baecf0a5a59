"""Take spectra and a model from rough starting values to the minimum of their statistic."""

from collections.abc import Sequence

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.astro.optical import Powerlaw
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import Model, SimulFitModel
from sherpa.optmethods import LevMar, NelderMead

from ..core.warning import warn
from ..numerics.convergence import Minimum
from ..numerics.optimisers import trust_region
from ..sherpa.inference import refine_fit
from ..sherpa.powell import Powell
from ..sherpa.solution import minimise_fit, terms_of
from ..sherpa.stat import STATS
from ..xspec.catalogue import columns
from .expression import Built, build_model
from .options import FitOptions
from .starts import energies, fitted_band, set_starts

_THIN = 0.1  # 1e22 / cm²: a column that starts below this often ends at its bound of 0


def minimise(spectra: Sequence[DataPHA], options: FitOptions) -> tuple[Fit, Built]:
    """The `Fit` of one spectrum or of several together, at its minimum; and its model."""
    built = build_model(options, len(spectra))
    for each in dict.fromkeys(built.set_twice):
        warn(f"--set gives {each.fullname} more than once, and only the last is used.")
    sources = [built.source, *(built.source * factor for factor in built.factors)]
    models = [data.get_full_response()(each) for data, each in zip(spectra, sources, strict=True)]
    joint = (DataSimulFit("", spectra), SimulFitModel("", models)) if built.factors else None
    fit = Fit(*(joint or (spectra[0], models[0])), STATS[options.stat]())
    if terms_of(fit).weights.size < len(built.free):
        raise ValueError("there are fewer bins than free parameters. Group less, or freeze some.")
    if any(isinstance(part, Powerlaw) for part in built.source):
        warn("Sherpa's powerlaw is an optical model, not integrated over bins. Use powlaw1d.")
    with np.errstate(all="ignore"):
        set_starts(fit, built, lambda: descend(fit, refine=False))
    if not np.isfinite(fit.calc_stat()):
        raise ValueError("the model is not finite at its starting values. Change them with --set.")
    reach_minimum(fit, options.refine)
    for each in energies(built.free):
        low, high = fitted_band(fit)
        if not 1.001 * low < each.val < 0.999 * high:
            warn(
                f"{each.fullname} is not inside the fitted band, {low:.3g} to {high:.3g} keV, so "
                "this may be a false minimum. Give it a value with --set."
            )
    _check_adds_over_bins(spectra[0], built.source)
    return fit, built


def reach_minimum(fit: Fit, refine: bool = False) -> None:
    """`descend`, with an error if that fails, and warnings of doubtful parameters."""
    minimum = descend(fit, refine)
    if minimum.failure:
        raise ValueError(
            f"the fit did not converge. {minimum.message} Give better starting values with --set."
        )
    for doubt in () if minimum.unidentifiable_at_bound else minimum.doubts:
        warn(doubt)


def descend(fit: Fit, refine: bool) -> Minimum:
    """The command's way to a minimum, for a fit of any statistic."""
    methods = LevMar(ftol=1e-11), NelderMead(), Powell()
    thin = any(not each.frozen and each.val < _THIN for each in columns(fit.model))
    first = [trust_region] if thin else []
    minimum = (refine_fit(fit, methods) if refine else minimise_fit(fit, methods, first))[0]
    fit.model.thawedpars = minimum.parameters.values
    return minimum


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
