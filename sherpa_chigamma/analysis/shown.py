"""A data set as a figure needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.types import FloatArray, IntArray
from ..inference.terms import Terms

#: More components than this could not be told apart in a plot.
MOST_PARTS = 12


class Axis(NamedTuple):
    """The edges of each fitted bin of a curve, which are equal for a point.

    Its counts are drawn divided by `per`, whose `unit` reads like " / s / keV".
    """

    lower: FloatArray
    upper: FloatArray
    per: FloatArray
    label: str
    unit: str = ""
    is_spectrum: bool = False


class Pixels(NamedTuple):
    """The place of every pixel, and the positions of those that are `fitted`.

    They fill a grid of this `shape`, row by row, unless it is None.
    """

    x: FloatArray
    y: FloatArray
    fitted: IntArray
    shape: tuple[int, ...] | None


@dataclass(frozen=True)
class Shown:
    """`model` has the counts in the bins of `terms`, and `parts` those of each of its terms."""

    name: str
    layout: Axis | Pixels
    terms: Terms
    model: FloatArray
    parts: Mapping[str, FloatArray] = field(default_factory=dict)
