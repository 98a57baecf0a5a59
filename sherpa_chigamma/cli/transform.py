"""``chigamma transform``."""

from argparse import Namespace

from ..jobs.quiet import blaming, collected_warnings
from ..ogip.export import export
from .display import say, show_used, show_warnings
from .jobs import make_jobs


def run(args: Namespace) -> int:
    """Export one spectrum."""
    (job,) = make_jobs(args, [args.file])
    with blaming(job.file), collected_warnings() as remarks:
        loaded = job.load()
    with collected_warnings() as messages:
        export(loaded, args.out, args.overwrite, remarks)
    show_used(job.file, loaded.used)
    show_warnings(remarks + messages)
    say(f"Wrote {args.out}. Ignore its bad channels, and fit it with plain chi-square.")
    say("Do not regroup it, or subtract a background from it.")
    return 0
