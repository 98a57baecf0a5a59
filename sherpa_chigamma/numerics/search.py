"""The search for the lowest minimum, which needs no starting values.

A model's amplitudes can be solved for, so only its shapes have to be sought (`separable`):

1. Refit all the parameters from the lowest points that differ, of those everywhere in the `bank`.
2. Do the same for each narrow feature, with the rest of the model at its best.

This is a multistart method (Rinnooy Kan & Timmer 1987, Math. Program. 39, 27). A model that is
known to have one valley needs only a *brief* search, for one start that lies on no plateau.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.types import FloatArray
from .bank import Bank
from .convergence import differs
from .nodes import with_each
from .plan import Plan
from .problem import Surface
from .refit import FREE, Point, Refits, Trial
from .separable import Separable
from .slopes import Slopes
from .twins import Twins, find_twins

_REFITS = 16
_FEATURE_REFITS = 6
_BRIEF_SHARES = (np.arange(8) + 0.5) / 8  # of a span
_RESCALINGS = np.array([0.25, 4.0])  # test_a_start_that_is_far_too_cold_is_left
_CLOSE = 1e-5  # of the statistic: the search ends so near that it needs no optimiser after it


class Found(NamedTuple):
    """The bottom of the valley that the start lies in, and that of the lowest valley.

    A brief search gives its best point as both.
    """

    own: FloatArray
    lowest: FloatArray


@np.errstate(all="ignore")  # a point may lie where the model is not finite
def search(surface: Surface, plan: Plan) -> Found:
    """Seek the lowest valley. Of two that are equally low, that is the start's own."""
    progress.tick("Searching for the lowest minimum")
    slopes = Slopes(Separable(surface.model, surface.scale, plan.start))
    bank = Bank(surface, slopes, plan, plan.held)
    refits = Refits(slopes, surface.misfit, _CLOSE)
    restraint = FREE.holding(plan.held, plan.start.values)

    rows = _brief_starts(bank, plan) if plan.is_brief else plan.start.values[None]
    given, *solved = refits.points(np.vstack([plan.start.values, bank.amplitudes.solved(rows)[0]]))
    (own,) = refits([Trial(min(given, *solved, key=attrgetter("statistic")).values, restraint)])

    def lowest(best: Point, starts: Sequence[FloatArray]) -> Point:
        rough = replace(restraint, ceiling=best.statistic)
        return _lowest(best, *refits([Trial(each, rough) for each in starts]))

    best = own
    if not plan.is_brief:
        best = lowest(best, bank.everywhere(plan.start.values).lowest(_REFITS))
        for feature in plan.features:
            best = lowest(best, bank.of_a_feature(best.values, feature).lowest(_FEATURE_REFITS))
    if not plan.is_brief or plan.held:
        own, best = refits([Trial(own.values), Trial(best.values)])
        # The start may be a minimum already, which holding a shape and solving again would lose.
        own = min(own, given, key=attrgetter("statistic"))
    return Found(*(_in_order(each.values, surface, plan) for each in (own, _lowest(own, best))))


def _brief_starts(bank: Bank, plan: Plan) -> FloatArray:
    """The start, and each shape through its span, or else a few times larger and smaller."""
    values, rows = plan.start.values, [plan.start.values[None]]
    for k in bank.shapes:
        nodes = plan.spans[k].at(_BRIEF_SHARES) if k in plan.spans else _RESCALINGS * values[k]
        rows.append(with_each(values, k, nodes))
    return np.concatenate(rows)


def _lowest(first: Point, *others: Point) -> Point:
    """The first, unless another is clearly lower."""
    lowest = min(first, first, *others, key=attrgetter("statistic"))
    return lowest if differs(lowest.statistic, first.statistic) else first


def _in_order(values: FloatArray, surface: Surface, plan: Plan) -> FloatArray:
    """Twins keep the order that they started in. Of equal ones, the first gets the lower value."""
    if not plan.alike:
        return values
    at = plan.start.at(values)
    for twins in find_twins(Separable(surface.model, surface.scale, at), plan.alike):
        telling = twins.numbers[:, twins.telling]
        if not set(twins.numbers.ravel().tolist()) & set(plan.held):
            order = np.lexsort((telling, plan.start.values[telling]))
            values = Twins(twins.numbers[order], twins.telling).in_order(values, at)
    return values
