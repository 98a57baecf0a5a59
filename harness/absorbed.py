"""Simulated spectra of an absorbed power law."""

from typing import NamedTuple

import numpy as np

from sherpa_chigamma.jobs.building import build_model
from sherpa_chigamma.jobs.options import FitOptions, Job
from sherpa_chigamma.ogip.load import EXAMPLE
from sherpa_chigamma.ogip.options import DataOptions

OPTIONS = FitOptions("tbabs*powlaw1d", stat="chi2lambda")
JOB = Job(str(EXAMPLE), ".", DataOptions((0.5, 7), ungroup=True), OPTIONS)


class Case(NamedTuple):
    counts: int
    column: float = 1.0  # 1e22 / cm²


class Source:
    """A power law of slope 1.8 on 3C 273's response, on 20 background counts."""

    def __init__(self, case):
        self.loaded = JOB.load()
        self.data, source = self.loaded.data, build_model(OPTIONS).source
        source.thawedpars, model = [case.column, 1.8, 1], self.data.get_full_response()(source)
        source.thawedpars = [
            case.column,
            1.8,
            case.counts / self.data.eval_model_to_fit(model).sum(),
        ]
        self.mean = self.data.eval_model(model)
        self.level = np.full(self.mean.size, 20 / self.loaded.used.channels)

    def draw(self, rng):
        self.data.counts = rng.poisson(self.mean + self.level)
        self.data.get_background().counts = rng.poisson(
            self.level / self.loaded.used.background_scale
        )
