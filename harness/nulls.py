"""Simulated spectra that lack the component that is tested."""

from typing import NamedTuple

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness.faint import CHANNELS, empty_spectrum
from sherpa_chigamma.jobs.expression import parse

BACKGROUNDS = {"none": (0, 1), "sparse": (0.1, 1), "strong": (1, 0.2)}  # its share, and its scale

MODELS = {
    "known line": "powlaw1d+normgauss1d",
    "free line": "powlaw1d+normgauss1d",
    "column": "tbabs*powlaw1d",
    "detection": "powlaw1d",
    "10 counts": "powlaw1d",
    "posterior": "powlaw1d",
}


class Case(NamedTuple):
    test: str
    counts: float
    background: str | float  # for a detection, its scale; and the counts are then the background's

    def __str__(self):
        return "-".join(map(str, self)).replace(" ", "_")


class Source:
    """A power law of slope 1.8 with no line and no column. For a detection there is no source."""

    def __init__(self, case):
        self.data, self.model = empty_spectrum(), parse(MODELS[case.test])
        self.fit = Fit(self.data, self.data.get_full_response()(self.model), cg.Chi2Lambda())
        named = {each.fullname: each for each in self.model.pars}
        amplitude = named["powlaw1d.ampl"]
        self.tested = named.get("normgauss1d.ampl") or named.get("tbabs.nH") or amplitude
        named["powlaw1d.gamma"].val = 1.8
        if "line" in case.test:
            named["normgauss1d.fwhm"].set(val=0.1, frozen=True)
            named["normgauss1d.pos"].set(val=2.5, frozen=case.test == "known line")
        if self.tested is not amplitude:
            self.tested.set(val=0, min=0)
        amplitude.val *= case.counts / self.data.eval_model_to_fit(self.fit.model).sum()
        self.truth = np.array(self.model.thawedpars)
        brightness = {"detection": 0, "10 counts": 10 / case.counts}.get(case.test, 1)
        self.mean = brightness * self.data.eval_model(self.fit.model)

        share, self.scale = BACKGROUNDS.get(case.background, (1, case.background))
        shape = 0.6 * self.data.eval_model(self.fit.model) / case.counts
        self.level = share * case.counts * (shape + 0.4 / self.data.mask.sum())
        if share:
            region = {"exposure": 1, "backscal": 1 / self.scale}
            other = DataPHA("background", self.data.channel, np.zeros(CHANNELS), **region)
            self.data.set_background(other)
            self.data.subtract()

    def draw(self, rng):
        self.data.counts = rng.poisson(self.mean + self.level)
        if self.data.subtracted:
            self.data.get_background().counts = rng.poisson(self.level / self.scale)
        self.model.thawedpars = self.truth
