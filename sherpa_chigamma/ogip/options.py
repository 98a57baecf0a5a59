"""What a user can choose about the data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DataOptions:
    """How to load a spectrum. A file name of "none" leaves that file out.

    `energy` holds the ends of ranges in keV that rise and do not overlap. None is an open end.
    With `scale` there is no spectrum to read. An empty one is made, whose region is so many times
    as large as the background's.
    """

    energy: tuple[float | None, ...] | None = None
    group: int | None = None
    ungroup: bool = False
    subtract: bool = True
    rmf: str | None = None
    arf: str | None = None
    bkg: str | None = None
    row: int | None = None
    scale: float | None = None
