"""``chigamma variability``."""

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..analysis.variability import Epoch, Variability, require_epochs
from ..core.latex import escaped
from ..inference.estimates import Estimate
from ..jobs.columns import Measure, estimate_cells, estimate_record, test_record, with_copied
from ..jobs.figures import save_plot
from ..jobs.fit import load_all
from ..jobs.options import Job
from ..jobs.printed import ONLY_FOR_PRINT, entry_of, is_for_print, write_printed
from ..jobs.quiet import collected_warnings
from ..jobs.table import write_table
from ..jobs.variability import FLUX, vary
from ..output import without_nan
from ..parallel import one_blas_thread, workers
from .display import complain, in_ascii, say, show_estimates, show_json, show_tables, show_warnings
from .jobs import free_parameter, jobs_of, model_of, not_yet_told, require_outputs


def run(args: Namespace) -> int:
    """Test the files as the epochs of one source."""
    base, (job,) = jobs_of(args)
    require_epochs(len(job.joint))
    job = replace(job, fit=replace(job.fit, sims=args.sims, seed=args.seed))
    model = model_of(replace(job, fit=replace(job.fit, stack=True)))
    of = FLUX if args.of.lower() == FLUX else free_parameter(model, "--of", args.of)
    require_outputs(args, [job])
    with (
        collected_warnings() as messages,
        one_blas_thread(),
        workers(args.jobs, args.scheduler) as pool,
    ):
        found = vary(job, load_all(job), of, args.confidence, pool)

    # This command's plot is the light curve.
    messages = [
        each.replace("--plot shows", "chigamma fit --joint --plot shows") for each in messages
    ]
    record = {"of": found.name, "confidence": args.confidence, "test": test_record(found.test)}
    record = without_nan(record | {"steady": found.steady, "warnings": messages})
    copied = job.joint_copied or [()] * len(job.joint)
    if args.json:
        show_json(record | {"epochs": list(map(_epoch, job.joint, found.epochs, copied))})
    else:
        say(f"{'Model':<11}{job.fit.model}")
        show_tables(model.tables)
        _show_text(job, found)
        show_warnings(not_yet_told(messages, model))
    if args.table and is_for_print(args.table):
        entries = [
            entry_of(file, cells, {"MJD": Estimate(round(each.time, 3)), found.name: each})
            for file, cells, each in zip(job.joint, copied, found.epochs, strict=True)
        ]
        remarks = repr(found.test).splitlines()[0] + ".", *messages
        write_printed(args.table, entries, "Epoch", list(map(escaped, remarks)))
        complain(f"Wrote {args.table}. {ONLY_FOR_PRINT}")
    elif args.table:
        rows = [_row(of, *each) for each in zip(job.joint, found.epochs, copied, strict=True)]
        write_table(args.table, rows, base.options | {"variability": record})
    if args.plot:
        from ..analysis.figures import Labels

        save_plot(args.plot, lambda figure: found._draw(figure.subplots(), Labels()))
    return 0


def _epoch(file: str, epoch: Epoch, copied: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    record = {"file": file, "time": epoch.time} | estimate_record(epoch)
    return record | ({"columns": dict(copied)} if copied else {})


def _row(of: str, file: str, epoch: Epoch, copied: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    cells: dict[str, Any] = {"file": file, "status": "ok", "time": Measure(epoch.time, "d")}
    cells |= estimate_cells(of.replace(".", "_"), epoch, "erg / (s cm2)" * (of == FLUX))
    return with_copied(cells | {"notes": str(epoch.note), "message": ""}, copied)


def _show_text(job: Job, found: Variability) -> None:
    unit = f" ({unit})" if (unit := found.epochs[0].unit) else ""
    say(f"{'Quantity':<11}{found.name}{unit}")
    rows = {}
    for number, (file, each) in enumerate(zip(job.joint, found.epochs, strict=True), start=1):
        time = f", MJD {each.time:.3f}" if math.isfinite(each.time) else ""
        rows[f"{number}: {file}{time}"] = each
    show_estimates("Epoch", rows)
    say(f"If it is steady, it is {found.steady:.5g}.")
    for line in repr(found.test).splitlines():
        say(in_ascii(line))
