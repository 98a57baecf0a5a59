"""Turn parsed arguments into work on spectra."""

import os
from argparse import Namespace

from ..ogip.load import EXAMPLE, EXAMPLE_ENERGY
from ..ogip.options import DataOptions
from ..spectra.expression import ModelError, build_model
from ..spectra.options import FitOptions, Job
from .arguments import UsageError


def make_jobs(args: Namespace, files: list[str]) -> list[Job]:
    """A job for each file, or for the example spectrum if there is none."""
    energy = args.energy or (None if files else EXAMPLE_ENERGY)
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
    fit = FitOptions()
    if "model" in args:
        fit = FitOptions(
            args.model, tuple(args.set), tuple(args.freeze), args.refine, args.stat or fit.stat
        )
    folder = os.getcwd()
    return [Job(file, folder, data, fit) for file in files or [str(EXAMPLE)]]


def free_names(job: Job) -> list[str]:
    """The names of the model's free parameters. A mistake in the model is wrong usage."""
    try:
        return [each.fullname for each in build_model(job.fit)[0].get_thawed_pars()]
    except ModelError as error:
        raise UsageError(str(error)) from None
