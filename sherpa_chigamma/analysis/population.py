"""What a sample of sources is like: the public `population`, and its result."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from ..core.messages import Message
from ..core.types import FloatArray
from ..core.warning import listed, warn
from ..inference.estimates import Estimate, Estimates
from ..inference.intervals import chance_of, level_of
from ..inference.marginal import Marginal, marginal_of
from ..inference.sample import Sample, edges_of, pooled_quantiles
from ..inference.sample_estimates import Ends, Profiles, posterior_quantiles, prior_width
from .adapter import Adapter

if TYPE_CHECKING:
    from collections.abc import Mapping

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .figures import Labels

FEWEST_SOURCES = 3

_BY_DECADES = re.compile(r"(?i)n_?h\w*|kt\w*|tin|temp\w*")  # columns and temperatures
_SEEN = 9.0  # of Δ, and 2 more for each shape: noise alone seldom gains so much
_POOR, _UNLIKELY = 0.01, 1e-3  # p-values, of one source and of the sample
_NO_COLUMN = 1e15  # 1e22 / cm²: so large a one was meant in another unit
_NEGLIGIBLE = 1e-3  # of a source's likelihood
_ONE_SIGMA = 0.158655
AS_GIVEN = "The sample is taken as it is given: how it was selected is not modelled."
_NOTHING = Message("The sources say nothing of it.", kind="no value")


class Member(NamedTuple):
    """A source of a sample, with the name that messages call it by."""

    name: str
    marginal: Marginal


def marginal_in(adapter: Adapter, of: Any) -> Marginal:
    """What one fit says of its shapes, of which `of` is the first. The fit does not move."""
    with adapter.working():
        first, *others = dict.fromkeys(adapter.numbers_in_each(of))
        problem = adapter.problem()
        if others:
            names = [problem.at.names[k] for k in (first, *others)]
            raise ValueError(f"Its data sets have {listed(names)}. Tie those, or fit each alone.")
        return marginal_of(problem, first)


def require_enough(sources: int) -> None:
    """Refuse a sample that is too small."""
    if sources < FEWEST_SOURCES:
        raise ValueError(
            f"Too few sources to tell a spread: it takes at least {FEWEST_SOURCES}, and the sample "
            f"has {sources}."
        )


def population_of(members: Sequence[Member], percent: float, log: bool | None) -> Population:
    """The result for these members. With `log` None, the parameter's name decides."""
    require_enough(len(members))
    marginals = [_like(each, members[0]) for each in members]
    _warn_of_poor_fits(members)
    first = marginals[0]
    is_log = bool(_BY_DECADES.fullmatch(_own_name(first.names[0])) if log is None else log)
    places = [_places(each, is_log) for each in members]
    edges = [edges_of(marginals, axis) for axis in range(1, len(first.names))]
    sample = Sample(marginals, [None, *edges], places)
    profiles = Profiles(sample, percent)
    gain = sample.without_sources(profiles.best) - profiles.best.statistic
    mean = spread = Ends()
    if is_seen := gain > _SEEN + 2 * len(first.names):
        mean, spread = profiles.mean_and_spread()
    name = _common_name(marginals, 0)
    if math.isnan(mean.lower) and math.isnan(mean.upper):
        mean = spread = Ends()
        warn(
            "sample says nothing",
            f"The sources say nothing of {name}, so its mean and its spread are open.",
            "" if is_seen else "They are not detected, even all together.",
        )

    label, unit = (f"log10 {name}", "") if is_log else (name, first.units[0])
    width = prior_width(mean, spread, percent)
    heights = sample.likelihoods(profiles.best)
    estimates = []
    for member, x, own in zip(members, places, heights, strict=True):
        estimate = _member(x, own, mean.value, width, percent, is_log)
        estimates.append(replace(estimate, name=member.name, unit=first.units[0]))
    return Population(
        mean=_estimate(mean, f"mean of {label}", unit, percent),
        spread=_estimate(spread, f"spread of {label}", unit, percent),
        members=tuple(estimates),
        log=is_log,
        name=name,
        _marginals=tuple(marginals) if is_seen else (),
        _places=tuple(places),
        _units=first.units,
        _first_name=first.names[0],
        _names=tuple(_common_name(marginals, axis) for axis in range(len(first.names))),
    )


