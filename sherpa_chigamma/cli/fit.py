"""``chigamma fit``."""

import math
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from ..inference.results import POOLED
from ..ogip.load import Used
from ..ogip.table import require_table_path, write_table
from ..parallel import available_cores, spread, workers
from ..spectra.fit import Estimate, Report, fit_file
from .arguments import UsageError
from .display import complain, say, show_json, show_table, show_used, show_warnings
from .jobs import free_names, make_jobs


def run(args: Namespace) -> int:
    """Fit each file, and report in the order given."""
    jobs = make_jobs(args, args.files)
    names = free_names(jobs[0])
    if args.plot and len(jobs) > 1:
        raise UsageError("--plot is for one spectrum at a time.")
    if args.table:
        require_table_path(args.table, [Path(each) for each in args.files])

    done: dict[int, Report] = {}
    shown = 0
    task = partial(fit_file, plot=args.plot and args.plot.absolute())
    try:
        with (
            workers(min(args.jobs or available_cores(), len(jobs)), args.scheduler) as pool,
            closing(spread(task, jobs, pool, "Fitting")) as finished,
        ):
            for position, report in finished:
                done[position] = report
                while shown in done:
                    shown += 1
                    _show(done[shown - 1], args, len(jobs))
    finally:  # after Ctrl-C or a lost worker too
        reports = [done[position] for position in sorted(done)]
        if args.table and reports:
            rows = [_row(report, names) for report in reports]
            write_table(args.table, rows, jobs[0].options, complete=len(reports) == len(jobs))
            complain(_summary(reports, len(jobs), args.table))
        for report in reports[shown:]:
            _show(report, args, len(jobs))
    return int(any(report.error for report in reports))


def _summary(reports: list[Report], wanted: int, table: Path) -> str:
    failed = sum(report.error is not None for report in reports)
    warned = sum(bool(report.warnings) for report in reports)
    rows = f"{len(reports)} of {wanted} rows"
    return f"Wrote {rows} to {table}: {failed} failed, {warned} with warnings."


def _show(report: Report, args: Namespace, size: int) -> None:
    stat = args.stat or "chi2gamma"
    if args.json:
        show_json(_record(report, stat))
    if report.error:
        complain(report.error)
    elif not args.json and (size == 1 or not args.table):
        _show_text(report, stat)
        if size > 1:
            say()


def _record(report: Report, stat: str) -> dict[str, Any]:
    if report.used is None:
        return {"file": report.file, "error": report.error}
    return {
        "file": report.file,
        "stat": stat,
        "statval": report.statval,
        "dof": report.dof,
        "pvalue": report.pvalue,
        "parameters": [
            {"name": each.name, "value": each.value, "error": each.error}
            for each in report.parameters
        ],
        "flux": {"value": report.flux.value, "error": report.flux.error, "band": report.flux_band},
        "used": asdict(report.used),
        "warnings": report.warnings,
        "advice": report.advice,
    }


def _show_text(report: Report, stat: str) -> None:
    def row(name: str, each: Estimate) -> tuple[str, str, str]:
        error = f"{each.error:.3g}" if math.isfinite(each.error) else each.note or "none"
        return name, f"{each.value:.5g}", error

    assert report.used is not None
    show_used(report.file, report.used)
    rows = [row(each.name, each) for each in report.parameters]
    if math.isfinite(report.flux.value):
        low, high = report.flux_band
        rows.append(row(f"flux, {low:.4g}-{high:.4g} keV (erg/cm2/s)", report.flux))
    show_table(("Parameter", "Value", "Error (1 sigma)"), rows)
    say(
        f"{stat} = {report.statval:.3f} with {report.dof} degrees of freedom; "
        f"p-value = {report.pvalue:.3g}" + POOLED * report.pooled
    )
    show_warnings(report.warnings)
    if report.advice:
        say(f"Hint: {report.advice}")


def _row(report: Report, names: Sequence[str]) -> dict[str, Any]:
    """A catalogue's row for one spectrum. `names` are the model's free parameters."""
    row: dict[str, Any] = {"file": report.file, "status": "failed" if report.error else "ok"}
    found = {each.name: each for each in (*report.parameters, report.flux)}
    for name in (*names, "flux"):
        column = name.replace(".", "_").encode("ascii", "backslashreplace").decode()
        row[column], row[f"{column}_error"] = found[name][1:3] if name in found else (None, None)
    row["flux_lo"], row["flux_hi"] = report.flux_band
    row |= {"statval": report.statval, "dof": report.dof if report.used else None}
    row["pvalue"] = report.pvalue
    blank = {each.name: "" if each.type is str else None for each in fields(Used)}
    row |= asdict(report.used) if report.used else blank
    message = (report.error or "").removeprefix(f"{report.file}: ")
    return row | {"warnings": " | ".join(report.warnings), "message": message}
