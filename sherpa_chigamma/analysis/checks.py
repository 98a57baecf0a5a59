"""Warnings of whatever casts doubt on a fit, the same in both frameworks and in the command."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..core import remedies
from ..core.warning import warn
from ..inference.estimators import GAMMA, LAMBDA
from ..inference.goodness import goodness
from ..inference.problem import Problem
from ..inference.results import Goodness, ParameterErrors, size_in_words
from ..inference.solution import Solution
from ..numerics.convergence import Minimum
from .adapter import Adapter

_MANY_DATA_SETS = 100
_MOST_DERIVATIVES = 50_000_000
_POOR_FIT = 0.01  # p-value
_FEW_COUNTS = 100  # net: the calibration of χ²_γ starts here
_OVERSUBTRACTED = 3.0  # σ
_CLEAR_LINE = 5.0  # σ: noise gives no such line anywhere in a band


def before_the_fit(adapter: Adapter, problem: Problem) -> None:
    """Refuse what cannot be fitted, and warn of what should not be."""
    bins, free = problem.terms.weights.size, problem.at.values.size
    require_room(len(problem.terms.parts), bins, free)
    if bins < free:
        raise ValueError("there are fewer bins than free parameters. Group less, or freeze some.")
    adapter.check_before()


def require_room(data_sets: int, bins: int, free: int) -> None:
    """Refuse a joint fit whose derivatives would take more than about 4 GB."""
    if data_sets > _MANY_DATA_SETS and bins * free > _MOST_DERIVATIVES:
        raise ValueError(
            f"this joint fit has {bins:,} bins and {free:,} free parameters, and their product may "
            f"be at most {_MOST_DERIVATIVES:,}. Group the spectra, freeze their factors, or fit "
            "fewer at once."
        )


def after_the_fit(adapter: Adapter, minimum: Minimum) -> set[str]:
    """Warn of parameters that may mean nothing, and give their names. The fit is at `minimum`."""
    explained = adapter.check_after()
    if not minimum.unidentifiable_at_bound:
        others = {
            kind: tuple(name for name in getattr(minimum, kind) if name not in explained)
            for kind in ("insensitive", "stepwise", "leading")
        }
        for doubt in replace(minimum, **others).doubts:  # type: ignore[arg-type]
            warn("doubtful parameter", doubt)
        explained |= {*minimum.insensitive, *minimum.diverging}
    return explained


def features_that_were_sought(
    problem: Problem, sought: Collection[int], errors: ParameterErrors, explained: Collection[str]
) -> None:
    """Warn of each weak line or peak that the search has placed, unless it is `explained`."""
    at, hints = problem.at, problem.hints
    for part in hints.components:
        places = [k for k in part.places if k in sought and at.names[k] not in explained]
        lines = [k for k in places if part.line is not None and k in hints.band]
        peaks = [k for k in places if k in hints.extents]
        heights = [k for k in part.amplitudes if k in sought and at.values[k]]
        if not heights or any(abs(at.values[k]) > _CLEAR_LINE * errors.errors[k] for k in heights):
            continue
        for k in lines:
            warn(
                "weak feature",
                f"{at.names[k]} was searched for over the whole band, and the line at "
                f"{at.values[k]:.3g} may be noise.",
                remedies.PLACE_OR_TEST,
            )
        if peaks:
            place = ", ".join(f"{at.names[k]} = {at.values[k]:.6g}" for k in peaks)
            warn(
                "weak feature",
                f"The peak at {place} was searched for over all the data, and may be noise. "
                f"Hold its place, or test {at.names[heights[0]]} with significance().",
            )


def warn_of_doubts(minimum: Minimum, advice: str, told: Collection[str] = ()) -> None:
    """Warn of a fit that is no minimum, and of doubtful parameters unless all were `told` of."""
    if minimum.failure:
        cause = f"The fit is not at its minimum, so this result is wrong. {minimum.failure}"
        warn("not at the minimum", cause, advice)
        return
    doubtful = {*minimum.insensitive, *minimum.stepwise, *minimum.diverging}
    if not minimum.unidentifiable_at_bound and not doubtful <= set(told):
        warn("doubtful parameter", minimum.message)


def test_unless_told(adapter: Adapter, solution: Solution) -> None:
    """Errors and intervals assume a good fit, so test one that `best_fit` has not."""
    has_freedom = solution.model.size > solution.basis.shape[1]
    if has_freedom and _key_of(solution) not in adapter.tested:
        tested(adapter, solution)


def _key_of(solution: Solution) -> float:
    return round(solution.terms.statval(solution.model), 1)


def tested(adapter: Adapter, solution: Solution) -> Goodness:
    """The test of fit, with a warning if the background or the model does not suit the counts."""
    for bins in solution.terms.parts:
        noise = np.sqrt(LAMBDA.floor(bins).sum())  # of the net counts, with no source
        if bins.net.sum() < -_OVERSUBTRACTED * noise:
            warn(
                "background too high",
                f"The net counts are {bins.net.sum():.0f} ± {noise:.0f}: the background is too "
                "high, and any limit too tight. Check its region, BACKSCAL and EXPOSURE.",
            )
    test = goodness(solution)
    size = size_in_words(test.pvalue, 2).removeprefix("= ")
    net = sum(bins.net.sum() for bins in solution.terms.parts)
    if test.pvalue < _POOR_FIT and solution.terms.estimator is GAMMA and net < _FEW_COUNTS:
        warn(
            "too few counts",
            f"χ²_γ is unreliable on as few as {max(net, 0):.0f} net counts, which may be why the "
            f"fit is poor (p-value {size}).",
            adapter.way_to_doubt_gamma,
        )
    elif test.pvalue < _POOR_FIT:
        warn(
            "poor fit",
            f"The model may not describe the data (p-value {size}), and the errors "
            "assume that it does.",
            adapter.way_to_a_better_fit(),
            pvalue=test.pvalue,
        )
    adapter.tested.add(_key_of(solution))  # only now, since a warning may be raised as an error
    return test
