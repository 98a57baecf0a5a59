"""A power law integrated over bins: the paper's equations 30 to 32."""

import numpy as np

from .types import FloatArray


class PowerLawBins:
    """Bins with positive edges, over which x^−α can be integrated at any slope."""

    def __init__(self, lower: FloatArray, upper: FloatArray) -> None:
        self._log_lower = np.log(lower)
        self._log_width = np.log1p((upper - lower) / lower)

    def integrals(self, alpha: float) -> FloatArray:
        """∫ x^−α dx over each bin. With expm1 it keeps its digits as α nears 1."""
        rise = 1.0 - float(alpha)
        if rise == 0:
            return self._log_width
        rises: FloatArray = np.exp(rise * self._log_lower) * np.expm1(rise * self._log_width)
        return rises / rise

    def many_counts(self, totals: FloatArray, alphas: FloatArray) -> FloatArray:
        """A row of `counts` for each total and slope."""
        return np.array([self.counts(*each) for each in zip(totals, alphas, strict=True)])

    def counts(self, total: float, alpha: float) -> FloatArray:
        """The counts in each bin, if all the bins together hold `total`."""
        integrals = self.integrals(alpha)
        return integrals * (total / float(np.add.reduce(integrals)))
