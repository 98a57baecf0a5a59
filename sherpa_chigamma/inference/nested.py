"""Δ between a fit without a component and one with it, found in one way for any counts.

The data and every simulation go through the same three steps, which is what makes a p-value true:

1. Fit the *null* model, in which the tested parameter is 0.
2. Score the component at each node of a bank, by the gain that one linear step would bring with the
   null's parameters free. One matrix product does that for all nodes. On few counts a score
   overrates a single photon, so the statistic itself is then taken at the best of them.
3. Refit all the parameters from the best few.

Several components are added one after the other, each by the last two steps.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..core.types import FloatArray
from ..numerics.derivatives import jacobian_of, sensitivities
from ..numerics.nodes import is_idle
from ..numerics.problem import Function, Parameters, norm
from ..numerics.refit import FREE, Refits, Trial
from ..numerics.separable import Separable
from ..numerics.slopes import Slopes
from ..numerics.templates import Template, TooManyTemplates, TooNarrow, templates
from .terms import Terms

_ROUNDING = 1e-9  # of the model: a smaller change is no template
_DISTINCT = 1e-4  # of a template's square: if the null's parameters leave less, they can mimic it
_LINEAR = 1e-5  # relative: the most by which half an amplitude may miss half its template
_RUNG = 3.0  # from one strength to the next, for a parameter that is not linear
_MOST_RUNGS = 12
_SATURATED = 1.02  # a rung whose templates have grown less adds nothing
_SCORED = 100  # the best scores, among which peaks are sought
_ALIKE = 0.7  # the cosine between two templates of one peak
_MOST_PEAKS = 8
_MOST_REFITS = 3
_RIVAL = 0.8  # of the best peak's gain: a refit may raise another above it
_SHARES = np.array([1.0, 0.4])  # of the linear step, at which the statistic is taken
_TOLERANCE = 3e-3  # of each refit
_POLISHED = 1e-11  # of the null fit that is simulated, so that its start changes no drawn count


class Component(NamedTuple):
    """What is absent while parameter number `k` is 0.

    `searched` are its parameters that then have no effect, with any line's energy last. `strength`
    is a value of the parameter at which the component is felt.
    """

    k: int
    searched: tuple[int, ...]
    strength: float


@dataclass(frozen=True)
class Hypothesis:
    """That all the `components` are absent. `null` is the best fit if they are."""

    null: Parameters
    components: tuple[Component, ...]

    def with_the_first(self, number: int) -> Parameters:
        """The null's parameters, with those held that only the later components have."""
        present, absent = self.components[:number], self.components[number:]
        held = {j for each in absent for j in (each.k, *each.searched)}
        return self.null.holding_numbers(held - {j for each in present for j in each.searched})


class Outcome(NamedTuple):
    """Δ, the parameters with the component, and whether both fits converged."""

    delta: float
    values: FloatArray
    converged: bool


def without_effect(
    terms: Terms, predict: Function, null: Parameters, zeros: Collection[int]
) -> list[int]:
    """The other parameters that change nothing, anywhere in their range, while the `zeros` are 0.

    The shape of an amplitude that merely came out as 0 is none of them, so none may be 0 here.
    """
    in_sigma = terms.in_sigma(predict)
    at = null.holding_numbers(zeros)
    effects = sensitivities(in_sigma, at, in_sigma(at.values))
    moved = at.values.copy()
    for j, each in enumerate(effects):
        if each.is_linear and each.one_sigma:
            moved[j] = each.one_sigma.points[1][j]
    others = (j for j in range(moved.size) if j not in zeros)
    return [j for j in others if is_idle(in_sigma, null, moved, j)]


def felt_strength(terms: Terms, predict: Function, null: Parameters, k: int) -> float:
    """A value of parameter number `k` that changes the model by about 1σ, if any does."""
    in_sigma = terms.in_sigma(predict)
    others = [j for j in range(null.values.size) if j != k]
    effect = sensitivities(in_sigma, null.holding_numbers(others), in_sigma(null.values))[k]
    step = effect.one_sigma.step if effect.one_sigma else 1.0
    side = 1.0 if null.upper[k] > null.values[k] else -1.0
    return float(np.clip(side * step, null.lower[k], null.upper[k]))