def _warn_of_poor_fits(members: Sequence[Member]) -> None:
    """If there are more than chance gives, or one is far worse."""
    pvalues = np.array([each.marginal.pvalue for each in members])
    poor = [members[k].name for k in np.argsort(pvalues) if pvalues[k] < _POOR]
    are_many = special.bdtrc(len(poor) - 1, len(members), 2 * _POOR) < _UNLIKELY
    if are_many or (pvalues < _UNLIKELY / len(members)).any():
        warn(
            "poor fits",
            f"The model may not describe {len(poor)} of the sources, whose p-values are below "
            f"{_POOR:g}: {listed(poor)}. Fit those alone, and look at their residuals.",
        )


def _own_name(name: str) -> str:
    return name.rpartition(".")[2]


def _common_name(marginals: Sequence[Marginal], axis: int) -> str:
    """A shape's full name if all the sources agree in it, and otherwise its own."""
    first, *others = dict.fromkeys(each.names[axis] for each in marginals)
    return _own_name(first) if others else first


def _like(member: Member, first: Member) -> Marginal:
    """A member's likelihood, with its shapes in the order of the first one's; or an error."""
    ours, theirs = member.marginal, first.marginal
    own, wanted = ([_own_name(x).lower() for x in each.names] for each in (ours, theirs))
    if own != wanted and own[:1] + own[:0:-1] == wanted:
        ours = ours.reordered([0, *range(len(own) - 1, 0, -1)])
    elif own != wanted:
        raise ValueError(
            f"The free shapes of {member.name} are {listed(ours.names)}, but those of {first.name} "
            f"are {listed(theirs.names)}. Give every source the same model."
        )
    for name, unit, other in zip(ours.names, ours.units, theirs.units, strict=True):
        if unit != other:
            raise ValueError(
                f"{name} is in {unit or 'no unit'} for {member.name}, but in {other or 'no unit'} "
                f"for {first.name}. Give all the sources the same units."
            )
    return ours


def _places(member: Member, is_log: bool) -> FloatArray:
    """The nodes of the first shape, on the scale on which it is normal."""
    nodes = member.marginal.nodes[0]
    if not is_log:
        return nodes
    is_positive = nodes > 0
    if member.marginal.shares(0)[is_positive].sum() < _NEGLIGIBLE:
        raise ValueError(
            f"{member.marginal.names[0]} is not positive in {member.name}, so it has no logarithm."
        )
    # Any nodes below 0 are put far below the others, where the normal gives them no weight.
    logarithms = np.log10(nodes[is_positive])
    return np.append(logarithms[0] - np.arange((~is_positive).sum(), 0, -1), logarithms)


def _estimate(ends: Ends, name: str, unit: str, percent: float) -> Estimate:
    error = (ends.upper - ends.lower) / (2 * math.sqrt(level_of(percent)))
    note = _NOTHING if math.isnan(ends.value) else ""
    return Estimate(ends.value, error, *ends[1:], note, name, unit, percent, (ends[1:],))


def _member(
    places: FloatArray, heights: FloatArray, mean: float, width: float, percent: float, is_log: bool
) -> Estimate:
    if not math.isfinite(width):
        note = Message("The sample is too loosely known to serve as a prior.", kind="no value")
        return Estimate(note=note, percent=percent, parts=((math.nan, math.nan),))
    tail = chance_of(percent)
    levels = 0.5, tail, 1 - tail, _ONE_SIGMA, 1 - _ONE_SIGMA
    found = posterior_quantiles(places, heights, mean, width, levels)
    value, lower, upper, below, above = (10**found if is_log else found).tolist()
    error = (above - below) / 2
    return Estimate(value, error, lower, upper, percent=percent, parts=((lower, upper),))


