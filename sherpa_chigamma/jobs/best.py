"""Make the `Fit` of spectra and a model from text, and take it to its best fit."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sherpa.astro.data import DataPHA
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import SimulFitModel

from ..analysis.fitting import Reached, move_to_best_fit
from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..sherpa.prediction import prepared
from ..sherpa.sessions import Target
from ..sherpa.stat import STATS
from ..spectra.lines import ranges_in_band
from .building import Built, build_model, namesakes
from .options import FitOptions


class Best(NamedTuple):
    """A fit at its lowest minimum, and its model."""

    fit: Fit
    built: Built
    reached: Reached


@contextmanager
def best_fit_of(spectra: Sequence[DataPHA], options: FitOptions) -> Iterator[Best]:
    """The fit of one spectrum or of several together. It is quick to evaluate in the block."""
    built = build_model(options, len(spectra))
    for remark in (*built.remarks, *namesakes(built.source)):
        warn("model options", remark)
    fit = _fit_of(spectra, built, options.stat)
    with prepared(fit):
        reached = move_to_best_fit(Target(fit), options.search, built.chosen, options.refine)
        if reached.minimum.failure:
            cause = reached.minimum.message
            raise ValueError(Message(f"the fit did not converge. {cause}", remedies.START_NEARER))
        _keep_in_the_band(fit, reached)
        yield Best(fit, built, reached)


def _fit_of(spectra: Sequence[DataPHA], built: Built, stat: str) -> Fit:
    sources = [built.source, *(built.source * factor for factor in built.factors)]
    models = [data.get_full_response()(each) for data, each in zip(spectra, sources, strict=True)]
    if built.factors:
        return Fit(DataSimulFit("", spectra), SimulFitModel("", models), STATS[stat]())
    return Fit(spectra[0], models[0], STATS[stat]())


def _keep_in_the_band(fit: Fit, reached: Reached) -> None:
    """An energy that was sought inside the band stays there for the intervals and the test."""
    at, in_band = reached.minimum.parameters, ranges_in_band(fit)
    for k, each in enumerate(fit.model.get_thawed_pars()):
        if each in in_band and each in reached.sought:
            each.set(min=max(each.min, at.lower[k]), max=min(each.max, at.upper[k]))
