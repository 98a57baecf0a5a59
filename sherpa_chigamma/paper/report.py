"""The page that sets the paper's claims beside our results."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib import resources
from pathlib import Path

from .._version import __version__
from .claims import LABELS
from .design import SPECTRA, TABLES, TOTALS
from .figures import figure_path
from .results import Results
from .verdicts import AGREES, DIFFERS, UNDECIDED, Claim

Claims = Mapping[str, list[Claim]]

_WIDE_FIGURES = (1, 9, 12)
_RULES = """A printed number <em>agrees</em> if it is within three Monte Carlo errors of ours,
counting the errors of both runs and the paper's rounding. A limit is <em>undecided</em> if we are
within three errors of it. Where the paper says only “about”, the limit in brackets is our reading.
Error “none” marks an exact sum, a comparison on the same spectra, or a figure already in σ."""
_REWEIGHTED = """“Pearson” is the true minimum of Pearson's χ². “Pearson, reweighted” is our
addition: it refreshes the weights 1/m between fits, which converges to maximum likelihood. That is
what the paper's Levenberg-Marquardt column shows, since its totals equal Σn."""


def tally(claims: Claims) -> str:
    """The verdicts, counted."""
    count = Counter(claim.verdict for topic in claims.values() for claim in topic)
    return (
        f"Of {count.total()} claims, {count[AGREES]} agree, {count[DIFFERS]} differ and "
        f"{count[UNDECIDED]} are undecided."
    )


def caveat(results: Results) -> str | None:
    """What to say of a run that is smaller than the paper's."""
    if results.settings.spectra >= SPECTRA:
        return None
    return (
        f"This is a quick run of {results.settings.spectra:,} spectra for each total, where the "
        f"paper has {SPECTRA:,}. Its errors are wide, so its verdicts are weak."
    )


def page(results: Results, claims: Claims, captions: Mapping[int, str]) -> str:
    """The whole page, as HTML."""
    return "\n".join(_page(results, claims, captions))


def _page(results: Results, claims: Claims, captions: Mapping[int, str]) -> Iterator[str]:
    settings, (failed, fits) = results.settings, results.failures()
    css = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    yield '<!doctype html><html lang="en"><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>Mighell (1999) reproduced</title><style>{css}</style>"
    yield "<h1>Mighell (1999), ApJ 518, 380, reproduced</h1>"
    yield (
        f"<p>{fits:,} fits, of which {failed:,} failed: {settings.spectra:,} spectra for each "
        f"total, seed {settings.seed}, with the optimisers of {escape(settings.framework)} and "
        f"sherpa-chigamma {__version__}. <strong>{tally(claims)}</strong></p>"
    )
    if warning := caveat(results):
        yield f'<p class="notice">{warning}</p>'
    yield f"<h2>The paper's claims</h2><p>{_RULES}</p><p>{_REWEIGHTED}</p>"
    for topic, found in claims.items():
        yield f'<h3>{_text(topic)}</h3><table class="claims">'
        yield _row(("Claim", "Paper", "Ours", "Error", "Verdict"), "th")
        yield from (_row(claim, "td", claim.verdict) for claim in found)
        yield "</table>"
    yield (
        "<h2>Tables</h2><p>Robust means of fitted over true values. In brackets are the robust "
        "deviations in units of the last digit: 1.002(11) is 1.002 ± 0.011. Failed fits are "
        'counted, and left out of the means. <a href="results.ecsv">results.ecsv</a> has more '
        "digits.</p>"
    )
    for number in settings.tables:
        yield from _table(results, number)
    yield "<h2>Figures</h2>"
    for number, caption in captions.items():
        png, pdf = (figure_path(Path(), number, suffix) for suffix in (".png", ".pdf"))
        yield (
            f'<figure class="{"wide" * (number in _WIDE_FIGURES)}">'
            f'<img src="{png}" alt="{escape(caption)}"><figcaption><strong>Figure {number}.'
            f'</strong> {_text(caption)} <a href="{pdf}">PDF</a></figcaption></figure>'
        )
    yield "</html>"


def _table(results: Results, number: int) -> Iterator[str]:
    table = TABLES[number]
    names = ("slope", "total")[: table.free]
    yield f'<h3>Table {number}. {table.title}</h3><div class="scroll"><table>'
    heads = [f"{LABELS[each]}: {name}" for each in table.statistics for name in names]
    yield _row(("N", *heads, "Failed"), "th")
    for total in reversed(TOTALS):
        cells = [results.cell(number, each, total) for each in table.statistics]
        entries = [
            f"{getattr(cell, f'{name}_ratio'):.3f}({1000 * getattr(cell, f'{name}_sd'):.0f})"
            for cell in cells
            for name in names
        ]
        pairs = zip(table.statistics, cells, strict=True)
        failed = [f"{cell.failed} ({LABELS[each]})" for each, cell in pairs if cell.failed]
        yield _row((str(total), *entries, ", ".join(failed) or "0"), "td")
    yield "</table></div>"


def _row(cells: Iterable[str], tag: str, kind: str = "") -> str:
    return f'<tr class="{kind}">' + "".join(f"<{tag}>{_text(c)}</{tag}>" for c in cells) + "</tr>"


def _text(text: str) -> str:
    return escape(text).replace("_γ", "<sub>γ</sub>").replace("_λ", "<sub>λ</sub>")
