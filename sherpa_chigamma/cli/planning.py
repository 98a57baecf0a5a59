"""What ``chigamma plan`` and ``chigamma simulate`` share."""

import os
from argparse import Namespace
from dataclasses import replace

from ..jobs.building import Built
from ..jobs.options import Job
from ..jobs.planned import Planned
from ..ogip.blank import NAME
from .arguments import UsageError
from .display import say, show_tables, show_used
from .jobs import make_jobs, model_of


def job_of(args: Namespace) -> tuple[Job, Built]:
    """Its spectrum is empty if there is no FILE, or if that is the background itself."""
    is_the_background = bool(args.file and args.bkg) and _is_same(args.file, args.bkg)
    is_empty = args.file is None or is_the_background
    if is_empty and not args.rmf:
        raise UsageError("Give a spectrum, or else --rmf with any --arf and --bkg.")
    if args.scale and not (is_empty and args.bkg):
        raise UsageError("--scale is for --bkg with no spectrum. A spectrum has its own BACKSCAL.")
    args.stat = args.stat or "chi2lambda"
    (job,) = make_jobs(args, [NAME if is_empty else args.file])
    # A file's groups follow its old counts, and would only lose detail.
    data = replace(
        job.data, ungroup=not args.group, scale=(args.scale or 1.0) if is_empty else None
    )
    job = replace(job, data=data)
    return job, model_of(job)


def _is_same(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def model_lines(job: Job, source: Planned) -> list[str]:
    """The model and its values, with where those came from."""
    lines = [f"Model      {job.fit.model}"]
    for each in source.built.parameters:
        if each in source.built.free or each in source.built.chosen:
            origin = " (from a fit to the spectrum)" if each.fullname in source.fitted else ""
            if source.has_a_brightness or each not in source.amplitudes:
                lines.append(f"           {each.fullname} = {each.val:.6g}{origin}")
    if source.has_a_brightness and source.loaded.has_area:
        band = f"{source.band.low:.4g}-{source.band.high:.4g} keV"
        lines.append(f"Its flux   {source.flux:.4g} erg/cm2/s at {band}")
    return lines


def show_source(job: Job, source: Planned) -> None:
    """Say what the plan is of."""
    show_used(job.file, source.loaded.used, has_counts=job.data.scale is None)
    show_tables(source.built.tables)
    for line in model_lines(job, source):
        say(line)


def source_record(job: Job, source: Planned) -> dict[str, object]:
    """The same for the JSON."""
    known = (x for x in source.built.free if source.has_a_brightness or x not in source.amplitudes)
    return {
        "file": None if job.data.scale else job.file,
        "model": job.fit.model,
        "parameters": {each.fullname: each.val for each in known},
        "fitted": source.fitted,
        "band": (source.band.low, source.band.high),
    }
