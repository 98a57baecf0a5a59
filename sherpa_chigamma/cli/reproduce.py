"""``chigamma reproduce``."""

from argparse import Namespace

from ..paper import design, report
from ..paper.run import reproduce
from ..parallel import WorkerError, workers
from .arguments import repeated_options
from .display import complain, say, show_warnings


def run(args: Namespace) -> int:
    """Reproduce the paper."""
    show_warnings(repeated_options(args))
    spectra = args.spectra or (design.QUICK_SPECTRA if args.quick else design.SPECTRA)
    settings = design.Settings(
        spectra, args.seed, args.framework, args.tables or tuple(design.TABLES)
    )
    try:
        with workers(args.jobs, args.scheduler) as pool:
            made = reproduce(args.out, settings, pool)
    except (KeyboardInterrupt, WorkerError):
        complain("The finished parts are kept. Run the same command again to go on from them.")
        raise
    failed, fits = made.results.failures()
    if made.reused:
        say(f"Went on from {made.reused} of {made.parts} parts that were finished already.")
    say(f"{fits:,} fits, of which {failed:,} failed.")
    say(report.tally(made.claims))
    if caveat := report.caveat(made.results):
        say(caveat)
    say(f"Open {made.page}")
    return 0
