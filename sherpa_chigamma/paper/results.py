"""The fits of a run, and the paper's summary of them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
from astropy.table import Table

from .._version import __version__
from ..core.types import FloatArray
from .design import SLOPE, TABLES, TOTALS, Part, Settings, robust

FORMAT = 1


class Cell(NamedTuple):
    """One statistic at one total: robust means and deviations of fitted over true values."""

    slope_ratio: float
    slope_sd: float
    total_ratio: float
    total_sd: float
    fits: int
    failed: int


@dataclass(frozen=True)
class Results:
    """Every fit of a run.

    Attributes
    ----------
    fits : dict
        For (table, statistic, total), a row of slope, total and slope error for each spectrum.
    observed : dict
        For each total, the counts that each spectrum really holds.
    """

    settings: Settings
    fits: dict[tuple[int, str, int], FloatArray]
    observed: dict[int, FloatArray]

    @classmethod
    def of_parts(cls, settings: Settings, done: Mapping[Part, FloatArray]) -> Self:
        """Join the parts, in the order of their spectra."""
        fits, observed = {}, {}
        ordered = sorted(done, key=lambda part: part.first)
        for total in TOTALS:
            for table in settings.tables:
                chosen = [part for part in ordered if (part.table, part.total) == (table, total)]
                joined = np.concatenate([done[part] for part in chosen], axis=1)
                for name, rows in zip(TABLES[table].statistics, joined, strict=True):
                    fits[table, name, total] = rows
            observed[total] = np.concatenate([part.spectra().sum(axis=1) for part in chosen])
        return cls(settings, fits, observed)

    def has(self, *tables: int) -> bool:
        """Whether the run made all of these tables."""
        return set(tables) <= set(self.settings.tables)

    def good(self, table: int, statistic: str, total: int) -> FloatArray:
        """The rows of the fits that did not fail."""
        rows = self.fits[table, statistic, total]
        return rows[np.isfinite(rows[:, 0])]

    def cell(self, table: int, statistic: str, total: int) -> Cell:
        """One entry of one of the paper's tables."""
        rows, size = self.good(table, statistic, total), self.settings.spectra
        return Cell(
            *robust(rows[:, 0] / SLOPE), *robust(rows[:, 1] / total), size, size - len(rows)
        )

    def column(self, table: int, statistic: str, name: str) -> FloatArray:
        """One field of `Cell`, at every total."""
        return np.array([getattr(self.cell(table, statistic, each), name) for each in TOTALS])

    def failures(self) -> tuple[int, int]:
        """The number of fits that failed, and of all fits."""
        slopes = [rows[:, 0] for rows in self.fits.values()]
        return sum(int(np.isnan(each).sum()) for each in slopes), sum(map(len, slopes))

    def as_table(self) -> Table:
        """The contents of ``results.ecsv``."""
        rows = [
            (number, table.method, table.free, name, total, *self.cell(number, name, total))
            for number, table in TABLES.items()
            if self.has(number)
            for name in table.statistics
            for total in TOTALS
        ]
        names = ("table", "method", "free", "statistic", "total", *Cell._fields)
        meta = {"format": FORMAT, "sherpa_chigamma": __version__, **asdict(self.settings)}
        return Table(rows=rows, names=names, meta=meta | {"tables": list(self.settings.tables)})
