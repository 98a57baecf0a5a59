"""Exposures, and the other positive numbers of a plan, as users give them."""

import math
import numbers
from typing import Any

import numpy as np

from .ranges import MOST_EXPOSURE


def positive(value: Any, name: str, unit: str, most: float = math.inf) -> float:
    """A number in this `unit`, or an astropy Quantity, as a float. A unit of "" is a factor."""
    kind = f"a number of {unit}, or a Quantity that converts to that" if unit else "a plain number"
    try:
        number = value.to_value(unit) if hasattr(value, "to_value") else value
    except ValueError:  # which astropy's error of units is
        raise ValueError(f"{name} must be {kind}, and not {value}.") from None
    if not isinstance(number, numbers.Real) or isinstance(number, bool):
        raise TypeError(f"{name} must be {kind}, and not {value!r}.")
    if not 0 < float(number) < math.inf:
        raise ValueError(f"{name} must be above 0 and finite, and not {value}.")
    if float(number) > most:
        raise ValueError(f"{name} may be at most {f'{most:g} {unit}'.strip()}, and not {value}.")
    return float(number)


def seconds(exposure: Any) -> float:
    """An exposure. A plain number is in seconds."""
    return positive(exposure, "exposure", "s", MOST_EXPOSURE)


def factor(exposure: Any) -> float:
    """The same for data that have no exposure of their own to replace."""
    return positive(exposure, "exposure, which for these data is a factor,", "", MOST_EXPOSURE)


def for_each(exposure: Any, data_sets: int) -> list[Any]:
    """One exposure serves all the data sets, and a list has one for each."""
    if not (isinstance(exposure, list | tuple) or np.ndim(exposure)):
        return [exposure] * data_sets
    if len(exposure) != data_sets:
        raise ValueError(f"exposure has {len(exposure)} entries, for {data_sets} data sets.")
    return list(exposure)


def in_words(exposure: float) -> str:
    """Seconds, in the unit that suits them."""
    if exposure < 1e3:
        return f"{exposure:.4g} s"
    return f"{exposure / 1e3:.4g} ks" if exposure < 1e6 else f"{exposure / 1e6:.4g} Ms"
