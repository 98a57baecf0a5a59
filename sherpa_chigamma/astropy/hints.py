"""Where the shapes of an astropy model may lie, and which of its components are alike."""

from dataclasses import replace
from functools import partial
from itertools import chain

from astropy.modeling import Model
from astropy.modeling.models import Moffat1D, Moffat2D

from ..core.types import FloatArray
from ..inference.hints import Hints
from ..inference.plain_hints import Part, PlainData, plain_hints
from .components import leaves, on_the_datas_axes
from .integration import evaluate
from .last_fit import LastFit
from .members import Member

_Numbered = tuple[Model, FloatArray, list[int | None]]

# A Moffat becomes a Gaussian as α grows, but (1 + r²/γ²)^−α loses a digit for each decade of α.
_LARGEST_ALPHA = 1e8


def hints_of(last: LastFit) -> Hints:
    """In the units of the task. The search begins at the user's values: a fit may run off."""
    (task,) = last.tasks
    data_sets, numbered, chosen = [], [], set()
    for member, own in zip(task.members, task.numbers, strict=True):
        numbered.append(_numbered(member, own.tolist(), member.expand(last.start[own])))
        seen = on_the_datas_axes(member.model)
        parts = []
        for leaf, values, numbers in numbered[-1]:
            if any(leaf is each for each in seen) and not leaf.linear:
                parts.append(Part(partial(_evaluated, leaf), values, numbers))
            for name, value, k in zip(leaf.param_names, values, numbers, strict=True):
                if k is not None and value != getattr(leaf, name).default:
                    chosen.add(k)
        data_sets.append(PlainData(member.axes, parts))
    return replace(
        plain_hints(data_sets),
        alike=_alike(numbered),
        farthest=dict.fromkeys(_alphas(numbered), _LARGEST_ALPHA),
        chosen=chosen,
        start=last.start,
    )


def _numbered(member: Member, own: list[int], values: FloatArray) -> list[_Numbered]:
    """Each component, with its share of the values, and its numbers among the free parameters."""
    by_position = dict(zip(member.free, own, strict=True))
    found, first = [], 0
    for leaf in leaves(member.model):
        positions = range(first, first + len(leaf.param_names))
        found.append((leaf, values[positions], [by_position.get(each) for each in positions]))
        first = positions.stop
    return found


def _evaluated(leaf: Model, values: FloatArray, points: FloatArray) -> FloatArray:
    return evaluate(leaf, tuple(points), values)


def _alphas(members: list[list[_Numbered]]) -> list[int]:
    """The free power indices of the Moffat components."""
    found = []
    for leaf, _, numbers in chain.from_iterable(members):
        if isinstance(leaf, (Moffat1D, Moffat2D)):
            found.append(numbers[leaf.param_names.index("alpha")])
    return [k for k in found if k is not None]


def _alike(members: list[list[_Numbered]]) -> list[list[list[int]]]:
    """The components of each kind that have the same parameters free.

    Those that share a parameter across data sets can only be swapped together, so they are one.
    """
    components: list[tuple[list[object], list[int]]] = []
    for i, numbered in enumerate(members):
        for leaf, _, numbers in numbered:
            free = {
                name: k for name, k in zip(leaf.param_names, numbers, strict=True) if k is not None
            }
            kind, own = next((c for c in components if set(c[1]) & set(free.values())), ([], []))
            if free and not kind:
                components.append((kind, own))
            kind += [i, type(leaf), *free]
            own += [k for k in free.values() if k not in own]
    kinds: dict[tuple[object, ...], list[list[int]]] = {}
    for kind, own in components:
        kinds.setdefault((len(own), *kind), []).append(own)
    return [each for each in kinds.values() if len(each) > 1]
