"""The simulation behind Figures 1 to 3: many Poisson deviates at each true mean."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..core.arrays import weighted_mean
from ..core.statistics import MEANS, STATISTICS
from ..core.types import FloatArray
from ..inference.moments import Expectation, moments
from .design import Settings

MUS = np.logspace(-3, 3, 25)

#: Each statistic, with the mean that serves as its fitted constant.
CONSTANTS = {"pearson": "pearson", "neyman": "neyman", "gamma": "gamma", "lambda": "pearson"}


@dataclass(frozen=True)
class Deviates:
    """What the deviates give, by the name of the mean or statistic, at each of `MUS`."""

    means: dict[str, FloatArray]
    gamma_error: FloatArray
    reduced: dict[str, FloatArray]
    variance: dict[str, FloatArray]
    variance_error: dict[str, FloatArray]


def simulate(settings: Settings) -> Deviates:
    """Draw how many deviates take each value, which loses nothing and saves drawing each."""
    size = settings.deviates
    means = {name: np.empty(MUS.size) for name in MEANS}
    reduced, variance, variance_error = (
        {name: np.empty(MUS.size) for name in CONSTANTS} for _ in range(3)
    )
    gamma_error = moments(Expectation.of_counts(MUS)).constant_error / np.sqrt(size)
    for i, mu in enumerate(MUS):
        counts = np.arange(np.ceil(mu + 10 * np.sqrt(mu) + 20))  # no deviate would lie beyond
        chances = stats.poisson.pmf(counts, mu)
        rng = np.random.default_rng([settings.seed, 0, i])
        tally = rng.multinomial(size, chances / chances.sum())
        for name in MEANS:
            means[name][i] = weighted_mean(counts, method=name, weights=tally)
        for name, constant in CONSTANTS.items():
            terms = STATISTICS[name].terms(counts, np.full(counts.size, means[constant][i]))
            reduced[name][i] = tally @ terms / (size - 1)
            deviations = np.square(terms - tally @ terms / size)
            variance[name][i] = tally @ deviations / (size - 1)
            variance_error[name][i] = (
                np.sqrt(tally @ np.square(deviations - variance[name][i])) / size
            )
    return Deviates(means, gamma_error, reduced, variance, variance_error)
