"""Where the shapes of a model may lie, in those of its data sets that have no response."""

from dataclasses import replace
from functools import partial

import numpy as np
from sherpa.fit import Fit
from sherpa.models import Model, Parameter

from ..core.types import FloatArray
from ..inference.hints import Hints
from ..inference.plain_hints import Part, PlainData, plain_hints
from .datasets import has_response, members
from .parts import alike, components

_AXES = {"pos": 0, "linee": 0, "xpos": 0, "ypos": 1}  # of each place that is known by its name


def hints_without_responses(fit: Fit) -> Hints:
    """They come from what each component does, and from the names of Sherpa's own places."""
    numbers = {each: k for k, each in enumerate(fit.model.get_thawed_pars())}
    data_sets = []
    ends: dict[int, list[float]] = {}
    for data, model in members(fit.data, fit.model):
        if has_response(data):
            continue
        # Integrated data give the lower edges of each axis, and then the upper ones.
        grid = data.get_indep(True)
        axes = [np.concatenate(grid[k :: data.ndim]).astype(np.float64) for k in range(data.ndim)]
        parts = [_part(each, numbers) for each in components(model) if _takes_any_grid(each)]
        data_sets.append(PlainData(axes, parts))
        for each in model.get_thawed_pars():
            if (axis := _AXES.get(each.name.lower(), data.ndim)) < data.ndim:
                ends[numbers[each]] = [
                    *ends.get(numbers[each], ()),
                    axes[axis].min(),
                    axes[axis].max(),
                ]
    hints = plain_hints(data_sets)
    extents = {k: (min(each), max(each)) for k, each in ends.items()}
    return replace(hints, alike=alike(fit.model), extents=extents | dict(hints.extents))


def _takes_any_grid(part: Model) -> bool:
    """XSPEC's library can end the process at an energy that is negative."""
    return not any("xspec" in each.__module__ for each in type(part).__mro__)


def _part(component: Model, numbers: dict[Parameter, int]) -> Part:
    values = np.array([each.val for each in component.pars], dtype=np.float64)
    return Part(partial(_evaluated, component), values, [numbers.get(p) for p in component.pars])


def _evaluated(component: Model, values: FloatArray, points: FloatArray) -> FloatArray:
    return np.asarray(component.calc(values.tolist(), *points))
