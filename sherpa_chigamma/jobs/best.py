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
from ..sherpa.optimisers import usual_optimisers
from ..sherpa.refining import refine_fit
from ..sherpa.sessions import Target
from ..sherpa.stat import STATS
from ..spectra.adapter import SpectralAdapter
from .building import Built, build_model, namesakes
from .options import FitOptions


class Best(NamedTuple):
    """A fit at its lowest minimum, and its model."""

    adapter: SpectralAdapter
    built: Built
    reached: Reached


@contextmanager
def best_fit_of(spectra: Sequence[DataPHA], options: FitOptions) -> Iterator[Best]:
    """The fit of one spectrum or of several together. It is quick to evaluate in the block."""
    built = build_model(options, len(spectra))
    for remark in (*built.remarks, *namesakes(built.source)):
        warn("model options", remark)
    fit = _fit_of(spectra, built, options.stat)
    adapter = SpectralAdapter(Target(fit), built.chosen)
    with adapter.working():
        minimum, sought = move_to_best_fit(adapter, adapter.problem(), options.search)
        if options.refine:
            minimum = refine_fit(fit, usual_optimisers(), minimum.parameters)
        if minimum.failure:
            cause = f"the fit did not converge. {minimum.message}"
            raise ValueError(Message(cause, remedies.START_NEARER))
        yield Best(adapter, built, Reached(minimum, sought))


def _fit_of(spectra: Sequence[DataPHA], built: Built, stat: str) -> Fit:
    sources = [built.source, *(built.source * factor for factor in built.factors)]
    models = [data.get_full_response()(each) for data, each in zip(spectra, sources, strict=True)]
    if built.factors:
        return Fit(DataSimulFit("", spectra), SimulFitModel("", models), STATS[stat]())
    return Fit(spectra[0], models[0], STATS[stat]())