@dataclass(frozen=True, repr=False, eq=False)
class Population:
    """How a parameter is distributed over a sample.

    Attributes
    ----------
    mean, spread : Estimate
        Of the normal that the true values are drawn from. A spread that may be 0 has a limit.
    members : tuple of Estimate
        Each source's value with the sample as its prior: the median, and the central interval.
    log : bool
        Whether `mean` and `spread` are of the logarithm to base 10. The `members` never are.
    name : str
        Of the parameter.
    """

    mean: Estimate
    spread: Estimate
    members: tuple[Estimate, ...]
    log: bool
    name: str
    _marginals: tuple[Marginal, ...] = ()
    _places: tuple[FloatArray, ...] = ()
    _names: tuple[str, ...] = ()
    _units: tuple[str, ...] = ()
    _first_name: str = ""

    def fraction(self, name: Any, lo: float | None = None, hi: float | None = None) -> Estimate:
        """The share of the sources in which a shape lies in a range, such as the absorbed ones.

        Parameters
        ----------
        name : str or Parameter
            Any free shape, such as ``"nH"``. It gets a free histogram, and is not taken as normal.
        lo, hi : float or Quantity, optional
            In the parameter's own unit, and never logarithms. Either may be left out.

        Returns
        -------
        Estimate
            A share that may be 0 has no lower end, and one that may be 1 no upper end.
        """
        axis = self._axis_of(name)
        low, high = _checked_range(lo, hi, self._units[axis])
        cuts = [each for each in (low, high) if math.isfinite(each)]
        words = f"from {low:g} to {high:g}"
        if len(cuts) == 1:
            words = f"above {low:g}" if math.isfinite(low) else f"below {high:g}"
        percent, ends = self.mean.percent or 0.0, Ends()
        if marginals := self._marginals:
            own = edges_of(marginals, axis, cuts)
            edges = [edges_of(marginals, k) if k else None for k in range(len(self._names))]
            edges[axis] = own
            middles = (own[:-1] + own[1:]) / 2
            profiles = Profiles(Sample(marginals, edges, self._places), percent)
            ends = profiles.share(max(axis - 1, 0), (low < middles) & (middles < high))
        if math.isnan(ends.lower) and math.isnan(ends.upper):
            ends = Ends()
        return _estimate(ends, f"share with {self._names[axis]} {words}", "", percent)

    def _axis_of(self, name: Any) -> int:
        given = str(getattr(name, "fullname", getattr(name, "name", name)))
        for wanted, short in ((given, False), (_own_name(given), True)):
            names = [(_own_name(x) if short else x).lower() for x in self._names]
            if names.count(wanted.lower()) == 1:
                return names.index(wanted.lower())
        raise ValueError(f"{given} is not one of the free shapes: {', '.join(self._names)}.")

    def plot(self, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Plot each source alone and with the sample as its prior, over the mean and the spread.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new pyplot figure.
        labels : dict, optional
            Your own labels, for the parameter by its name and for ``"x"`` and ``"y"``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures import Labels, drawing_on

        own = Labels(labels)
        with drawing_on(ax) as (figure, axes):
            self._draw(axes, own, has_title=ax is None)
        return figure

    def _draw(self, axes: Axes, labels: Labels, has_title: bool = True) -> None:
        from .figures import as_text
        from .sample_plots import draw_population

        percent = self.mean.percent or 0.0
        levels = [0.5, chance_of(percent), 1 - chance_of(percent)]
        alone = np.full((len(self.members), 3), np.nan)
        for k, each in enumerate(self._marginals):
            alone[k] = pooled_quantiles(each.nodes[:1], [each.shares(0)], levels)
        normal = self.mean.value + self.spread.value * np.array([0, -1, 1])
        texts = (
            labels.of("x", "Sources, in order"),
            labels.of("y", *labels.of_quantities([self._first_name], [self.members[0].unit])),
            as_text(f"{len(self.members)} sources, with {percent:g}% intervals")
            if has_title
            else None,
        )
        draw_population(
            axes, self.members, alone, 10**normal if self.log else normal, self.log, texts
        )

    def _table(self) -> Estimates:
        return Estimates({each.name: each for each in (self.mean, self.spread)})

    def __repr__(self) -> str:
        return f"A sample of {len(self.members)} sources\n{self._table()!r}\n{AS_GIVEN}"

    def _repr_html_(self) -> str:
        table = self._table()._repr_html_()
        return f"<p>A sample of {len(self.members)} sources</p>{table}<p>{AS_GIVEN}</p>"


def _checked_range(lo: Any, hi: Any, unit: str) -> tuple[float, float]:
    is_a_column = unit.startswith("10^22")
    own = "1e22 / cm2" if is_a_column else unit
    lo, hi = (each.to_value(own) if hasattr(each, "to_value") else each for each in (lo, hi))
    low, high = -math.inf if lo is None else lo, math.inf if hi is None else hi
    if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real)):
        raise TypeError(f"lo and hi must be numbers or None, and not {lo!r} and {hi!r}.")
    if not (float(low) < float(high) and (math.isfinite(low) or math.isfinite(high))):
        raise ValueError(f"The range needs lo below hi, and one finite end. It is {lo} to {hi}.")
    if is_a_column and any(_NO_COLUMN < float(each) < math.inf for each in (low, high)):
        raise ValueError("A column density is in units of 1e22 / cm2, so for 1e22 give 1.")
    return float(low), float(high)
