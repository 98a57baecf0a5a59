"""What a user can choose about a fit."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ..core.warning import warn
from ..ogip.load import Loaded, load
from ..ogip.options import DataOptions
from ..spectra.bands import Band
from ..spectra.fitted import photon_edges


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
    redshift: float | None = None
    thawed: tuple[str, ...] = ()
    links: tuple[tuple[str, str], ...] = ()
    test: str | None = None  # the parameters that may be 0, with commas between
    sims: int = 1000
    seed: int = 0
    bounds: tuple[tuple[str, float | None, float | None], ...] = ()  # None leaves an end as it is
    search: str = "auto"
    distance: float | None = None  # Mpc
    components: bool = False
    bands: tuple[tuple[float, float], ...] = ()
    model_data: tuple[str, ...] = ()  # the folder, and the version of AtomDB
    only: tuple[str, ...] = ()  # the quantities that get intervals, if not all do
    folder: str = ""  # which the files of table models are relative to
    luminosity_band: tuple[float, float] | None = None  # at rest; by default the flux's
    stack: bool = False  # whether several spectra go without factors
    #: For each spectrum of a joint fit, the redshift and the frozen values in which they differ.
    own: tuple[tuple[tuple[str, float], ...], ...] = ()


@dataclass(frozen=True)
class Job:
    """One fit to make. Names are relative to `folder`, so that any worker finds them.

    `remarks` are warnings about the options, and `copied` the other cells of a table's row.
    `joint` holds all the files of a joint fit. If they are from a table, `joint_data` holds their
    options, `joint_copied` their other cells, and `times` any modified Julian dates.
    """

    file: str
    folder: str
    data: DataOptions
    fit: FitOptions
    joint: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    joint_data: tuple[DataOptions, ...] = ()
    copied: tuple[tuple[str, str], ...] = ()
    figures: str | None = None  # what the paths of its figures start with
    joint_copied: tuple[tuple[tuple[str, str], ...], ...] = ()
    times: tuple[float, ...] = ()

    @property
    def spectra(self) -> list[tuple[str, DataOptions]]:
        """Each file, with its options."""
        files = self.joint or (self.file,)
        return list(zip(files, self.joint_data or [self.data] * len(files), strict=True))

    def load(self, number: int = 0) -> Loaded:
        """The first spectrum, or another, ready for this fit."""
        if len(self.joint) < 2:  # those of a joint fit belong to none of its files
            for remark in self.remarks:
                warn("options", remark)
        file, options = self.spectra[number]
        return load(file, self.folder, options, self.fit.stat == "chi2gamma")

    def flux_band(self, spectra: Sequence[Loaded]) -> Band:
        """The band of the flux: by default the range that was asked for, as far as responses go."""
        if self.fit.flux_band:
            return Band(*self.fit.flux_band)
        lows, highs = [], []
        for each, (_, options) in zip(spectra, self.spectra, strict=True):
            ends = options.energy or (None,)
            lows.append(each.used.energy_lo if ends[0] is None else ends[0])
            highs.append(each.used.energy_hi if ends[-1] is None else ends[-1])
        edges = np.concatenate([photon_edges(each.data) for each in spectra])
        return Band(*np.clip([min(lows), max(highs)], edges.min(), edges.max()).tolist())

    @property
    def options(self) -> dict[str, object]:
        """All the choices, as a table records them."""
        options = asdict(self.fit) | asdict(self.data) | {"joint": bool(self.joint)}
        unused = ["folder"] if self.fit.test else ["folder", "test", "sims", "seed"]
        later = "only", "stack", "own", "luminosity_band"
        unused += ["scale", *(name for name in later if not options[name])]
        return {name: each for name, each in options.items() if name not in unused}
