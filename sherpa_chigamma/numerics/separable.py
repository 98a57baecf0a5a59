"""The parameters in which a model is linear."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .derivatives import Difference, sensitivities
from .problem import Function, Parameters, norm

_ADDITIVE = 1e-6  # relative: two changes whose sum misses their joint change by less just add


class Linear(NamedTuple):
    """The numbers of the linear parameters.

    The model is linear in all the `amplitudes` at once. It is linear in each of the `factors` too,
    but they multiply an amplitude.
    """

    amplitudes: list[int]
    factors: list[int]


def linear_parameters(model: Function, at: Parameters) -> Linear:
    """Find the linear parameters of a model, whose values are in units of σ."""
    with np.errstate(all="ignore"):
        centre = model(at.values)
    effects = enumerate(sensitivities(model, at, centre))
    long_steps = {k: each.local for k, each in effects if each.is_linear and each.local}

    def multiply(first: Difference, second: Difference) -> bool:
        both = np.where(first.points[1] != at.values, first.points[1], second.points[1])
        miss = model(both) - centre - first.changes[1] - second.changes[1]
        return not norm(miss) <= _ADDITIVE * (first.size + second.size)

    products = [
        {j, k} for j, k in combinations(long_steps, 2) if multiply(long_steps[j], long_steps[k])
    ]

    # Of two that multiply, the amplitude is the one that reaches more bins, or else that has
    # fewer partners: in c (a + b), a and b are the amplitudes.
    def rank(k: int) -> tuple[int, int]:
        return -int(np.count_nonzero(long_steps[k].slope)), sum(k in pair for pair in products)

    amplitudes: list[int] = []
    for k in sorted(long_steps, key=rank):
        if not any({j, k} in products for j in amplitudes):
            amplitudes.append(k)
    return Linear(sorted(amplitudes), [k for k in long_steps if k not in amplitudes])
