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
    adapter, built = adapter_for(spectra, options)
    with adapter.working():
        minimum, sought = move_to_best_fit(adapter, adapter.problem(), options.search)
        if options.refine:
            minimum = refine_fit(adapter.fit, usual_optimisers(), minimum.parameters)
        if minimum.failure:
            cause = f"the fit did not converge. {minimum.message}"
            raise ValueError(Message(cause, remedies.START_NEARER))
        yield Best(adapter, built, Reached(minimum, sought))


def adapter_for(
    spectra: Sequence[DataPHA], options: FitOptions, reference: int = 0
) -> tuple[SpectralAdapter, Built]:
    """The same fit at its starting values. Any factors go to all but the `reference` spectrum."""
    built = build_model(options, len(spectra))
    for remark in (*built.remarks, *namesakes(built.source)):
        warn("model options", remark)
    sources = list(built.sources)
    scaled = (k for k in range(len(spectra)) if k != reference)
    for k, factor in zip(scaled, built.factors, strict=False):
        sources[k] = sources[k] * factor
    models = [data.get_full_response()(each) for data, each in zip(spectra, sources, strict=True)]
    stat = STATS[options.stat]()
    if len(spectra) > 1:
        fit = Fit(DataSimulFit("", spectra), SimulFitModel("", models), stat)
    else:
        fit = Fit(spectra[0], models[0], stat)
    return SpectralAdapter(Target(fit), built.chosen), built
