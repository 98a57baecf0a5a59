"""All that is reported of a fit at its minimum, from one search for its intervals."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.bins import Bins
from ..core.messages import Message
from ..inference.detection import detection
from ..inference.errors import linear_covariance
from ..inference.estimates import Estimate
from ..inference.estimators import GAMMA, LAMBDA
from ..inference.intervals import Quantity, chance_of
from ..inference.problem import Problem
from ..inference.quantities import parameter_quantities
from ..inference.results import why_no_error
from .adapter import Adapter
from .fitting import Reached, judged
from .intervals import Estimated, estimated

#: σ. Below this a source is not clearly there, and a symmetric error misleads.
DETECTED = 3.0
_PERCENT = 90.0  # if no intervals are asked for


@dataclass(frozen=True)
class Summary:
    """The numbers of a fit. The defaults are those of one that failed.

    Attributes
    ----------
    parameters, derived : tuple of Estimate
        The free parameters, and the functions of them that were asked for.
    no_error, notes : dict
        Why each parameter that has no error has none; and the notes on each interval.
    gains : dict
        For χ²_γ, the share by which χ²_λ would shrink each parameter's error.
    is_detected : bool or None
        Whether the source is, at the level of one end of the intervals, or of a 90% one.
    are_clear : tuple of bool
        For each data set, whether its net counts stand clear of 0.
    """

    statval: float = np.nan
    dof: int | None = None
    pvalue: float = np.nan
    pooled: bool = False
    aic: float = np.nan
    parameters: tuple[Estimate, ...] = ()
    derived: tuple[Estimate, ...] = ()
    no_error: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    gains: dict[str, float] = field(default_factory=dict)
    is_detected: bool | None = None
    are_clear: tuple[bool, ...] = ()

    def estimate(self, name: str) -> Estimate:
        """A parameter or a derived quantity. One that was not estimated has no numbers."""
        found = (each for each in (*self.parameters, *self.derived) if each.name == name)
        return next(found, Estimate(name=name))


def summarise(
    adapter: Adapter,
    reached: Reached,
    derived: Sequence[Quantity],
    percent: float | None,
    only: Collection[str] | None = None,
) -> Summary:
    """Estimate the parameters and the `derived` quantities, with the warnings of `best_fit`.

    With `only`, just the quantities of those names get intervals.
    """
    problem = adapter.problem()
    parameters = parameter_quantities(problem)
    result = estimated(adapter.move, problem, [*parameters, *derived], percent, only)
    has_intervals = all(result.estimates[each.name].percent for each in parameters)
    test = judged(adapter, reached, result.solution, result.errors, has_intervals)
    causes = {each.name: why_no_error(result.errors, each.name) for each in parameters}
    own = {each.name: each.note for each in parameters if percent}
    own |= {each.name: each.note for each in derived if each.name == "luminosity"}
    notes = {name: Message(own.get(name, ""), *i.notes) for name, i in result.intervals.items()}
    return Summary(
        statval=test.statval,
        dof=result.solution.model.size - len(parameters),
        pvalue=test.pvalue,
        pooled=test.pooled,
        aic=test.aic,
        parameters=tuple(result.estimates[each.name] for each in parameters),
        derived=tuple(result.estimates[each.name] for each in derived),
        no_error={name: cause for name, cause in causes.items() if cause},
        notes={name: each for name, each in notes.items() if each},
        gains=_gains_by_lambda(result),
        is_detected=_is_detected(problem) if result.is_detected is None else result.is_detected,
        are_clear=tuple(map(_is_clear, result.solution.terms.parts)),
    )


def _gains_by_lambda(result: Estimated) -> dict[str, float]:
    terms = result.solution.terms
    if terms.estimator is not GAMMA or (terms.weights != terms.own_weights).any():
        return {}
    by_lambda = replace(result.solution, terms=replace(terms, estimator=LAMBDA))
    tighter = np.diag(linear_covariance(by_lambda, is_calibrated=False))
    variances = np.diag(linear_covariance(result.solution, is_calibrated=True))
    ratios = np.nan_to_num(np.sqrt(tighter / variances), nan=1.0)
    return dict(zip(result.errors.parnames, (1 - ratios).tolist(), strict=True))


def _is_detected(problem: Problem) -> bool:
    problem = problem.for_far_searches()
    return detection(problem, chance_of(_PERCENT)).is_detected


def _is_clear(bins: Bins) -> bool:
    """For the noise of both the source and the background."""
    net = bins.net.sum()
    return bool(net > DETECTED * np.sqrt(max(net, 0.0) + LAMBDA.floor(bins).sum()))
