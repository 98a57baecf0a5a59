"""What a model of the background gains over subtracting it with χ²_λ.

Usage: python -m benchmarks.background [--sims K]

A power law of 1,000 counts with a narrow line at 4 keV lies on 1,000 counts of a sky-shaped
background. With a model, both regions are fitted together by χ²_λ, which is then cstat.
"""

import argparse

import numpy as np
from scipy import stats

from benchmarks.common import markdown
from harness.files import chandra_response
from harness.simulation import BAND, coarse_response, half_range
from sherpa_chigamma.core.bins import make_bins
from sherpa_chigamma.core.statistics import Background
from sherpa_chigamma.inference.estimators import LAMBDA
from sherpa_chigamma.inference.terms import Terms
from sherpa_chigamma.numerics.problem import Parameters, by_rows
from sherpa_chigamma.numerics.refit import Refits, Trial
from sherpa_chigamma.numerics.separable import Separable
from sherpa_chigamma.numerics.slopes import Slopes

TRUTH = np.array([1.8, 1000.0, 40.0])  # the slope, and the counts of the continuum and of the line
BACKGROUND = 1000
KNOTS = 8


class Spectrum:
    def __init__(self):
        self.edges, matrix = coarse_response("3c273")
        rmf = chandra_response("3c273")[1]
        fitted = (rmf.e_max > BAND[0]) & (rmf.e_min < BAND[1])
        self.matrix, energies = matrix[fitted], np.log(rmf.e_min[fitted])
        self.line = self.shares(np.diff(stats.norm.cdf(self.edges, 4, 0.04)))
        self.level = BACKGROUND * (0.6 * self.power_law(2.2) + 0.4 / fitted.sum())
        knots = np.linspace(energies[0], energies[-1], KNOTS)
        hats = np.array([np.interp(energies, knots, row) for row in np.eye(KNOTS)])
        self.bases = {"a known shape": self.level[None], "a flexible model": hats * self.level}

    def shares(self, photons):
        counts = self.matrix @ photons
        return counts / counts.sum()

    def power_law(self, slope):
        return self.shares(np.diff(self.edges) * (self.edges[1:] + self.edges[:-1]) ** -slope)

    def source(self, values):
        return values[1] * self.power_law(values[0]) + values[2] * self.line

    def both_regions(self, basis, scale):
        def predict(values):
            level = values[3:] @ basis
            return np.append(self.source(values) + level, level / scale)

        return predict


def fitted(bins, predict, extra):
    """The source's three parameters. The background has `extra` factors, each 1 in truth."""
    ones = np.ones(bins.counts.size)
    terms, start = Terms(LAMBDA, [bins], ones, ones), np.append(TRUTH, np.ones(extra))
    lower = np.append([0, 0, -np.inf], np.zeros(extra))
    at = Parameters(("",) * start.size, start, lower, np.append(4, np.full(start.size - 1, np.inf)))
    slopes = Slopes(Separable(by_rows(predict), terms.per_sigma, at))
    (end,) = Refits(slopes, terms.misfit)([Trial(start)])
    return end.values[:3]


def gains(spectrum, scale, sims):
    rng = np.random.default_rng(0)
    results = {name: [] for name in ("subtracted", *spectrum.bases)}
    for _ in range(sims):
        counts = rng.poisson(spectrum.source(TRUTH) + spectrum.level).astype(float)
        other = rng.poisson(spectrum.level / scale).astype(float)
        net = make_bins(counts, [Background(other, np.full(other.size, scale))])
        results["subtracted"].append(fitted(net, spectrum.source, 0))
        both = make_bins(np.append(counts, other))
        for name, basis in spectrum.bases.items():
            results[name].append(fitted(both, spectrum.both_regions(basis, scale), len(basis)))
    scatter = half_range(results["subtracted"])
    for name in spectrum.bases:
        ratios = zip(
            ("Slope", "Amplitude", "Line"), scatter / half_range(results[name]), strict=True
        )
        yield {"Scale": f"{scale:g}", "The background's model": name} | dict(ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sims", type=int, default=2000)
    sims, spectrum = parser.parse_args().sims, Spectrum()
    with np.errstate(all="ignore"):
        print(markdown([row for scale in (0.1, 1, 5) for row in gains(spectrum, scale, sims)]))


if __name__ == "__main__":
    main()
