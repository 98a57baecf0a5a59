"""Refit χ²_γ in Sherpa with the weights of least variance (our extension of the paper)."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from sherpa.data import Data
from sherpa.fit import Fit

from ..core.bins import Bins
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference import refinement
from ..inference.refinement import warn_that_it_is_not_needed
from ..numerics.convergence import Minimum
from ..numerics.minimise import Optimiser
from ..numerics.problem import Parameters
from .datasets import bins_of, members
from .prediction import predicted
from .solution import minimise_fit, terms_of
from .stat import refined

_last_refined: WeakKeyDictionary[Data, tuple[Bins, object]] = WeakKeyDictionary()


def refine_fit(fit: Fit, optimisers: Sequence[Optimiser], at: Parameters) -> Minimum:
    """Refine a fit inside the bounds of `at`. If that fails, the fit is left as it was."""
    if not fit.stat.estimator.least_squares:
        warn_that_it_is_not_needed()
        return minimise_fit(fit, optimisers, at)
    _notice_other_models(fit)
    stat, start = fit.stat, fit.model.thawedpars
    datasets = [data for data, _ in members(fit.data, fit.model)]

    def refit(factors: FloatArray) -> tuple[FloatArray, Minimum]:
        fit.stat = refined(stat, datasets, terms.shares(factors))
        outcome = minimise_fit(fit, optimisers, at)
        return predicted(fit), outcome

    try:
        fit.stat = refined(stat, datasets)
        terms = terms_of(fit)
        minimise_fit(fit, optimisers, at)
        return refinement.refine(terms, predicted(fit), refit)
    except BaseException:
        fit.stat, fit.model.thawedpars = stat, start
        raise


def _notice_other_models(fit: Fit) -> None:
    for data, model in members(fit.data, fit.model):
        bins, form = (
            bins_of(data),
            (model.name, [each.fullname for each in model.get_thawed_pars()]),
        )
        before, _last_refined[data] = _last_refined.get(data), (bins, form)
        if before is not None and before[0] is bins and before[1] != form:
            warn(
                "refined twice",
                f"{data.name} was refined before with another model. Each refined fit has its own "
                "weights, so the two values cannot be compared. To test for a line or another "
                "component, compare fits of chi2lambda.",
            )
