"""``chigamma simulate``."""

from argparse import Namespace

import numpy as np

from ..core.exposures import in_words
from ..jobs.planned import planned
from ..jobs.quiet import blaming, collected_warnings
from ..ogip.simulated import paths_of, write_simulated
from .display import say, show_json, show_warnings
from .jobs import not_yet_told
from .planning import job_of, model_lines, show_source, source_record


def run(args: Namespace) -> int:
    """Write one simulation."""
    job, model = job_of(args)
    with collected_warnings() as messages:
        with blaming(job.file):
            source = planned(job, args.flux)
        paths_of(args.out, source.loaded, args.overwrite)
        with blaming(job.file):
            source.require_a_brightness()
            rng = np.random.default_rng(args.seed)
            (data,) = source.subject.adapter.simulated(args.exposure, rng)
        used = source.loaded.used
        history = [
            f"Simulated by chigamma simulate from {job.file}, with seed {args.seed}",
            f"Background: {used.background}",
            *model_lines(job, source),
            *([f"Tables: {source.built.tables}"] if source.built.tables else []),
        ]
        paths = write_simulated(data, source.loaded, args.out, args.overwrite, history)
    counts = int(data.counts[source.counted.positions].sum())
    if args.json:
        written = {"written": list(map(str, paths)), "seed": args.seed, "warnings": messages}
        numbers = {"exposure": data.exposure, "flux": source.flux, "counts": counts}
        show_json(source_record(job, source) | numbers | written)
        return 0
    show_source(job, source)
    show_warnings(not_yet_told(messages, model))
    say()
    files, band = " and ".join(map(str, paths)), source.counted.band.text
    say(f"Wrote {files}, from seed {args.seed}.")
    say(f"It has {counts} counts at {band}, in {in_words(data.exposure)}.")
    return 0
