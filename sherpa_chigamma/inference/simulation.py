"""Draw new counts for the bins of a fit, in the source region and in its backgrounds.

The bins stay as they are, with their groups and their scales. A counted background is drawn about
its estimated level, so that each simulation has to estimate that level anew.
"""

from dataclasses import replace

import numpy as np

from ..core.bins import Bins, make_bins
from ..core.statistics import Background, Modelled
from ..core.types import FloatArray
from .background import background_level
from .terms import Terms


class Simulator:
    """Counts like those of `terms`, whose bins are in order, if `model` were the truth."""

    def __init__(self, terms: Terms, model: FloatArray) -> None:
        self._terms = terms
        self._parts = list(map(_Part, terms.parts, terms.shares(model)))

    def draw(self, rng: np.random.Generator) -> Terms:
        """The same statistic, on new counts."""
        return replace(self._terms, parts=[each.draw(rng) for each in self._parts])


class _Part:
    """One data set."""

    def __init__(self, bins: Bins, model: FloatArray) -> None:
        self._bins = bins
        self._levels = [
            background_level(scaled, scale, bins.width)
            for scaled, scale in zip(bins.background, bins.scale, strict=True)
        ]
        self._mean = model + bins.known + sum(self._levels)

    def draw(self, rng: np.random.Generator) -> Bins:
        bins = self._bins
        mean = self._mean
        modelled = []
        if bins.known.any() or bins.systematic.any():
            # A Gaussian error is a modelled background's where there is one, and else the source's.
            error = rng.normal(0.0, bins.systematic)
            is_modelled = bins.known != 0
            modelled.append(Modelled(bins.known + error * is_modelled, bins.systematic**2))
            mean = mean + error * ~is_modelled
        counts = rng.poisson(np.maximum(mean, 0.0)).astype(np.float64)
        backgrounds = [
            Background(rng.poisson(level / scale).astype(np.float64), scale)
            for level, scale in zip(self._levels, bins.scale, strict=True)
        ]
        drawn = make_bins(counts, backgrounds, position=bins.position, modelled=modelled)
        return replace(drawn, width=bins.width)
