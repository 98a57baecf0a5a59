"""A fit's report as text for a person."""

import math
from dataclasses import replace

from ..inference.estimates import Estimate, each_note_once, interval_in_words, value_in_words
from ..inference.results import pvalue_in_words
from ..jobs.columns import Result, head_lines
from ..jobs.counting import bands_of
from ..jobs.derived import in_words
from ..spectra.counting import chance_in_words
from .display import in_ascii, say, show_table, show_used, show_warnings


def show_text(result: Result, warnings: list[str]) -> None:
    """Print what was fitted, the estimates, the tests and the doubts."""
    report, job = result.report, result.job
    summary = report.summary
    for k, (file, used) in enumerate(zip(job.joint or [report.file], report.used, strict=True)):
        if k == 0:
            show_used(file, used)
        else:
            say()
            show_used(file if job.fit.stack else f"{file} (times scale{k + 1})", used)
    for label, text in (*job.copied, *head_lines(result)):
        say(f"{label:<10} {text}")
    _show_estimates(result)
    say(
        f"{job.fit.stat} = {summary.statval:.3f} with {summary.dof} degrees of freedom; "
        + pvalue_in_words(summary.pvalue, summary.pooled)
    )
    if job.fit.stat == "chi2lambda":  # χ²_γ is no likelihood
        say(f"AIC = {summary.aic:.3f}")
    if report.test:
        for line in f"Test of {report.test}".splitlines():
            say(in_ascii(line))
    for note in each_note_once(summary.notes):
        say(f"Note on {note}")
    show_counts(result)
    show_warnings(warnings)
    if report.advice:
        say(f"Hint: {report.advice}")


def show_counts(result: Result) -> None:
    """Print the counts in each band and the hardness ratios, if there are any."""
    counts, bands = result.report.counts, bands_of(result.job.fit)
    by_band = [(band.text, each) for band, each in zip(bands, counts.bands, strict=False)]
    by_band += [("As fitted", counts.stack)] if counts.stack else []
    if not by_band:
        return
    rows = []
    for text, each in by_band:
        if each.counts is None:  # a warning says why
            continue
        row = [
            text,
            str(each.counts),
            in_ascii(chance_in_words(each)).removeprefix("p ").removeprefix("= "),
        ]
        for estimate in (each.net, each.rate):
            row += value_in_words(estimate), interval_in_words(estimate)
        rows.append(row)
    if counts.stack:
        say(f"The counts are those of all {len(result.job.joint)} spectra.")
    elif result.job.joint[1:] or result.report.error:
        say(f"The counts are those of {result.report.file}.")
    interval = f"{by_band[0][1].net.percent:.7g}% interval"
    show_table(("Band", "Counts", "p-value", "Net", interval, "Rate (1/s)", interval), rows)
    for ratio in counts.hardness:
        if ratio.name:
            say(in_ascii(f"The {replace(ratio, note='')}"))
    notes = {text: each.rate.note for text, each in by_band}
    for note in each_note_once(notes):
        say(f"Note on {note}")


def _show_estimates(result: Result) -> None:
    summary, percent = result.report.summary, result.job.fit.confidence

    def cells(name: str, each: Estimate) -> tuple[str, ...]:
        error = summary.no_error.get(name, "none")
        if math.isfinite(each.error):
            error = f"{each.error:.3g}"
        return name, value_in_words(each), error, *([interval_in_words(each)] if percent else [])

    rows = [cells(each.name, each) for each in summary.parameters]
    derived: dict[str, Estimate] = {}  # one of --bands may be the flux's own
    for each in summary.derived:
        label = f"{in_words(each.name, result.job.fit, result.report.flux_band)} ({each.unit})"
        if math.isfinite(each.value) and not derived.get(label, Estimate()).percent:
            derived[label] = each
    rows += [cells(*each) for each in derived.items()]
    heads = "Parameter", "Value", "Error (1 sigma)"
    show_table((*heads, *([f"{percent:.7g}% interval"] if percent else [])), rows)
    if units := [f"{each.name} in {each.unit}" for each in summary.parameters if each.unit]:
        say(f"Units: {'; '.join(units)}")
