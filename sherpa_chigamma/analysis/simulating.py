"""Run the simulations of a test, on any workers."""

import numbers
from collections.abc import Callable

import numpy as np

from ..core.ranges import MOST_SIMULATIONS
from ..core.types import FloatArray
from ..core.warning import warn
from ..parallel import Workers, spread
from .simulated import Significance

#: Gives Δ, or NaN, for a seed and the numbers of some simulations.
Simulate = Callable[[tuple[int, range]], FloatArray]

_SHARE = 20  # simulations in one task
_MANY_FAILED = 0.01
_MISSED = 0.2  # of 1 + Δ: a search that falls shorter than this has missed a valley


def checked_simulations(simulations: int) -> int:
    """Their number, or an error."""
    is_whole = isinstance(simulations, numbers.Real) and simulations % 1 == 0
    if not (is_whole and 1 <= simulations <= MOST_SIMULATIONS):
        raise ValueError(
            f"simulations must be a whole number from 1 to {MOST_SIMULATIONS:,}, "
            f"and not {simulations!r}."
        )
    return int(simulations)


def seed_of(rng: np.random.Generator | int | None) -> int:
    """The seed that the argument ``rng`` stands for."""
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if rng is None or (isinstance(rng, numbers.Integral) and rng >= 0):
        return int(rng or 0)
    raise TypeError(f"rng must be a numpy.random.Generator or a seed of 0 or more, not {rng!r}.")


def test_by(
    simulate: Simulate,
    name: str,
    delta: float,
    simulations: int,
    seed: int,
    pool: Workers,
    label: str | None,
) -> Significance:
    """Set the data's Δ against simulations, which are counted under a `label`."""
    starts = range(0, simulations, _SHARE)
    tasks = [(seed, range(first, min(first + _SHARE, simulations))) for first in starts]
    done = dict(spread(simulate, tasks, pool, label))
    deltas = np.concatenate([done[i] for i in range(len(tasks))])
    result = Significance._of(name, delta, deltas, seed)
    if result.failed > _MANY_FAILED * simulations:
        warn(
            "failed simulations",
            f"{result.failed} simulations could not be fitted, which makes the p-value too "
            "large. Give the tested component's parameters bounds, or hold some of them fixed.",
        )
    return result


def warn_if_missed(shortfall: float, delta: float) -> None:
    """Warn if the test's own search of the data ended so far above their lowest minimum."""
    if shortfall > _MISSED * (1 + delta):
        warn(
            "test missed a minimum",
            f"The best fit is lower by {shortfall:.3g} than the end of the search that each "
            "simulation gets. The test uses that search, so it may miss what is real. Narrow the "
            "bounds of the parameters, or freeze some.",
        )
