"""The free parameters of a model, and their bounds.

A linked parameter has limits of its own, which Sherpa enforces by an error. Here they become bounds
on the free parameters that it is linked to. A limit on a function of several, such as a + b, is no
bound on any of them: the model is NaN beyond it, and `numerics.exchange` takes it as a `Limit`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from sherpa.models import Model, Parameter
from sherpa.utils.err import ParameterErr

from ..core.types import FloatArray
from ..numerics.exchange import Limit
from ..numerics.problem import Parameters
from .expressions import LARGEST, parameter_function
from .parts import components

_UNBOUNDED = 1e38  # Sherpa's largest value, however it was rounded in a saved script
_FIRST_STEP = 1e-3  # of a value, in the search for a limit
_HALVINGS = 64
_FAR = 1e12  # times a value: a limit that lies farther out stops nothing
_ELSEWHERE = 0.01  # of the other parameters: a limit that stays put when they move is a bound


def free_parameters(model: Model) -> Parameters:
    """The thawed parameters of a model, inside its limits. It must have some."""
    thawed = model.get_thawed_pars()
    if not thawed:
        raise ValueError("The model has no free parameters. Thaw one.")
    at = own_limits(model)
    lower = at.lower.copy()
    upper = at.upper.copy()
    for limit in _limits(model):
        for k in limit.numbers:
            lower[k] = _bound(limit, at.values, k, lower[k])
            upper[k] = _bound(limit, at.values, k, upper[k])
    return replace(at, lower=lower, upper=upper)


def shared_limits(model: Model) -> list[Limit]:
    """The limits of the parameters that are linked to several free ones."""
    return [each for each in _limits(model) if len(each.numbers) > 1]


def own_limits(model: Model) -> Parameters:
    """The thawed parameters with their own soft limits alone."""
    thawed = model.get_thawed_pars()
    values, lower, upper = (
        np.array([getattr(each, name) for each in thawed], dtype=np.float64)
        for name in ("val", "min", "max")
    )
    return Parameters(
        tuple(each.fullname for each in thawed),
        values,
        np.where(lower < -_UNBOUNDED, -np.inf, lower),
        np.where(upper > _UNBOUNDED, np.inf, upper),
    )


def within_sherpas_range(at: Parameters) -> Parameters:
    """The parameters with their infinite bounds put back to what Sherpa can hold."""
    lower, upper = np.clip([at.lower, at.upper], -LARGEST, LARGEST)
    return replace(at, lower=lower, upper=upper)


def _limits(model: Model) -> Iterator[Limit]:
    """Those of each linked parameter."""
    linked = [each for part in components(model) for each in part.pars if each.link is not None]
    free = {each: k for k, each in enumerate(model.get_thawed_pars())} if linked else {}
    for parameter in linked:
        numbers = sorted({free[each] for each in followed(parameter) if each in free})
        function = _of_an_array(parameter_function(parameter.link, free))
        yield Limit(parameter.fullname, function, numbers, parameter.min, parameter.max)


def followed(parameter: Parameter) -> Iterator[Parameter]:
    """A parameter, and all that its value depends on through links."""
    yield parameter
    for each in getattr(parameter, "parts", [] if parameter.link is None else [parameter.link]):
        yield from followed(each)


def _of_an_array(function: Callable[[list[float]], float]) -> Callable[[FloatArray], float]:
    @np.errstate(all="ignore")
    def of_an_array(values: FloatArray) -> float:
        try:
            return float(function(values.tolist()))
        except ParameterErr:  # it follows another linked parameter, which has left its own limits
            return math.nan

    return of_an_array


def _allows(limit: Limit, values: FloatArray) -> bool:
    return limit.least <= limit.function(values) <= limit.most


def _bound(limit: Limit, values: FloatArray, k: int, own: float) -> float:
    """The bound that a limit sets to parameter number `k`, on the side of its `own`."""
    others = [each for each in limit.numbers if each != k]
    if not others:
        return _farthest_allowed(limit, values, k, own)
    # It must hold wherever the others are, as 0 does for a ratio. At 0 they would hide it.
    found = []
    for shift in (_ELSEWHERE, -_ELSEWHERE, 2 * _ELSEWHERE, -2 * _ELSEWHERE):
        for j in others:
            moved = values.copy()
            moved[j] += shift * (abs(values[j]) or _FIRST_STEP)
            if _allows(limit, moved):
                found.append(_farthest_allowed(limit, moved, k, own))
    return found[0] if len(found) > 1 and len(set(found)) == 1 else own


def _farthest_allowed(limit: Limit, values: FloatArray, k: int, own: float) -> float:
    """Go toward a parameter's own bound in growing steps, and close in on the first refusal."""

    def allows(value: float) -> bool:
        moved = values.copy()
        moved[k] = value
        return _allows(limit, moved)

    allowed = start = float(values[k])
    size = abs(start) or 1.0
    step = _FIRST_STEP * size
    while allowed != own and step < _FAR * max(size, 1.0):
        trial = min(start + step, own) if own > start else max(start - step, own)
        if allowed * trial < 0:
            trial = 0.0  # so that a limit of 0 comes out exactly
        if not allows(trial):
            for _ in range(_HALVINGS):
                middle = (allowed + trial) / 2
                if allows(middle):
                    allowed = middle
                else:
                    trial = middle
            return allowed
        allowed = trial
        step *= 2
    return own
