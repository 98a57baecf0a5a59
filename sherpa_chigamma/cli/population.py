"""``chigamma population``."""

from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from sherpa.models import Parameter

from ..analysis.population import AS_GIVEN, require_enough
from ..core.latex import escaped
from ..core.warning import listed
from ..inference.estimates import Estimate
from ..inference.marginal import require_few_shapes
from ..jobs.building import Built
from ..jobs.columns import estimate_record
from ..jobs.figures import save_plot
from ..jobs.options import Job
from ..jobs.population import Sampled, Worked, member_row, sampled, work_out
from ..jobs.printed import ONLY_FOR_PRINT, entry_of, is_for_print, write_printed
from ..jobs.table import write_table
from ..output import without_nan
from ..parallel import available_cores, one_blas_thread, spread, workers
from ..spectra.lines import AMPLITUDES
from ..spectra.makeup import emitters
from .arguments import UsageError
from .display import complain, say, show_estimates, show_json, show_tables, show_warnings
from .jobs import free_parameter, jobs_of, model_of, not_yet_told, require_outputs


def run(args: Namespace) -> int:
    """Work out each source, and then the sample."""
    base, jobs = jobs_of(args)
    model = model_of(jobs[0])
    name = free_parameter(model, "--of", args.of)
    ranges = [(free_parameter(model, "--fraction", n), lo, hi) for n, lo, hi in args.fraction]
    _require_shapes(model, name, [each[0] for each in ranges])
    require_enough(len(jobs))
    _refuse_repeats(jobs)
    require_outputs(args, jobs)

    with workers(min(args.jobs or available_cores(), len(jobs)), args.scheduler) as pool:
        done = dict(spread(partial(work_out, of=name), jobs, pool, "Working out the sources"))
    worked = [done[position] for position in range(len(jobs))]
    for error in filter(None, (each.error for each in worked)):
        complain(error)
    with one_blas_thread():
        found = sampled(jobs, worked, ranges, args.confidence, args.log)

    record = _record(found, args)
    if args.json:
        show_json(record | {"members": list(map(_member, jobs, worked, found.members))})
    else:
        _show_text(found, jobs, worked, model)
    if args.table and is_for_print(args.table):
        _write_for_print(args.table, jobs, worked, found, name)
    elif args.table:
        rows = list(map(partial(member_row, name), jobs, worked, found.members))
        write_table(args.table, rows, base.options | {"of": name, "population": record})
    if args.plot:
        from ..analysis.figures import Labels

        save_plot(args.plot, lambda figure: found.population._draw(figure.subplots(), Labels()))
    return int(any(each.error for each in worked))


def _require_shapes(model: Built, of: str, fractions: list[str]) -> None:
    """Refuse at once what would fail for every source."""
    shapes = [each.fullname for each in model.free if not _is_an_amplitude(each, model)]
    shapes = list(dict.fromkeys([of, *shapes]))
    try:
        require_few_shapes(shapes)
    except ValueError as error:
        raise UsageError(str(error)) from None
    for name in fractions:
        if name not in shapes:
            raise UsageError(f"--fraction: {name} is a normalisation. Give {' or '.join(shapes)}.")


def _is_an_amplitude(parameter: Parameter, model: Built) -> bool:
    """By its name, or as a lone constant. The sources' own likelihoods tell for certain."""
    is_added = any(
        parameter in each.pars[:1] and len(each.pars) == 1 for each in emitters(model.source)
    )
    return parameter.name.lower() in AMPLITUDES or is_added


def _refuse_repeats(jobs: list[Job]) -> None:
    spectra = Counter((Path(job.folder, job.file).resolve(), job.data.row) for job in jobs)
    for (path, _), times in spectra.items():
        if times > 1:
            raise UsageError(f"{path.name} is given {times} times, but is one source.")


def _record(found: Sampled, args: Namespace) -> dict[str, Any]:
    population = found.population
    fractions = [
        {"name": name, "range": ends} | estimate_record(each)
        for (name, *ends), each in zip(args.fraction, found.fractions, strict=True)
    ]
    return without_nan(  # type: ignore[no-any-return]
        {
            "of": population.name,
            "log": population.log,
            "confidence": args.confidence,
            "sources": len(population.members),
            "mean": estimate_record(population.mean),
            "spread": estimate_record(population.spread),
            "fractions": fractions,
            "warnings": found.warnings,
        }
    )


def _member(job: Job, worked: Worked, estimate: Estimate | None) -> dict[str, Any]:
    head = {"file": job.file} | ({"columns": dict(job.copied)} if job.copied else {})
    if estimate is None:
        return head | {"error": worked.error}
    return head | estimate_record(estimate) | {"warnings": worked.warnings}


def _write_for_print(
    path: Path, jobs: list[Job], worked: list[Worked], found: Sampled, name: str
) -> None:
    entries = [
        entry_of(job.file, job.copied, {name: member}, [each.error, *each.warnings])
        for job, each, member in zip(jobs, worked, found.members, strict=True)
    ]
    estimates = found.population.mean, found.population.spread, *found.fractions
    remarks = [f"The {escaped(each.name)} is {each.latex()}." for each in estimates]
    words = "Each value is with the sample as its prior.", AS_GIVEN, *found.warnings
    write_printed(path, entries, "Source", [*remarks, *map(escaped, words)])
    complain(f"Wrote {path}. {ONLY_FOR_PRINT}")


def _show_text(found: Sampled, jobs: list[Job], worked: list[Worked], model: Built) -> None:
    population = found.population
    say(f"{'Sources':<11}{len(population.members)}")
    say(f"{'Model':<11}{jobs[0].fit.model}")
    show_tables(model.tables)
    estimates = population.mean, population.spread, *found.fractions
    show_estimates("Quantity", {each.name: each for each in estimates})
    say(AS_GIVEN)
    files: dict[str, list[str]] = {}
    for job, each in zip(jobs, worked, strict=True):
        for message in not_yet_told(each.warnings, model):
            files.setdefault(message, []).append(job.file)
    show_warnings([*found.warnings, *(f"{listed(x)}: {text}" for text, x in files.items())])