class NestedFits:
    """The fits of a hypothesis, for any counts in the bins of `terms`."""

    def __init__(self, terms: Terms, predict: Function, hypothesis: Hypothesis) -> None:
        scale = terms.per_sigma
        without = hypothesis.with_the_first(0)
        self._null = Slopes(Separable(predict, scale, without))
        (polished,) = Refits(self._null, terms.misfit, _POLISHED)([Trial(without.values)])
        without = without.at(polished.values)
        hypothesis = replace(hypothesis, null=hypothesis.null.at(without.values))
        self._start = without.values
        self.null_model = predict(without.values)
        effects = sensitivities(terms.in_sigma(predict), without, scale * self.null_model)
        jacobian = jacobian_of(effects, scale.size) / scale[:, None]

        self._stages: list[tuple[_Places, Slopes]] = []
        values = without.values.copy()
        for number, each in enumerate(hypothesis.components, start=1):
            places = _Places(predict, scale, hypothesis.null, each, jacobian)
            own = [each.k, *each.searched]
            values[own] = places.plainest.values[own]
            at = hypothesis.with_the_first(number).at(values)
            self._stages.append((places, Slopes(Separable(predict, scale, at))))

    def fit(self, terms: Terms) -> Outcome:
        """The fits to these counts, without the components and with them."""
        misfit = terms.misfit
        (null,) = Refits(self._null, misfit, _TOLERANCE)([Trial(self._start)])
        best = Outcome(0.0, null.values, null.has_arrived)
        for number, (places, slopes) in enumerate(self._stages):
            (model,) = slopes.separable.model(best.values[None])
            refits = Refits(slopes, misfit, _TOLERANCE)
            starts = places.starts(terms, best.values, model)
            if places.held_at_first:
                trials = [Trial(each, FREE.holding(places.held_at_first, each)) for each in starts]
                starts = [each.values for each in refits(trials)]
            if number:  # it may share its place with one that has been found
                starts.append(best.values)
            ends = []
            for each in refits(list(map(Trial, starts))):
                delta = terms.unit * (null.statistic - each.statistic)
                ends.append(Outcome(delta, each.values, each.has_arrived))
            best = _best_of(ends, best)
        return best


def _best_of(ends: list[Outcome], before: Outcome) -> Outcome:
    """The lowest of some refits, or the fit `before` them. It has failed if the lowest has."""
    if not ends:
        return before
    lowest = max(ends, key=lambda each: np.nan_to_num(each.delta, nan=-np.inf))
    converged = before.converged and lowest.converged and math.isfinite(lowest.delta)
    return (lowest if lowest.delta > before.delta else before)._replace(converged=converged)


