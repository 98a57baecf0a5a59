"""The picture of a comparison of statistics."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..output import printable, whole_file
from .compare import ONE_SIGMA, Comparison
from .trials import OURS


def save_comparison(result: Comparison, path: Path) -> None:
    """Plot bias, scatter and coverage, with a row of panels for each quantity."""
    names = list(result.failed)
    figure = Figure(figsize=(10, 0.7 + 2.3 * len(result.scores)), layout="constrained")
    grid = figure.subplots(len(result.scores), 3, sharey=True, squeeze=False)
    for row, (quantity, scores) in zip(grid, result.scores.items(), strict=True):
        percent = 100 / abs(result.truth[quantity]) if result.truth[quantity] else 1.0
        unit = "% of the truth" if result.truth[quantity] else "absolute"
        panels = (
            (f"bias ({unit})", percent, 0.0),
            (f"scatter ({unit})", percent, 0.0),
            ("coverage of 1σ (%)", 100.0, ONE_SIGMA),
        )
        for column, (axes, (label, factor, ideal)) in enumerate(zip(row, panels, strict=True)):
            axes.axvline(ideal, color="0.5", ls=":", lw=1)
            for y, name in enumerate(names):
                value, error = np.multiply(scores[name][column], factor)
                axes.errorbar(value, y, xerr=error, fmt="ko", mfc="k" if name in OURS else "w")
            axes.set_xlabel(label)
        row[0].set_title(printable(quantity), loc="left", parse_math=False)
        row[2].set_xlim(0, 102)
    labels = [f"{name} ({result.failed[name]} failed)" for name in names]
    grid[0, 0].set_yticks(range(len(names)), labels)
    grid[0, 0].set_ylim(len(names) - 0.5, -0.5)
    title = f"{result.sims} simulations with {result.source_counts:.0f} source counts"
    title += f"; {result.tables}" if result.tables else ""
    figure.suptitle(f"{printable(Path(result.file).name)}: {title}", parse_math=False)
    with whole_file(path) as target:
        figure.savefig(target, dpi=130)
