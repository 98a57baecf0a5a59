"""What a user can choose about a fit."""

from dataclasses import asdict, dataclass

from ..ogip.load import Loaded, load
from ..ogip.options import DataOptions


@dataclass(frozen=True)
class FitOptions:
    """What to fit, and how."""

    model: str = "powlaw1d"
    values: tuple[tuple[str, float], ...] = ()
    frozen: tuple[str, ...] = ()
    refine: bool = False
    stat: str = "chi2gamma"


@dataclass(frozen=True)
class Job:
    """One spectrum to work on. Names are relative to `folder`, so that any worker finds them."""

    file: str
    folder: str
    data: DataOptions
    fit: FitOptions

    def load(self) -> Loaded:
        """The spectrum, ready for this fit."""
        return load(self.file, self.folder, self.data, self.fit.stat == "chi2gamma")

    @property
    def options(self) -> dict[str, object]:
        """All the choices, as a table records them."""
        return asdict(self.fit) | asdict(self.data)
