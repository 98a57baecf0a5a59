"""The parameters of XSPEC's models, which behave as those of Sherpa's own module do."""

from typing import TYPE_CHECKING, Any

from sherpa.models import Parameter
from sherpa.utils.err import ParameterErr

from ..sherpa import private
from ..sherpa.expressions import LARGEST

if TYPE_CHECKING:
    from sherpa.astro.utils.xspec import ParameterDefinition


class XSParameter(Parameter):
    """One whose hard limits can be moved, since some models take a value beyond as a signal."""

    val: float

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._first_limits = options["hard_min"], options["hard_max"]
        super().__init__(*arguments, **options)

    @property
    def hard_min(self) -> float:
        """The least value. To set it sets the soft minimum too."""
        return float(super().hard_min)

    @hard_min.setter
    def hard_min(self, value: float) -> None:
        if value >= self.max:
            raise ParameterErr("edge", self.fullname, "maximum", self.max)
        if self.val < value:
            self.val = value
        private.set_both_limits(self, "min", value)

    @property
    def hard_max(self) -> float:
        """The greatest value. To set it sets the soft maximum too."""
        return float(super().hard_max)

    @hard_max.setter
    def hard_max(self, value: float) -> None:
        if value <= self.min:
            raise ParameterErr("edge", self.fullname, "minimum", self.min)
        if self.val > value:
            self.val = value
        private.set_both_limits(self, "max", value)

    def set(
        self,
        *arguments: Any,
        hard_min: float | None = None,
        hard_max: float | None = None,
        **options: Any,
    ) -> None:
        """As for any parameter, but the hard limits can be given too."""
        if hard_min is not None:
            self.hard_min = hard_min
        if hard_max is not None:
            self.hard_max = hard_max
        super().set(*arguments, **options)

    def hard_min_changed(self) -> bool:
        """Whether ``save_all`` must write the hard minimum."""
        return bool(self.hard_min != self._first_limits[0])

    def hard_max_changed(self) -> bool:
        """Whether ``save_all`` must write the hard maximum."""
        return bool(self.hard_max != self._first_limits[1])


def description_of(definition: "ParameterDefinition") -> dict[str, Any]:
    """What the library says of a parameter. A switch or a scale is never fitted."""
    is_a_setting = definition.paramtype != "Basic"
    return {
        "name": definition.name,
        "val": float(definition.default),
        "hard_min": -LARGEST if definition.hardmin is None else float(definition.hardmin),
        "hard_max": LARGEST if definition.hardmax is None else float(definition.hardmax),
        "units": definition.units or "",
        "frozen": is_a_setting or bool(definition.frozen),
        "alwaysfrozen": is_a_setting,
        "aliases": [],
        "movable": True,
    }


def parameter(model_name: str, movable: bool = True, **description: Any) -> Parameter:
    """XSPEC's hard limits are both kinds of limit."""
    limits = {"min": description["hard_min"], "max": description["hard_max"]}
    return (XSParameter if movable else Parameter)(model_name, **limits, **description)


def norm(model_name: str) -> Parameter:
    """That of a source."""
    return Parameter(model_name, "norm", 1.0, 0.0, 1e24, 0.0)
