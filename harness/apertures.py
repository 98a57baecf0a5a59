"""Every likely count in two regions, for the exact rates of `band_counts`."""

import functools
from itertools import product

import numpy as np
from scipy import stats
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_delta_rmf

import sherpa_chigamma as cg

LEVELS = 0.05, 0.01, 0.0027


def spectrum(on, off=None, scale=1.0):
    """Channels of 1 keV from 1 keV up, with a background at this scale."""
    channels = np.arange(1.0, len(on) + 1)
    data = DataPHA("on", channels, np.array(on, dtype=float), exposure=100, backscal=scale)
    data.set_rmf(create_delta_rmf(channels, channels + 1, e_min=channels, e_max=channels + 1))
    if off is not None:
        counts = np.array(off, dtype=float)
        data.set_background(DataPHA("off", channels, counts, exposure=100, backscal=1.0))
    return data


@functools.cache
def counted(on, off, scale):
    result = cg.band_counts(1, 2, spectrum([on, 0], [off, 0], scale))
    return result.pvalue, result.net.lower, result.net.upper


def outcomes(source, background, scale):
    """The chance of each pair of counts, and its p-value and ends."""
    regions = stats.poisson(source + background), stats.poisson(background / scale)
    on, off = (np.arange(each.ppf(1e-5), each.isf(1e-5) + 1) for each in regions)
    chances = np.outer(regions[0].pmf(on), regions[1].pmf(off)).ravel()
    return chances / chances.sum(), *np.transpose([counted(*n, scale) for n in product(on, off)])


def false_detections(background, scale):
    chances, pvalues, _, _ = outcomes(0, background, scale)
    return [chances @ (pvalues <= level) for level in LEVELS]


def net_coverage(source, background, scale):
    """The share of the intervals that hold the truth, and of their ends that are open."""
    chances, _, lower, upper = outcomes(source, background, scale)
    return chances @ ~((lower > source) | (upper < source)), chances @ np.isnan(lower) / 2
