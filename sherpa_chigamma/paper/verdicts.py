"""Rules that set a figure of the paper's beside ours, and judge it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .design import SPECTRA

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"

_SIGMAS = 3.0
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


def equal(text: str, paper: str, ours: float, error: float, spectra: int) -> Claim:
    """A number that the paper prints. Its own run had Monte Carlo error too, and was rounded."""
    digits = len(paper.partition(".")[2])
    allowed = _SIGMAS * error * np.sqrt(1 + spectra / SPECTRA) + 0.5 * 10.0**-digits
    miss = abs(ours - float(paper))
    verdict = AGREES if miss <= allowed else DIFFERS if miss > allowed else UNDECIDED
    return Claim(text, paper, f"{ours:.{digits + 1}f}", f"{error:.{digits + 1}f}", verdict)


def at_most(text: str, paper: str, ours: float, limit: float, error: float = 0.0) -> Claim:
    """A quantity that should not pass `limit`. Too near to tell is undecided."""
    margin = _SIGMAS * error
    verdict = AGREES if ours + margin <= limit else DIFFERS if ours - margin > limit else UNDECIDED
    return Claim(text, paper, f"{ours:.3g}", f"{error:.2g}" if error else "none", verdict)
