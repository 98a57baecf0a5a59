"""Take apart the call of a joint fit, and check what its models share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.modeling import Model

from .arguments import Call
from .measured import Given


def calls_of(whole: Call) -> list[Call]:
    """One for each data set, from a call that has a list for each argument."""
    models = list(whole.model)
    if not models or not all(isinstance(each, Model) for each in models):
        raise TypeError("A joint fit needs a list of astropy models, one for each data set.")
    if any(len(each) > 1 for each in models):
        raise ValueError("A model set cannot be part of a joint fit. List its models one by one.")
    if whole.inplace and len(set(map(id, models))) < len(models):
        raise ValueError("With inplace=True each data set needs a model of its own. Copy it.")
    names = ("x", "counts") if len(whole.arrays) == 2 else ("x", "y", "counts")
    arrays = [
        _listed(each, name, len(models)) for each, name in zip(whole.arrays, names, strict=True)
    ]
    given = [_for_each(each, name, len(models)) for name, each in whole.given._asdict().items()]
    binned = _for_each(whole.binned, "binned", len(models))
    return [
        whole._replace(
            model=model,
            arrays=tuple(each[i] for each in arrays),
            given=Given(*(each[i] for each in given)),
            binned=binned[i],
        )
        for i, model in enumerate(models)
    ]


def _for_each(argument: Any, name: str, models: int) -> list[Any]:
    """None or one number serves all the data sets."""
    if not isinstance(argument, list | tuple) and np.ndim(argument) == 0:
        return [argument] * models
    return _listed(argument, name, models)


def _listed(argument: Any, name: str, models: int) -> list[Any]:
    is_a_list = isinstance(argument, list | tuple) or np.ndim(argument) > 0
    if not (is_a_list and len(argument) == models):
        has = f"has {len(argument)} entries" if is_a_list else "is no list"
        raise ValueError(
            f"The lengths differ: there are {models} models, but {name} {has}. A joint fit needs "
            "a list with one entry for each data set."
        )
    return list(argument)


def checked_shared(shared: str | Sequence[str] | None, models: Sequence[Model]) -> list[str]:
    """The names, each of which is free and in one unit wherever it stands."""
    names = [shared] if isinstance(shared, str) else list(() if shared is None else shared)
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"shared must hold names, such as 'tau_0', and not {name!r}.")
        owners = [each for each in models if name in each.param_names]
        if len(owners) < min(len(models), 2):
            known = "; ".join(dict.fromkeys(", ".join(each.param_names) for each in models))
            where = "only one" if owners else "none"
            raise ValueError(
                f"{name} is shared, but {where} of the models has it. They have {known}."
            )
        if any(each.fixed[name] or each.tied[name] for each in owners):
            raise ValueError(f"{name} is shared, so it cannot be fixed or tied in any model.")
        units = {str(getattr(each, name).unit or "none") for each in owners}
        if len(units) > 1:
            raise ValueError(
                f"{name} is shared, but has the units {' and '.join(sorted(units))}. Give all the "
                "data sets the same units."
            )
    return names
