"""The list of the twelve figures, and how they are saved."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from ..output import whole_file
from . import fit_figures, theory_figures
from .design import TABLES
from .deviates import Deviates
from .results import Results
from .style import RC

#: (the tables that a figure needs, how to draw it, its caption)
Entry = tuple[tuple[int, ...], Callable[[], Figure], str]


def _entries(results: Results, deviates: Deviates) -> list[Entry]:
    settings = results.settings

    def every(table: int) -> list[tuple[int, str]]:
        return [(table, name) for name in TABLES[table].statistics]

    def of_table(table: int) -> Entry:
        caption = f"Table {table}: fitted over true values. The grey band is ±5%."
        return (table,), partial(fit_figures.ratios, results, table), caption

    points = f"Each point is {settings.deviates:,} Poisson deviates; the curves are the theory."
    return [
        (
            (),
            partial(theory_figures.weighted_means, deviates),
            f"The bias of four weighted means. {points}",
        ),
        ((), partial(theory_figures.reduced_chi2, deviates), f"The reduced χ². {points}"),
        (
            (),
            partial(theory_figures.reduced_chi2_variance, deviates),
            f"The variance of the reduced χ². {points}",
        ),
        (
            (),
            partial(fit_figures.spectra, settings, fitted=False),
            "Four simulated spectra with Gehrels error bars, and their true models (dashed). "
            "Empty bins sit on the floor, and the two faint spectra are nudged apart.",
        ),
        *map(of_table, (1, 2, 3, 4)),
        (
            (3, 4),
            partial(fit_figures.histograms, results, [every(4), every(3)]),
            "The fitted slopes of the faintest spectra, with the total fixed.",
        ),
        (
            (4,),
            partial(fit_figures.error_analysis, results),
            "The slopes that χ²_γ fits (Table 4), and those slopes less and plus their errors. "
            "The dotted lines mark the median and ±1σ.",
        ),
        (
            (),
            partial(fit_figures.spectra, settings, fitted=True),
            "The spectra of Figure 4 with their χ²_γ fits (solid) and ±1σ in slope (dashed).",
        ),
        (
            (3, 4, 5, 6),
            partial(
                fit_figures.histograms,
                results,
                [[(4, "gamma"), *every(6)], [(3, "gamma"), *every(5)]],
            ),
            "The slopes that χ²_γ, χ²_λ and Cash's C fit. The last two coincide.",
        ),
    ]


def figure_path(folder: Path, number: int, suffix: str = ".png") -> Path:
    """Where a figure is saved."""
    return folder / f"figure{number:02d}{suffix}"


def save_figures(folder: Path, results: Results, deviates: Deviates) -> dict[int, str]:
    """Save as PNG and PDF each figure that the run's tables allow. Returns their captions."""
    captions = {}
    with matplotlib.style.context(["default", RC]):
        for number, (tables, draw, caption) in enumerate(_entries(results, deviates), start=1):
            paths = [figure_path(folder, number, suffix) for suffix in (".png", ".pdf")]
            if not results.has(*tables):
                for path in paths:
                    path.unlink(missing_ok=True)  # an earlier run's, with other settings
                continue
            figure, captions[number] = draw(), caption
            for path in paths:
                with whole_file(path) as target:
                    figure.savefig(target, dpi=200)
    return captions
