"""Turn parsed arguments into work on spectra."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..core.messages import message_of
from ..jobs.building import Built, build_model, namesakes
from ..jobs.expression import ModelError
from ..jobs.flags import in_flags
from ..jobs.options import FitOptions, Job
from ..jobs.sources import read_sources
from ..jobs.table import require_table_path
from ..ogip.load import EXAMPLE, EXAMPLE_ENERGY
from ..ogip.locate import is_none
from ..ogip.options import DataOptions
from ..output import require_writable
from ..sherpa.parts import require_free
from ..xspec import plasmas
from ..xspec.library import XspecError
from .arguments import UsageError, repeated_options
from .display import complain

_PERCENT = 90.0  # for --only alone


def make_jobs(args: Namespace, files: list[str]) -> list[Job]:
    """A job for each file, or one for a joint fit, or one for the example spectrum."""
    ranges = args.energy or [None if files else EXAMPLE_ENERGY]
    remarks = repeated_options(args)
    energy = ranges[-1]
    if len(set(ranges)) > 1:
        ends = ["" if end is None else f"{end:g}" for each in ranges for end in each]
        joined = ",".join(map(":".join, zip(ends[::2], ends[1::2], strict=True)))
        remarks.append(f"Only the last --energy is used. For them all, give --energy {joined}.")
    data = DataOptions(
        energy,
        args.group,
        args.ungroup,
        not args.no_subtract,
        args.rmf,
        args.arf,
        args.bkg,
        args.row,
    )
    fit = _fit_options(args) if "model" in args else FitOptions()
    folder, files = os.getcwd(), files or [str(EXAMPLE)]
    if not _is_joint(args):
        return [Job(file, folder, data, fit, (), tuple(remarks)) for file in files]
    for flag in ("rmf", "arf"):
        if files[1:] and not is_none(getattr(args, flag) or ""):
            remarks.append(f"--{flag} is used for every spectrum of the joint fit.")
    return [Job(files[0], folder, data, fit, tuple(files), tuple(remarks))]


def _is_joint(args: Namespace) -> bool:
    return getattr(args, "joint", False) or getattr(args, "stack", False)


def _fit_options(args: Namespace) -> FitOptions:
    confidence, only = getattr(args, "confidence", None), getattr(args, "only", None)
    flag = "--confidence" if confidence else "--only"
    if only and not confidence:
        confidence = _PERCENT
    if confidence and (args.stat == "chi2gamma" or args.refine):
        given = "--refine" if args.refine else "--stat chi2gamma"
        flag = flag if args.command == "fit" else args.command
        raise UsageError(f"{flag} needs chi2lambda: leave out {given}.")
    test = _test_options(args)
    stat = args.stat or ("chi2lambda" if confidence or test else FitOptions.stat)
    return FitOptions(
        model=args.model,
        values=tuple(args.set),
        frozen=tuple(args.freeze),
        refine=args.refine,
        stat=stat,
        abund=args.abund,
        confidence=confidence,
        flux_band=args.flux_band,
        redshift=args.redshift,
        thawed=tuple(args.thaw),
        links=tuple(args.link),
        bounds=tuple(args.bound),
        search=args.search,
        distance=getattr(args, "distance", None),
        components=getattr(args, "components", False),
        bands=getattr(args, "bands", ()),
        model_data=_model_data(args.model_data),
        only=only or (),
        folder=os.getcwd(),
        luminosity_band=getattr(args, "luminosity_band", None),
        stack=getattr(args, "stack", False),
        **test,
    )


def _model_data(given: str | None) -> tuple[str, ...]:
    """It is settled here, so that a worker whose own environment differs reads the same files."""
    try:
        plasmas.choose(plasmas.ModelData() if given is None else plasmas.named(given))
    except XspecError as error:
        raise UsageError(f"--model-data {error}") from None
    return (plasmas.folder(), plasmas.atomdb()) if plasmas.folder() else ()


def _test_options(args: Namespace) -> dict[str, Any]:
    """Those that were given. ``compare`` has simulations of its own, and no test."""
    if "test" not in args:
        return {}
    options = {name: getattr(args, name) for name in ("test", "sims", "seed")}
    given = {name: each for name, each in options.items() if each is not None}
    if given and args.test is None:
        raise UsageError(f"--{next(iter(given))} is for --test PAR.")
    return given


def jobs_of(args: Namespace) -> tuple[Job, list[Job]]:
    """The options alone as a job, and the jobs of the files or of the table of sources."""
    if not args.sources:
        jobs = make_jobs(args, args.files)
        return jobs[0], jobs
    if args.files:
        raise UsageError("Give either spectra or --sources, whose column 'file' names them.")
    (base,) = make_jobs(args, [str(args.sources)])
    try:
        sources = read_sources(args.sources, base, _is_joint(args), args.command == "variability")
    except ModelError as error:
        raise UsageError(str(error)) from None
    for remark in sources.remarks:
        complain(remark)
    return base, sources.jobs


def require_outputs(args: Namespace, jobs: list[Job]) -> None:
    """Refuse a plot or a table that cannot be written, before any long work."""
    if args.plot:
        require_writable(args.plot, map(Path, _inputs(args, jobs)))
    if args.table:
        require_table_path(args.table, _inputs(args, jobs), args.overwrite)


def _inputs(args: Namespace, jobs: list[Job]) -> list[str]:
    """The files that the user has named, which no output may replace."""
    if not args.sources:
        return list(args.files)
    named = (
        os.path.join(job.folder, name)
        for job in jobs
        for file, data in job.spectra
        for name in filter(None, (file, data.rmf, data.arf, data.bkg))
    )
    return [str(args.sources), *dict.fromkeys(named)]


def free_parameter(model: Built, flag: str, name: str) -> str:
    """The full name of one that an option names."""
    try:
        parameter = model.parameter(name)
        require_free(parameter)
    except ValueError as error:
        raise UsageError(f"{flag}: {in_flags(message_of(error))}") from None
    return str(parameter.fullname)


def model_of(job: Job) -> Built:
    """The job's model, unfitted. A mistake in it is wrong usage, and a doubt is told at once."""
    try:
        built = build_model(job.fit, len(job.joint))
    except ModelError as error:
        raise UsageError(str(error)) from None
    if job.fit.abund and not built.tables:
        raise UsageError("--abund is for a model with an absorber, such as 'tbabs*powlaw1d'.")
    for remark in namesakes(built.source):
        complain(f"Warning: {remark}")
    return built


def not_yet_told(messages: list[str], built: Built) -> list[str]:
    """The warnings that `model_of` has not printed already."""
    told = set(namesakes(built.source))
    return [each for each in messages if each not in told]
