"""Find the parameters in which a model is linear, from what they do to it."""

from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from .derivatives import Difference, Sensitivity, sensitivities
from .problem import Function, Parameters, norm

_ADDITIVE = 1e-6  # relative: two changes whose sum misses their joint change by less just add


class Linear(NamedTuple):
    """The numbers of the linear parameters.

    The model is linear in all the `amplitudes` at once. It is linear in each of the `factors` too,
    but they multiply an amplitude. `steps` has a long step for each amplitude. `scales` are the
    factors on the whole model of the bins that they reach, as those of a joint fit are.
    `has_idle` says that some parameter has no effect.
    """

    amplitudes: list[int]
    factors: list[int]
    steps: list[float]
    scales: list[int]
    has_idle: bool = False


def linear_parameters(model: Function, at: Parameters) -> Linear:
    """Find the linear parameters of a model, whose values are in units of σ."""
    centre, effects = _effects(model, at)
    # One that is 0 hides the bins that its partners reach, so it is moved off.
    if zeros := {
        k: x.one_sigma
        for k, x in effects.items()
        if x.is_linear and x.one_sigma and not at.values[k]
    }:
        values = at.values.copy()
        values[list(zeros)] = [each.points[1][k] for k, each in zeros.items()]
        at = at.at(values)
        centre, effects = _effects(model, at)
    long_steps = {k: each.local for k, each in effects.items() if each.is_linear and each.local}

    partners = _partners(model, at, centre, long_steps)

    # Of two that multiply, the amplitude is the one that reaches more bins, or else that has
    # fewer partners: in c (a + b), a and b are the amplitudes.
    def rank(k: int) -> tuple[int, int]:
        return -int(np.count_nonzero(long_steps[k].slope)), len(partners[k])

    amplitudes: list[int] = []
    for k in sorted(long_steps, key=rank):
        if partners[k].isdisjoint(amplitudes):
            amplitudes.append(k)
    amplitudes.sort()
    factors = [k for k in long_steps if k not in amplitudes]

    def is_a_scale(k: int) -> bool:
        slope = long_steps[k].slope
        return norm((centre - at.values[k] * slope)[slope != 0]) <= _ADDITIVE * norm(centre)

    steps = [long_steps[k].step for k in amplitudes]
    has_idle = not all(each.one_sigma for each in effects.values())
    return Linear(amplitudes, factors, steps, list(filter(is_a_scale, factors)), has_idle)


def _effects(model: Function, at: Parameters) -> tuple[FloatArray, dict[int, Sensitivity]]:
    """The model, and what each free parameter does to it."""
    with np.errstate(all="ignore"):
        centre = model(at.values)
    effects = enumerate(sensitivities(model, at, centre))
    return centre, {k: each for k, each in effects if not at.held[k]}


def _partners(
    model: Function, at: Parameters, centre: FloatArray, steps: dict[int, Difference]
) -> dict[int, set[int]]:
    """For each linear parameter, those that it multiplies.

    Two that reach no bin in common hardly ever do, and a joint fit has very many such pairs. So
    they are tried in one group, and singly only if that shows a product.
    """

    def multiplies(k: int, group: list[int]) -> bool:
        values = at.values.copy()
        values[group] = [steps[j].points[1][j] for j in group]
        theirs = model(values.copy()) - centre if group[1:] else steps[group[0]].changes[1]
        values[k] = steps[k].points[1][k]
        miss = model(values) - centre - steps[k].changes[1] - theirs
        return not norm(miss) <= _ADDITIVE * (steps[k].size + max(steps[j].size for j in group))

    reaches = {k: int.from_bytes(np.packbits(each.slope != 0)) for k, each in steps.items()}
    partners: dict[int, set[int]] = {k: set() for k in steps}
    for k in steps:
        later = [j for j in steps if j > k]
        apart = [j for j in later if not reaches[j] & reaches[k]]
        if apart[1:] and not multiplies(k, apart):
            later = sorted(set(later) - set(apart))
        for j in later:
            if multiplies(k, [j]):
                partners[k].add(j)
                partners[j].add(k)
    return partners
