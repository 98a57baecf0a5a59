"""Rules that set a figure of the paper's beside ours, and judge it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .design import SPECTRA

AGREES, DIFFERS, UNDECIDED, NO_VERDICT = "agrees", "differs", "undecided", "no verdict"

SIGMAS = 3.0
FEWEST_SPECTRA = 30  # with fewer, the Monte Carlo errors are themselves too uncertain

_SHARP = 0.1  # a test must be able to see a figure that is wrong by this share
_RESAMPLES = 200


class Claim(NamedTuple):
    """A statement of the paper's, and what we find."""

    text: str
    paper: str
    ours: str
    error: str
    verdict: str


def bootstrap(measure: Callable[[FloatArray], float], rows: FloatArray) -> tuple[float, float]:
    """A measure of `rows`, and its Monte Carlo error."""
    if len(rows) < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    again = [measure(rows[rng.integers(len(rows), size=len(rows))]) for _ in range(_RESAMPLES)]
    return float(measure(rows)), float(np.std(again))


def equal(
    text: str, paper: str, ours: float, error: float, spectra: int, scale: float | None = None
) -> Claim:
    """A number that the paper prints. Its own run had Monte Carlo error too, and was rounded.

    To agree, the noise must be small beside `scale`, which by default is the number itself.
    """
    digits = len(paper.partition(".")[2])
    noise = SIGMAS * error * np.sqrt(1 + spectra / SPECTRA)
    miss, allowed = abs(ours - float(paper)), noise + 0.5 * 10.0**-digits
    sharp = noise <= _SHARP * (scale or abs(float(paper)))
    verdict = DIFFERS if miss > allowed else AGREES if miss <= allowed and sharp else UNDECIDED
    return Claim(text, paper, f"{ours:.{digits + 1}f}", f"{error:.{digits + 1}f}", verdict)


def at_most(text: str, paper: str, ours: float, limit: float, error: float = 0.0) -> Claim:
    """A quantity that should not pass `limit`. Too near to tell is undecided."""
    margin = SIGMAS * error
    verdict = AGREES if ours + margin <= limit else DIFFERS if ours - margin > limit else UNDECIDED
    return about(text, paper, ours, error)._replace(verdict=verdict)


def about(text: str, paper: str, ours: float, error: float = 0.0) -> Claim:
    """A claim that names no limit. Any margin would be our own, so it gets no verdict."""
    return Claim(text, paper, f"{ours:.3g}", f"{error:.2g}" if error else "none", NO_VERDICT)