class _Places:
    """Where one component may lie. `jacobian` is that of the `null` model."""

    def __init__(
        self,
        predict: Function,
        scale: FloatArray,
        null: Parameters,
        component: Component,
        jacobian: FloatArray,
    ) -> None:
        self._null, self._component, self._jacobian = null, component, jacobian
        null_model = predict(null.values)

        def template(values: FloatArray) -> FloatArray:
            change = predict(values) - null_model
            if norm(change) <= _ROUNDING * norm(null_model):
                return np.zeros(change.size)
            return scale * change

        try:
            self._nodes, self._thinnest = _bank(template, null, component)
        except TooManyTemplates:
            names = ", ".join(null.names[each] for each in component.searched)
            raise ValueError(
                f"There are too many places to search in {names}. Freeze one, or narrow its bounds."
            ) from None
        except TooNarrow as error:
            raise ValueError(
                f"{null.names[error.k]} cannot be searched: the component reaches a bin only at "
                "exact values of it. Freeze it, or use a narrow Gaussian."
            ) from None
        if not self._nodes:
            way_out = " at any place that was tried. Freeze its place" * bool(component.searched)
            name = null.names[component.k]
            raise ValueError(f"{name} has no effect on the fitted bins{way_out}.")
        self._units = np.array([each.unit for each in self._nodes])
        self._templates = self._units / scale
        self._squares = np.square(self._templates)
        #: A thick absorber takes so much that it would go again, unless the rest make room first.
        self.held_at_first = () if self._thinnest is None else (component.k, *component.searched)
        self.plainest = min(self._nodes, key=lambda node: abs(math.log(node.length)))

    def starts(self, terms: Terms, null: FloatArray, model: FloatArray) -> list[FloatArray]:
        """A fit's parameters, `null`, with the component added at each of its best few places."""
        weights = terms.information(model)
        excess = terms.data.values - model
        lengths = self._squares @ weights

        # How the null's parameters would move to make room for each template.
        weighted = weights[:, None] * self._jacobian
        overlaps = self._templates @ weighted
        moves = overlaps @ np.linalg.pinv(self._jacobian.T @ weighted, hermitian=True)
        left = np.maximum(lengths - (overlaps * moves).sum(axis=1), _DISTINCT * lengths)
        pulls = self._templates @ (weights * excess) - moves @ (excess @ weighted)
        scores = np.where(self._is_allowed(pulls), np.square(pulls) / left, 0.0)

        peaks = self._peaks(scores)
        if len(peaks) > 1:
            steps = self._templates[peaks] - moves[peaks] @ self._jacobian.T
            steps *= (pulls / left)[peaks, None]
            trials = model + _SHARES[:, None, None] * steps
            statistics = terms.by_bin(trials) @ terms.weights
            gains = terms.statval(model) - statistics.min(axis=0)
            order = np.argsort(-gains, kind="stable")[:_MOST_REFITS]
            least = min(_RIVAL * gains.max(), gains.max())
            peaks = [peaks[i] for i in order if gains[i] >= least]
        # An amplitude starts where it would fit with the null held, which keeps the model positive.
        sizes = pulls / (lengths if self._thinnest is None else left)
        return [self._with_component(null, i, sizes[i]) for i in peaks]

    def _is_allowed(self, pulls: FloatArray) -> FloatArray:
        """Whether the bounds let the parameter go the way that the counts pull each template."""
        null, k = self._null, self._component.k
        is_two_sided = null.lower[k] < null.values[k] < null.upper[k]
        return np.asarray((pulls > 0) | is_two_sided)

    def _peaks(self, scores: FloatArray) -> list[int]:
        """The nodes of the best scores, without any that is like a better one."""
        rest = np.argsort(-scores, kind="stable")[:_SCORED]
        rest = rest[scores[rest] > 0]
        peaks: list[int] = []
        while rest.size and len(peaks) < _MOST_PEAKS:
            peaks.append(int(rest[0]))
            rest = rest[self._units[rest] @ self._units[rest[0]] < _ALIKE]
        return peaks

    def _with_component(self, null: FloatArray, number: int, size: float) -> FloatArray:
        """The null's parameters, with the template of a node added `size` times."""
        node = self._nodes[number]
        k, searched = self._component.k, list(self._component.searched)
        values = null.copy()
        values[searched] = node.values[searched]
        strength = node.values[k]
        factor = size / node.length
        if self._thinnest not in (None, strength):  # a template there holds only nearby
            factor = min(factor, _RUNG / 2)
        values[k] = factor * strength
        return self._null.clip(values)


def _bank(
    template: Function, null: Parameters, component: Component
) -> tuple[list[Template], float | None]:
    """The nodes; and, unless the model is linear in the tested parameter, their least strength.

    A thick absorber has another shape than a thin one, so it gets nodes at a ladder of strengths.
    """
    k, searched, strength = component

    def at(values: FloatArray, strength: float) -> Parameters:
        values = values.copy()
        values[k] = strength
        return null.at(values)

    def nodes_at(strength: float) -> list[Template]:
        return templates(template, at(null.values, strength), searched)

    nodes = nodes_at(strength)
    if not nodes:
        return nodes, None
    longest = max(nodes, key=attrgetter("length"))
    halved = template(at(longest.values, strength / 2).values)
    if norm(2 * halved / longest.length - longest.unit) < _LINEAR:
        return nodes, None

    for _ in range(_MOST_RUNGS):  # down to where the component is barely felt anywhere
        if norm(template(at(longest.values, strength).values)) < _RUNG / 2:
            break
        strength /= _RUNG
    rungs = [nodes_at(strength)]
    bound = null.upper[k] if strength > 0 else null.lower[k]
    while len(rungs) < _MOST_RUNGS and abs(strength) * _RUNG ** len(rungs) <= abs(bound):
        rung = nodes_at(strength * _RUNG ** len(rungs))
        if _longest(rung) < _SATURATED * _longest(rungs[-1]):
            break
        rungs.append(rung)
    return [node for rung in rungs for node in rung], strength


def _longest(nodes: list[Template]) -> float:
    return max((each.length for each in nodes), default=0.0)
