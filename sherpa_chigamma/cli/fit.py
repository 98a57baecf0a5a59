"""``chigamma fit``."""

from argparse import Namespace
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..jobs.building import Built
from ..jobs.columns import Has, Result, record, row
from ..jobs.figures import require_room, stem_of
from ..jobs.fit import Report, fit_file
from ..jobs.options import Job
from ..jobs.printed import ONLY_FOR_PRINT, is_for_print, write_fits
from ..jobs.table import holds_anything, write_table
from ..parallel import available_cores, one_blas_thread, spread, workers
from .arguments import UsageError
from .display import complain, say, show_json
from .jobs import jobs_of, model_of, not_yet_told, require_outputs
from .reports import show_counts, show_text


def run(args: Namespace) -> int:
    """Fit each file, and report in the order given."""
    base, jobs = jobs_of(args)
    model = model_of(jobs[0])
    if "luminosity" in (model.only or ()) and not any(Has.of(jobs)):
        raise UsageError("--only luminosity needs --redshift or --distance.")
    if args.luminosity_band and not any(Has.of(jobs)):
        raise UsageError("--luminosity-band needs --redshift or --distance.")
    if args.plot and len(jobs) > 1:
        raise UsageError("--plot is for one spectrum at a time, or for --joint.")
    require_outputs(args, jobs)
    if args.figures:
        stems = (stem_of(args.figures, k, job.file) for k, job in enumerate(jobs, start=1))
        jobs = [replace(job, figures=stem) for job, stem in zip(jobs, stems, strict=True)]
        require_room(args.figures, jobs)

    done: dict[int, Report] = {}
    shown = 0
    try:
        with closing(_reports(jobs, args)) as finished:
            for position, report in finished:
                done[position] = report
                while shown in done:
                    shown += 1
                    _show(done[shown - 1], jobs[shown - 1], model, args, len(jobs))
    finally:  # after Ctrl-C or a lost worker too
        positions = sorted(done)
        reports = [done[position] for position in positions]
        has_nothing = all(
            report.error and not (report.counts.bands or report.counts.stack) for report in reports
        )
        if args.table and has_nothing and holds_anything(args.table):
            complain(f"Nothing was fitted, so {args.table} is left as it was.")
        elif args.table and reports:
            has = Has.of(jobs)
            results = [Result(done[each], jobs[each], model, has) for each in positions]
            options = base.options | ({"sources": str(args.sources)} if args.sources else {})
            if is_for_print(args.table):
                write_fits(args.table, results, len(jobs))
            else:
                write_table(args.table, list(map(row, results)), options, len(reports) == len(jobs))
            complain(_summary(reports, len(jobs), args.table))
        for position in positions[shown:]:
            _show(done[position], jobs[position], model, args, len(jobs))
    return int(any(report.error for report in reports))


def _reports(jobs: list[Job], args: Namespace) -> Generator[tuple[int, Report], None, None]:
    """Each job's position and report, as it finishes. The workers share jobs, or one job's test."""
    task = partial(fit_file, plot=args.plot and args.plot.absolute())
    size = args.jobs or available_cores()
    if len(jobs) == 1 and jobs[0].fit.test:
        with one_blas_thread(), workers(size, args.scheduler) as pool:
            yield 0, task(jobs[0], pool=pool)
        return
    with workers(min(size, len(jobs)), args.scheduler) as pool:
        yield from spread(task, jobs, pool, "Fitting")


def _summary(reports: list[Report], wanted: int, table: Path) -> str:
    failed = sum(report.error is not None for report in reports)
    warned = sum(bool(report.warnings) for report in reports)
    words = f" {ONLY_FOR_PRINT}" if is_for_print(table) else ""
    rows = f"{len(reports)} of {wanted} rows"
    return f"Wrote {rows} to {table}: {failed} failed, {warned} with warnings.{words}"


def _show(report: Report, job: Job, model: Built, args: Namespace, jobs: int) -> None:
    result = Result(report, job, model, Has.of([job]))
    if args.json:
        show_json(record(result))
    if report.error:
        complain(report.error)
    if args.json or (jobs > 1 and args.table):
        return
    if report.error:
        show_counts(result)
    else:
        show_text(result, not_yet_told(report.warnings, model))
        if jobs > 1:
            say()
