"""A frozen record of one fit: the public `summary`, and its result."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from ..core.messages import Message, message_of
from ..core.warning import ChiGammaWarning, warn
from ..inference.estimates import Estimate, Estimates
from ..inference.quantities import checked_percent, parameter_quantities
from ..inference.results import Goodness, pvalue_in_words
from . import checks
from .adapter import Adapter
from .fitting import Reached, judged
from .intervals import estimated

_SAME_FIT = 0.1  # of the statistic


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """One fit, as a paper quotes it. No later change of the fit reaches it.

    Attributes
    ----------
    estimates : mapping
        An `Estimate` for each free parameter, and then for each one that was given in ``also``.
    frozen : mapping
        The value of each parameter that is frozen, or is tied to others.
    statistic : str
        "χ²_γ" or "χ²_λ".
    statval, dof, pvalue, aic
        As `goodness` has them, with the degrees of freedom.
    percent : float or None
        The level of the parameters' intervals, if they have any.
    warnings : tuple of str
        All that casts doubt on the fit.
    """

    estimates: Estimates
    frozen: Mapping[str, float]
    statistic: str
    statval: float
    dof: int
    pvalue: float
    aic: float
    percent: float | None
    warnings: tuple[str, ...]
    _held: tuple[Estimate, ...] = ()  # the frozen ones with their units, and a note if tied
    _free: int = 0

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates[name]

    def _lines(self) -> list[str]:
        lines = []
        for label, is_tied in (("Frozen", False), ("Tied", True)):
            held = [f"{x.name} = {x.value:.6g}" for x in self._held if bool(x.note) == is_tied]
            lines += [f"{label}: {', '.join(held)}"] * bool(held)
        text = f"{self.statistic} = {self.statval:.2f} with {self.dof} degrees of freedom"
        text += f"; {pvalue_in_words(self.pvalue, False)}"
        lines.append(text + f"; AIC = {self.aic:.2f}" * (self.statistic == "χ²_λ"))
        return lines + [f"Warning: {each}" for each in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([repr(self.estimates), *self._lines()])

    def _repr_html_(self) -> str:
        return self.estimates._repr_html_() + "".join(f"<p>{escape(x)}</p>" for x in self._lines())


def summary(adapter: Adapter, percent: float | None, also: object) -> Record:
    """The public function of that name."""
    others = _named(also)
    percent = None if percent is None else checked_percent(percent)
    if adapter.is_least_squares:
        percent = None
    with adapter.working():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ChiGammaWarning)
            found, test, dof = _judged(adapter, percent, list(others.values()))
        for each in caught:
            if isinstance(each.message, ChiGammaWarning):
                message = message_of(each.message)
                warn(message.kind, *message.parts, **message.fields)
        held = tuple(adapter.held())
    if taken := set(others) & set(found):
        raise ValueError(f"also has {taken.pop()}, which is a parameter and is there already.")
    ours = (each.message for each in caught if isinstance(each.message, ChiGammaWarning))
    return Record(
        estimates=Estimates({**found, **others}),
        frozen={each.name: each.value for each in held},
        statistic=test.statistic,
        statval=test.statval,
        dof=dof,
        pvalue=test.pvalue,
        aic=test.aic,
        percent=percent,
        warnings=tuple(dict.fromkeys(map(message_of, ours))),
        _held=held,
        _free=len(found),
    )


def _judged(
    adapter: Adapter, percent: float | None, others: list[Estimate]
) -> tuple[Estimates, Goodness, int]:
    """The parameters, the test of fit and the degrees of freedom, with every warning."""
    problem = adapter.problem()
    checks.before_the_fit(adapter, problem)
    result = estimated(adapter.move, problem, parameter_quantities(problem), percent)
    minimum = adapter.problem().check()
    if minimum.failure:
        checks.warn_of_doubts(minimum, adapter.way_to_the_minimum())
    with np.errstate(all="ignore"):
        before, after = map(problem.statistic, (problem.at.values, minimum.parameters.values))
    sentences = (each for other in others for each in Message(other.note).sentences)
    theirs = [each.fields["statistic"] for each in sentences if "statistic" in each.fields]
    if others and not all(abs(each - after) < _SAME_FIT for each in (before, *theirs)):
        warn(
            "estimates of another fit",
            "The estimates in also are of another fit, or this one has moved. Make them again.",
        )
    test = judged(adapter, Reached(minimum), result.solution, result.errors, percent is not None)
    return result.estimates, test, result.solution.model.size - problem.at.values.size


def _named(also: object) -> dict[str, Estimate]:
    """The argument `also`, by names."""
    if isinstance(also, Mapping):
        pairs = list(also.items())
    else:
        listed = also if isinstance(also, Iterable) and not isinstance(also, str) else [also]
        pairs = [(getattr(each, "name", ""), each) for each in listed]
    found: dict[str, Estimate] = {}
    for name, each in pairs:
        if not isinstance(each, Estimate):
            kind = type(each).__name__
            raise TypeError(f"also must hold estimates, such as flux() gives, and not a {kind}.")
        if not (name and isinstance(name, str)) or name in found:
            raise ValueError(
                "Each estimate in also needs a name of its own, but "
                + (f"two are called {name!r}." if name in found else "one has none.")
                + " Give a dict, as in {'soft flux': estimate}."
            )
        found[name] = each
    return found
