"""Run the experiment, going on from any finished parts, and write the report."""

from dataclasses import dataclass
from pathlib import Path

from ..output import require_writable, whole_file
from ..parallel import Workers, spread
from . import checkpoints, report
from .claims import experiment_claims
from .design import Settings, parts
from .deviates import simulate
from .figures import save_figures
from .fitting import fit_part
from .results import Results
from .theory_claims import theory_claims


@dataclass(frozen=True)
class Reproduction:
    """What a run made."""

    results: Results
    claims: report.Claims
    page: Path
    parts: int
    reused: int


def reproduce(folder: Path, settings: Settings, pool: Workers) -> Reproduction:
    """Make every table and figure of the paper in `folder`."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: this is a file. --out needs a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    page = folder / "index.html"
    require_writable(page)

    wanted = parts(settings)
    done = {part: fits for part in wanted if (fits := checkpoints.load(folder, part)) is not None}
    missing = [part for part in wanted if part not in done]
    for position, fits in spread(fit_part, missing, pool, "Fitting"):
        checkpoints.save(folder, missing[position], fits)
        done[missing[position]] = fits

    results, deviates = Results.of_parts(settings, done), simulate(settings)
    claims = {"Weighted means and reduced χ²": list(theory_claims(deviates))}
    claims |= experiment_claims(results)
    with whole_file(folder / "results.ecsv") as target:
        results.as_table().write(target, format="ascii.ecsv")
    captions = save_figures(folder, results, deviates)
    with whole_file(page) as target:
        target.write_text(report.page(results, claims, captions), encoding="utf-8")
    return Reproduction(results, claims, page, len(wanted), len(wanted) - len(missing))
