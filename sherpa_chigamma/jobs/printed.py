"""The command's results as a table for print, with a row for each source."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..analysis.latex_tables import Cell, Entry, catalogue, fit_texts, pvalue_text
from ..core.latex import escaped
from ..core.messages import Message
from ..inference.estimates import Estimate
from ..output import whole_file
from ..sherpa.stat import STATS
from ..spectra.distances import COSMOLOGY
from .columns import Result, own_text
from .derived import in_words

ONLY_FOR_PRINT = "It is for print only: keep the numbers in an .ecsv or a .fits table."

_NAMES = "name", "source", "id", "object"  # the columns of a table of sources that label a row


def is_for_print(path: Path) -> bool:
    """Whether a table is to be LaTeX."""
    return path.suffix.lower() == ".tex"


def label_of(file: str, copied: Sequence[tuple[str, str]]) -> str:
    """A source's name if its row has one, and otherwise its file's."""
    cells = {head.lower(): text for head, text in copied}
    return escaped(next(filter(None, map(cells.get, _NAMES)), Path(file).name))


def write_printed(
    path: Path, entries: Sequence[Entry], head: str, below: Sequence[str] = ()
) -> None:
    """Write the table, with some sentences `below` it."""
    with whole_file(path) as target:
        target.write_text(catalogue(entries, head, below), encoding="ascii")


def write_fits(path: Path, results: Sequence[Result], wanted: int) -> None:
    """Write those of ``chigamma fit``, which should be so many."""
    fit, fitted = results[0].job.fit, [x.report for x in results if not x.report.error]
    below = [f"The model is {fit.model}."]
    frozen = [each.frozen for each in fitted]
    same = {n: x for n, x in (frozen or [{}])[0].items() if all(f.get(n) == x for f in frozen)}
    differing = results[0].model.differing
    if words := ", ".join(f"{n} = {x:.6g}" for n, x in same.items() if n not in differing):
        below.append(f"Frozen or tied: {words}.")
    if fit.own:
        below.append(f"In turn, the spectra have {own_text(results[0])}.")
    if results[0].job.joint[1:]:
        below.append("Any flux or luminosity is that of the first spectrum.")
    if tables := next(filter(None, (each.tables for each in fitted)), None):
        below.append(f"XSPEC's models have the {tables}.")
    if any(x.job.fit.redshift and not x.job.fit.distance for x in results):
        below.append(f"Luminosities are for the cosmology {COSMOLOGY}.")
    if len(results) < wanted:
        below.append(f"The run was stopped after {len(results)} of {wanted} sources.")
    entries = [_entry(each, set(same)) for each in results]
    write_printed(path, entries, "Source", list(map(escaped, below)))


def _entry(result: Result, shared: set[str]) -> Entry:
    """A row. Its frozen values are left out if all the rows have them `shared`."""
    report, job = result.report, result.job
    label, summary = label_of(job.file, job.copied), report.summary
    if job.joint[1:]:
        label = f"{len(job.joint)} spectra"
    cells = {}
    if job.fit.redshift is not None and not job.fit.own:
        cells["z"] = Cell(Estimate(job.fit.redshift))
    if report.error:
        cause = report.error.removeprefix(f"{report.file}: ")
        return Entry(label, cells, {}, [f"The fit failed: {cause}"])
    for name, value in report.frozen.items():
        if name not in shared and value != job.fit.redshift:
            held = "tied" if name in report.links else "frozen"
            cells[name] = Cell(Estimate(value, unit=result.model.parameter(name).units), held)
    cells |= {each.name: Cell(each) for each in summary.parameters}
    for each in summary.derived:
        if math.isfinite(each.value):
            cells[in_words(each.name, job.fit, report.flux_band)] = Cell(each)
    symbol = STATS[job.fit.stat].estimator.symbol
    texts = fit_texts(symbol, summary.statval, summary.dof or 0, summary.pvalue)
    if test := report.test:
        texts[f"$p$, {escaped(test.name)}"] = pvalue_text(test.pvalue, test.is_bound)
    if stack := report.counts.stack:
        cells["Net counts"] = Cell(replace(stack.net, note=Message()))
        texts["$p$, detection"] = pvalue_text(stack.pvalue)
    return Entry(label, cells, texts, report.warnings)


def entry_of(
    file: str,
    copied: Sequence[tuple[str, str]],
    estimates: dict[str, Estimate | None],
    warnings: Sequence[str | None] = (),
) -> Entry:
    """The row of a sample's member, or of an epoch."""
    cells = {name: Cell(each) for name, each in estimates.items() if each is not None}
    return Entry(label_of(file, copied), cells, {}, list(filter(None, warnings)))
