"""What a framework knows of a model beyond its values: where its shapes may lie.

Parameters go by their numbers among the free ones. Most hints only tell a search where to look, and
a parameter that has none is still sought, by what it does to the model (`numerics.nodes`). Two of
them, `band` and `even`, also become bounds in every analysis (`Problem.settled`).
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

from ..core.types import FloatArray
from ..numerics.twins import Alike

T = TypeVar("T")
Range = tuple[float, float]


class Line(NamedTuple):
    """A line in a spectrum. Its `energy` is a parameter, or is None and frozen at `value`.

    `widths` has each width's ratio to the line's full width, as 0.5 for a σ; or None if its unit is
    not that of the energy.
    """

    energy: int | None
    value: float
    widths: Mapping[int, float | None]


class Component(NamedTuple):
    """One of a model's components. Its `places` say where it lies, as a peak's centre does."""

    parameters: Sequence[int]
    places: Sequence[int] = ()
    amplitudes: Sequence[int] = ()
    line: Line | None = None


class Scale(NamedTuple):
    """The sizes that the data can tell apart. One that is no width may have either sign."""

    ends: Range
    is_a_width: bool


def _never(_: Collection[int]) -> bool:
    return False


@dataclass(frozen=True)
class Hints:
    """All the hints of one problem.

    Attributes
    ----------
    components : sequence of Component
    alike : sequence
        The components that are of one kind, and so may be twins.
    band : dict
        For each energy in a spectrum, the fitted band in its own terms.
    extents : dict
        For each place in other data, their extent along its axis.
    scales : dict
        For each parameter that stretches a component along the axes of those data.
    even : set
        The scales whose sign changes nothing.
    decades : dict
        The likely range of a parameter that spans decades, such as a column density.
    grids : dict
        The values at which a table has each of its parameters. Any cell may hold a valley.
    farthest : dict
        For a parameter with no bound, the size beyond which the model is only rounding.
    landmarks : sequence
        Places along the data's axes, at which any shape is tried.
    chosen : set
        The parameters whose values the user has set.
    placed : set
        Those of them that are places. These are only fitted from there, unless all are sought.
    start : ndarray or None
        The values that a search starts from, if they are not the present ones.
    has_one_valley : callable
        Whether the statistic has one, if just these parameters are free.
    """

    components: Sequence[Component] = ()
    alike: Alike = ()
    band: Mapping[int, Range] = field(default_factory=dict)
    extents: Mapping[int, Range] = field(default_factory=dict)
    scales: Mapping[int, Scale] = field(default_factory=dict)
    even: Collection[int] = ()
    decades: Mapping[int, Range] = field(default_factory=dict)
    grids: Mapping[int, Sequence[float]] = field(default_factory=dict)
    farthest: Mapping[int, float] = field(default_factory=dict)
    landmarks: Sequence[float] = ()
    chosen: Collection[int] = ()
    placed: Collection[int] = ()
    start: FloatArray | None = None
    has_one_valley: Callable[[Collection[int]], bool] = _never

    @property
    def ranges_of_places(self) -> dict[int, Range]:
        """Where in the data each place may lie."""
        return {**self.extents, **self.band}

    def renumbered(self, origins: Sequence[int | None]) -> Self:
        """The hints for other parameters, each of which stands for one of these, or for none."""

        def listed(numbers: Collection[int]) -> list[int]:
            return [new for new, old in enumerate(origins) if old in numbers]

        def mapped(values: Mapping[int, T]) -> dict[int, T]:
            return {new: each for old, each in values.items() for new in listed([old])}

        return type(self)(
            components=[
                Component(listed(each.parameters), listed(each.places), listed(each.amplitudes))
                for each in self.components
            ],
            band=mapped(self.band),
            extents=mapped(self.extents),
            scales=mapped(self.scales),
            even=listed(self.even),
            decades=mapped(self.decades),
            grids=mapped(self.grids),
            farthest=mapped(self.farthest),
            landmarks=self.landmarks,
            placed=listed(self.placed),
        )

    def times(self, factors: FloatArray) -> Self:
        """The hints of plain data, for parameters that are multiplied by these factors."""

        def converted(k: int, ends: Range) -> Range:
            return factors[k] * ends[0], factors[k] * ends[1]

        # A landmark serves every shape, so it is given in the unit of each place.
        units = {float(factors[k]) for k in self.extents} or {1.0}
        return replace(
            self,
            landmarks=[unit * each for unit in sorted(units) for each in self.landmarks],
            extents={k: converted(k, each) for k, each in self.extents.items()},
            scales={k: Scale(converted(k, s.ends), s.is_a_width) for k, s in self.scales.items()},
            start=None if self.start is None else factors * self.start,
        )
