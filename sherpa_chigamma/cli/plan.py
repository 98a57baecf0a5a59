"""``chigamma plan``."""

from argparse import Namespace

from ..core.exposures import in_words
from ..inference.results import why_no_error
from ..jobs.expression import ModelError
from ..jobs.figures import save_plot
from ..jobs.plan import Plan, draw_plan, plan
from ..jobs.planned import planned
from ..jobs.quiet import blaming, collected_warnings
from ..output import require_writable
from .arguments import UsageError
from .display import in_ascii, say, show_json, show_table, show_warnings
from .jobs import not_yet_told
from .planning import job_of, show_source, source_record


def run(args: Namespace) -> int:
    """Plan one observation."""
    if args.exposure and (args.flux or args.error):
        raise UsageError(
            "--flux and --error solve for the exposure, so leave out --exposure. For the errors at "
            "one exposure, give the source's normalisation with --set."
        )
    job, model = job_of(args)
    for name, _ in args.error:
        try:
            if model.parameter(name) not in model.free:
                raise ModelError(f"{name} is not free, so it has no error.")
        except ModelError as error:
            raise UsageError(f"--error: {error}") from None
    with blaming(job.file), collected_warnings() as messages:
        source = planned(job, args.flux)
        if args.plot:
            require_writable(args.plot, source.loaded.paths.values())
        found = plan(source, args.sigma, args.power, args.exposure, args.flux, args.error)
        if args.plot:
            save_plot(args.plot, lambda figure: draw_plan(figure, found))
    if args.json:
        show_json(source_record(job, source) | _record(found) | {"warnings": messages})
    else:
        show_source(job, source)
        _show_text(found)
        show_warnings(not_yet_told(messages, model))
    return 0


def _record(found: Plan) -> dict[str, object]:
    errors, detected = found.errors, found.detected
    return {
        "exposure": detected.exposure,
        "flux": found.flux,
        "counts": found.counts,
        "background": detected.background,
        "sigma": detected.sigma,
        "power": detected.power,
        "errors": dict(zip(errors.parnames, errors.errors, strict=True)) if errors else {},
    }


def _show_text(found: Plan) -> None:
    say()
    for line in repr(found.detected).splitlines():
        say(in_ascii(line))
    if (errors := found.errors) is None:
        return
    exposure = found.detected.exposure
    counts = found.source.flux * found.detector.rate * exposure
    say()
    say(f"In {in_words(exposure)} the model gives {counts:.0f} counts, and these errors.")
    rows = [
        (name, f"{value:.6g}", why_no_error(errors, name) or f"{error:.3g}")
        for name, value, error in zip(errors.parnames, errors.parvals, errors.errors, strict=True)
    ]
    show_table(("Parameter", "Value", "Error (1 sigma)"), rows)
