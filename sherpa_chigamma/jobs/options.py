"""What a user can choose about a fit."""

from dataclasses import asdict, dataclass

from ..core.warning import warn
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
    abund: str | None = None
    confidence: float | None = None  # per cent
    flux_band: tuple[float, float] | None = None


@dataclass(frozen=True)
class Job:
    """One fit to make. Names are relative to `folder`, so that any worker finds them.

    `joint` holds all the files of a joint fit, and `remarks` any warnings about the options.
    """

    file: str
    folder: str
    data: DataOptions
    fit: FitOptions
    joint: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def load(self, file: str | None = None) -> Loaded:
        """The first spectrum, or another, ready for this fit."""
        for remark in () if file else self.remarks:
            warn(remark)
        return load(file or self.file, self.folder, self.data, self.fit.stat == "chi2gamma")

    @property
    def options(self) -> dict[str, object]:
        """All the choices, as a table records them."""
        return asdict(self.fit) | asdict(self.data) | {"joint": bool(self.joint)}
