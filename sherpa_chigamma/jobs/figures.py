"""The figures of a fit as files, which replace nothing but our own."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from ..analysis.adapter import Adapter
from ..analysis.simulated import Significance
from ..core.warning import warn
from ..output import require_writable, whole_file
from ..spectra.subjects import Subject
from ..xspec.library import Tables
from .options import Job
from .quiet import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = "counts", "unfolded", "region"
_MAKER = "sherpa-chigamma"
_MARK = f"tEXtSoftware\0{_MAKER}".encode()  # as a PNG file holds it, near its start
_LONGEST_STEM = 60
_DPI = 150


def stem_of(folder: Path, number: int, file: str) -> str:
    """What the figures of a row, numbered from 1, start with. Any file's name makes a safe one."""
    name = re.sub(r"[^A-Za-z0-9_+]+", "-", PurePath(file).name)[:_LONGEST_STEM].strip("-")
    return str(folder.absolute() / f"{number:04d}-{name or 'spectrum'}")


def require_room(folder: Path, jobs: Sequence[Job]) -> None:
    """Make the folder, and refuse before any fit if a figure would replace another file."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: this is not a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    require_writable(_path(jobs[0], _KINDS[0]))
    for job in jobs:
        for kind in _KINDS:
            _require_ours(_path(job, kind))


def _path(job: Job, kind: str) -> Path:
    return Path(f"{job.figures}-{kind}.png")


def _is_ours(path: Path) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    with path.open("rb") as stream:
        return _MARK in stream.read(256)


def _require_ours(path: Path) -> None:
    if (path.exists() or path.is_symlink()) and not _is_ours(path):
        raise ValueError(
            f"{path}: this is no figure of ours, so it is left alone. Give another folder."
        )


def remove_stale(job: Job, written: Sequence[str]) -> None:
    """Remove a row's figures from an earlier run, which would pass for this one's."""
    for path in (_path(job, kind) for kind in _KINDS):
        if path.name not in written and _is_ours(path):
            path.unlink()


def save_figures(
    job: Job, subjects: Sequence[Subject], counts: Callable[["Figure"], object], has_area: bool
) -> list[str]:
    """Write a row's figures, and give their names. One that fails costs only a warning."""
    from matplotlib.figure import Figure

    from ..analysis.region_plot import draw_shapes
    from ..spectra.unfolded_plot import draw_unfolded

    ways: dict[str, Callable[[Figure], object]] = {"counts": counts}
    if has_area:
        ways["unfolded"] = lambda figure: draw_unfolded(figure, subjects)
    if job.fit.confidence:
        ways["region"] = lambda figure: draw_shapes(figure, subjects[0].adapter.problem())
    written = []
    for kind, draw in ways.items():
        path, figure = _path(job, kind), Figure()
        try:
            draw(figure)
            if figure.axes:
                _require_ours(path)
                with whole_file(path) as target:
                    figure.savefig(target, dpi=_DPI, metadata={"Software": _MAKER})
                written.append(path.name)
        except Exception as error:
            warn("figure not written", one_line(error, f"{path.name} was not written"))
    return written


def draw_counts(
    figure: "Figure", adapter: Adapter, test: Significance | None, tables: Tables | None
) -> None:
    """The counts and the residuals, with the simulations of any test beside them."""
    from ..analysis.residual_plot import draw

    draw(figure, adapter.shown(), None if test is None else test._draw, str(tables or ""))


def save_plot(path: Path, draw: Callable[["Figure"], object]) -> None:
    """Write the one figure of ``--plot``."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    draw(figure)
    with whole_file(path) as target:
        figure.savefig(target, dpi=_DPI)
