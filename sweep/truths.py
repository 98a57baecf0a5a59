"""Repeat a few cases on new counts from a known truth, and judge how often each thing happens.

A check against another engine cannot see a fault that both share, or a rate. This can.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from harness import truths
from sherpa_chigamma.parallel import spread, workers

TRUTHS = (
    truths.OnAFloor("decay", 0.0, "astropy"),
    truths.OnAFloor("peak", 0.02, "Sherpa"),
    truths.OnAFloor("peak", 0.3, "astropy"),
    truths.Spectrum("powlaw1d", counts=100),
    truths.Spectrum("powlaw1d", counts=0),
    truths.OnTheSky(counts=100),
    truths.OnTheSky(counts=0),
    truths.Sample(steady=False),
    truths.Sample(steady=True),
)
#: The least and the most share of each event.
ALLOWED = {
    "an error covers": (0.62, 0.76),
    "an interval covers": (0.86, 0.96),
    "p is below 0.05": (0.0, 0.07),
    "p is below 0.5": (0.35, 0.6),
    "nothing is called something": (0.0, 0.07),
    "something is called nothing": (0.0, 0.01),
}
CHANCE = 1e-3  # that a rate which is just allowed fails the sweep


class Rate(NamedTuple):
    """How often an event happened in the `fits`. Each fit gives the share of its parameters."""

    event: str
    framework: str
    share: float
    fits: int

    @property
    def is_off(self):
        least, most = ALLOWED[self.event]
        times = self.share * self.fits
        too_few = stats.binom.cdf(np.ceil(times), self.fits, least)
        too_many = stats.binom.sf(np.floor(times) - 1, self.fits, most)
        return min(too_few, too_many) < CHANCE

    def __str__(self):
        return f"in {self.framework}, {self.event} in {self.share:.0%} of {self.fits} fits"


def rates(seed, repeats, jobs):
    tasks = [(truth, seed, number) for truth in TRUTHS for number in range(repeats)]
    shares = {}
    with workers(jobs) as pool:
        for position, outcome in spread(truths.repeat, tasks, pool, "Repeating"):
            for event, flags in _events(outcome).items():
                if len(flags):
                    key = event, tasks[position][0].framework
                    shares.setdefault(key, []).append(np.mean(flags))
    return [Rate(*key, np.mean(each), len(each)) for key, each in sorted(shares.items())]


def _events(outcome):
    if outcome.is_blank:
        return {"nothing is called something": [outcome.has_lower_end]}
    events = {
        "an error covers": [abs(e.miss) <= e.error for e in outcome.values if e.error > 0],
        "an interval covers": outcome.covered,
    }
    if not np.isnan(outcome.pvalue):
        events |= {f"p is below {level}": [outcome.pvalue < level] for level in (0.05, 0.5)}
    if outcome.covered:
        events["something is called nothing"] = [not outcome.has_lower_end]
    return events
