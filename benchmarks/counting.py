"""False detections and coverage of `band_counts` and `hardness`, and their speed.

Usage: python -m benchmarks.counting

The first two tables are sums over the outcomes, and so have no Monte Carlo error.
"""

import argparse
import functools
from itertools import product

import numpy as np

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown
from harness.apertures import LEVELS, false_detections, net_coverage, spectrum

SOURCES = 0, 1, 3, 5, 10, 30, 100
BACKGROUNDS = [(1, 0.1), (3, 1), (30, 2)]  # counts in the source region, and the scale
HARDNESSES = -0.8, 0.0, 0.5


def hardness_coverage(source, hardness, background, scale, spectra):
    rng = np.random.default_rng(0)
    means = source * np.array([1 - hardness, 1 + hardness]) / 2
    ends = []
    for _ in range(spectra):
        on, off = rng.poisson(means + background / 2), rng.poisson(background / 2 / scale, 2)
        result = cg.hardness((1, 2), (2, 3), spectrum(on, off, scale))
        ends.append((result.lower, result.upper))
    lower, upper = np.transpose(ends)
    return np.mean(~((lower > hardness) | (upper < hardness))), np.isnan(ends).mean()


def speed():
    rng = np.random.default_rng(0)
    for name, scale in (("one scale", 0.5), ("a scale for each", rng.uniform(0.4, 0.6, 4096))):
        data = spectrum(rng.poisson(250, 4096), rng.poisson(490, 4096), scale)
        (seconds,) = best_times(functools.partial(cg.band_counts, 1, 4097, data), repeat=3)
        print(f"A million counts in 4,096 channels, with {name}: {seconds:.2f} s")


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    cases = product((1, 3, 10, 30), (0.1, 0.5, 1, 2))
    highest = np.max([false_detections(*each) for each in cases], axis=0)
    print("The most false detections:", dict(zip(LEVELS, highest.round(5).tolist(), strict=True)))
    rows = []
    for source in SOURCES:
        net = np.array([net_coverage(source, *each) for each in BACKGROUNDS])
        cases = product(HARDNESSES, BACKGROUNDS)
        ratio = np.array([hardness_coverage(source, h, *each, 1000) for h, each in cases])
        row = {"Source counts": source}
        for name, (covered, is_open) in (("Net", 100 * net.T), ("Hardness", 100 * ratio.T)):
            row[f"{name}, covered"] = f"{covered.min():.1f}-{covered.max():.1f}"
            row[f"{name}, open ends"] = f"{is_open.min():.0f}-{is_open.max():.0f}"
        rows.append(row)
    print(markdown(rows))
    speed()


if __name__ == "__main__":
    main()
