"""What is known of a model beyond its values, as the search and the bank take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..core.types import FloatArray
from .problem import Parameters
from .twins import Alike

_NODES = 33


@dataclass(frozen=True)
class Span:
    """The values that a shape is drawn from: each stretch between `nodes` is as likely as another.

    With `times`, they are multiples of the parameter of that number, as a line's width is.
    """

    nodes: FloatArray
    times: int | None = None

    @classmethod
    def by_decades(cls, low: float, high: float, times: int | None = None) -> Self:
        """Even in the logarithm."""
        return cls(np.geomspace(low, high, _NODES), times)

    def at(self, shares: FloatArray) -> FloatArray:
        """The values that lie these shares of the way through it."""
        return np.interp(shares, np.linspace(0, 1, self.nodes.size), self.nodes)


@dataclass(frozen=True)
class Plan:
    """Where a search starts, and what is known of the parameters, by their numbers.

    Attributes
    ----------
    start : Parameters
        One start, and the bounds that the search keeps to.
    spans : dict
        For the shapes whose likely values are known.
    held : list
        Shapes that are not sought. They are held until the others are found, and then fitted.
    features : list
        The parameters of each narrow component.
    landmarks : list
        Values at which any shape is tried, such as places along the data's axis.
    alike : list
        Components that may be twins.
    is_brief : bool
        Whether the model has one valley.
    """

    start: Parameters
    spans: Mapping[int, Span] = field(default_factory=dict)
    held: Sequence[int] = ()
    features: Sequence[Sequence[int]] = ()
    landmarks: Sequence[float] = ()
    alike: Alike = ()
    is_brief: bool = False
