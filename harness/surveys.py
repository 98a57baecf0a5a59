"""Samples of absorbed power laws whose truth is known, and epochs of one of them."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special
from sherpa.astro.data import DataPHA
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import SimulFitModel

import sherpa_chigamma as cg
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.ogip.load import EXAMPLE

MEAN = 1.9  # of the photon index
SCALE = 0.2  # of the background
#: The share, the mean and the spread of log10 nH, for each kind of column density.
COLUMNS = {1: [(1.0, -0.3, 0.4)], 2: [(0.6, -1.3, 0.3), (0.4, 0.7, 0.3)]}


class Survey(NamedTuple):
    """`background` is in counts in the source region."""

    kinds: int = 1
    background: float = 0.0
    spread: float = 0.3
    counts: tuple = (10, 300)

    def __str__(self):
        return "kinds{}-background{}-spread{}-counts{}to{}".format(*self[:3], *self.counts)

    @property
    def absorbed(self):
        """The share of column densities above 1e22."""
        return sum(share * special.ndtr(mean / width) for share, mean, width in COLUMNS[self.kinds])

    def draw(self, rng):
        """One source's fit, at its default values, and its true photon index."""
        kinds = COLUMNS[self.kinds]
        _, mean, width = kinds[rng.choice(len(kinds), p=[each[0] for each in kinds])]
        column, index = 10 ** rng.normal(mean, width), rng.normal(MEAN, self.spread)
        counts = np.exp(rng.uniform(*np.log(self.counts)))
        data, source = spectrum(rng, column, index, counts, self.background), model()
        return Fit(data, data.get_full_response()(source), cg.Chi2Lambda()), index


def model():
    return parse("tbabs*powlaw1d")


@functools.cache
def _template():
    cg.add_xspec_models(abund="angr")
    data, source = cg.read_spectrum(EXAMPLE), model()
    data.ungroup()
    data.notice(0.5, 7)
    return data, source, data.get_full_response()(source)


def spectrum(rng, column, index, counts, background=0.0):
    """One on 3C 273's response that expects so many counts at 0.5-7 keV."""
    like, source, folded = _template()
    source.thawedpars = column, index, 1.0
    shape = like.eval_model(folded)
    level = np.full(like.size, background / like.mask.sum())
    drawn = rng.poisson(counts * shape / shape[like.mask].sum() + level)
    data = DataPHA("source", like.channel, drawn, exposure=like.exposure, backscal=SCALE)
    data.set_response(*like.get_response())
    if background:
        off = rng.poisson(level / SCALE)
        data.set_background(DataPHA("off", like.channel, off, exposure=like.exposure, backscal=1))
        data.subtract()
    data.units = "energy"
    data.notice(0.5, 7)
    return data


def joint_fit(spectra, source):
    """One source for them all."""
    models = [each.get_full_response()(source) for each in spectra]
    return Fit(DataSimulFit("", spectra), SimulFitModel("", models), cg.Chi2Lambda())
