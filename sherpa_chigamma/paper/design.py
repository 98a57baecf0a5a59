"""The paper's experiment: its spectra, its tables, and its way of summing them up."""

from dataclasses import dataclass

import numpy as np

from ..core.powerlaw import PowerLawBins
from ..core.types import FloatArray

SLOPE = 2.0
EDGES = np.linspace(0.095, 0.845, 16)  # keV
BINS = PowerLawBins(EDGES[:-1], EDGES[1:])
TOTALS = (25, 50, 75, 100, 150, 250, 500, 750, 1000, 2500, 5000, 10000)
FAINTEST = (100, 50, 25)  # the totals of the error analysis
SPECTRA = 10_000
QUICK_SPECTRA = 200
DEVIATES = 4_000_000

# The paper's crude starting values: a flat spectrum, with 1.3 times the counts observed.
START_SLOPE, START_FACTOR = 0.0, 1.3

#: Spectra in one part of the work. Each part has its own seed, so this is part of the format.
PART = 250


@dataclass(frozen=True)
class Table:
    """One of the paper's tables."""

    method: str
    free: int
    statistics: tuple[str, ...]

    @property
    def title(self) -> str:
        """The method and the free parameters, in words."""
        return (
            f"{METHOD_NAMES[self.method]}, {'slope and total' if self.free == 2 else 'slope'} free"
        )


METHOD_NAMES = {"powell": "Powell", "levmar": "Levenberg-Marquardt"}
_CHI2 = ("neyman", "pearson", "gamma")
TABLES = {
    1: Table("powell", 2, _CHI2),
    2: Table("levmar", 2, (*_CHI2, "pearson_reweighted")),
    3: Table("powell", 1, _CHI2),
    4: Table("levmar", 1, (*_CHI2, "pearson_reweighted")),
    5: Table("powell", 1, ("lambda", "cash")),
    6: Table("levmar", 1, ("lambda",)),
}


@dataclass(frozen=True)
class Settings:
    """All that the numbers of a run depend on."""

    spectra: int = SPECTRA
    seed: int = 1999
    framework: str = "sherpa"
    tables: tuple[int, ...] = tuple(TABLES)
    deviates: int = DEVIATES


@dataclass(frozen=True)
class Part:
    """A share of the fits of one table at one total."""

    framework: str
    seed: int
    table: int
    total: int
    first: int
    size: int

    def spectra(self) -> FloatArray:
        """The counts of this part's spectra. Every table fits the same ones."""
        rng = np.random.default_rng([self.seed, self.total, self.first])
        mean = BINS.counts(self.total, SLOPE)
        return rng.poisson(mean, (self.size, mean.size)).astype(np.float64)


def parts(settings: Settings) -> list[Part]:
    """The work of a run, cut into parts."""
    size = settings.spectra
    return [
        Part(settings.framework, settings.seed, table, total, first, min(PART, size - first))
        for first in range(0, size, PART)
        for total in TOTALS
        for table in settings.tables
    ]


def robust(values: FloatArray) -> tuple[float, float]:
    """The paper's robust mean and deviation, of values within two mean deviations of the mean."""
    if values.size == 0:
        return np.nan, np.nan
    distance = np.abs(values - values.mean())
    core = values[distance <= 2 * distance.mean()]
    return float(core.mean()), float(1.55 * core.std())
