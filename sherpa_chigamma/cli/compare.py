"""``chigamma compare``."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from ..jobs.compare import Comparison, Measured, compare
from ..jobs.quiet import blaming, collected_warnings
from ..jobs.table import require_table_path, write_table
from ..parallel import workers
from .display import say, show_json, show_table, show_tables, show_used, show_warnings
from .jobs import make_jobs, model_of, not_yet_told


def run(args: Namespace) -> int:
    """Compare the statistics on simulations of one spectrum."""
    (job,) = make_jobs(args, [] if args.file is None else [args.file])
    model = model_of(job)
    if args.table:
        require_table_path(args.table, [job.file], args.overwrite)
    try:
        with (
            blaming(job.file),
            collected_warnings() as messages,
            workers(args.jobs, args.scheduler) as pool,
        ):
            result = compare(job, args.counts, args.sims, args.seed, pool, args.plot)
    except ValueError as error:
        if args.json:
            show_json({"file": job.file, "error": str(error)})
        raise

    recorded = result.tables._asdict() if result.tables else {}
    tables = {key: name for key, name in recorded.items() if name}
    if args.json:
        shared = ("file", "seed", "sims", "source_counts", "verdicts")
        record = {name: getattr(result, name) for name in shared} | tables
        show_json(
            record | {"scores": _rows(result), "used": asdict(result.used), "warnings": messages}
        )
    else:
        _show_text(result)
        show_warnings(not_yet_told(messages, model))
    if args.table:
        run_itself = {"file": job.file, "seed": result.seed, "source_counts": result.source_counts}
        notes = {"warnings": " | ".join(messages)} | tables
        write_table(args.table, [run_itself | row | notes for row in _rows(result)], job.options)
    if args.plot:
        from ..jobs.compare_plot import save_comparison

        save_comparison(result, args.plot)
    return 0


def _rows(result: Comparison) -> list[dict[str, Any]]:
    rows = []
    for quantity, scores in result.scores.items():
        for name, score in scores.items():
            row = {"quantity": quantity, "truth": result.truth[quantity], "statistic": name}
            for label, measured in score._asdict().items():
                row[label], row[f"{label}_error"] = measured
            rows.append(row | {"sims": result.sims, "failed": result.failed[name]})
    return rows


def _show_text(result: Comparison) -> None:
    def percent(measured: Measured, whole: float, sign: str = "") -> str:
        if whole == 0:
            return f"{measured.value:{sign}.2g} +/- {measured.error:.1g} (absolute)"
        value, error = (100 * each / abs(whole) for each in measured)
        return f"{value:{sign}.1f} +/- {error:.1f}"

    show_used(result.file, result.used)
    show_tables(result.tables)
    say()
    say(
        f"{result.sims} simulations of the fit, with {result.source_counts:.0f} source counts and "
        f"seed {result.seed}."
    )
    say("Bias and scatter are in % of the truth. A 1-sigma interval should cover 68%.")
    for quantity, scores in result.scores.items():
        true = result.truth[quantity]
        rows = [
            (
                name,
                percent(score.bias, true, "+"),
                percent(score.scatter, true),
                percent(score.coverage, 1.0),
                str(result.failed[name]),
            )
            for name, score in scores.items()
        ]
        show_table((f"{quantity} = {true:.4g}", "Bias", "Scatter", "Coverage", "Failed"), rows)
        say(f"For {quantity}, {result.verdicts[quantity]}")
