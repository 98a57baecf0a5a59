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
from .verdicts import AGREES, DIFFERS, FEWEST_SPECTRA, NO_VERDICT, UNDECIDED, Claim

Claims = Mapping[str, list[Claim]]

_WIDE_FIGURES = (1, 9, 12)
_MAIN_FIGURE = 5
_RULES = f"""Each figure of the paper's is shown as it is printed. A number <em>agrees</em> if it is
within three Monte Carlo errors of ours, counting both runs and the paper's rounding, and if that
margin is under a tenth of the number (of the deviation, for 1.002(11); of 100, for a percentage).
A limit, “≲” included, is tested as printed, and “identical” means to the three decimals of the
tables. A claim is <em>undecided</em> where three errors reach across its limit or the noise is too
wide, as it always is below {FEWEST_SPECTRA} spectra. A claim of “about” or “nearly” gets <em>no
verdict</em>, and nor does our own addition. Error “none” marks an exact sum, a comparison on the
same spectra, or a figure already in σ."""
_REWEIGHTED = """“Pearson” is the true minimum of Pearson's χ². “Pearson, reweighted” is our
addition: it refreshes the weights 1/m between fits, which converges to maximum likelihood. That may
be what the paper's Levenberg-Marquardt column shows, since its totals equal Σn."""


def tally(claims: Claims) -> str:
    """The verdicts, counted."""
    count = Counter(claim.verdict for topic in claims.values() for claim in topic)
    return (
        f"Of {count.total() - count[NO_VERDICT]} claims that can be tested, {count[AGREES]} agree, "
        f"{count[DIFFERS]} differ and {count[UNDECIDED]} are undecided."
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
    if warning := caveat(results):
        yield f'<p class="notice">{warning}</p>'
    yield from _main_result(results)
    if _MAIN_FIGURE in captions:
        yield _figure(_MAIN_FIGURE, captions[_MAIN_FIGURE])
    yield (
        f"<p>{fits:,} fits, of which {failed:,} failed: {settings.spectra:,} spectra for each "
        f"total, seed {settings.seed}, with the optimisers of {escape(settings.framework)} and "
        f"sherpa-chigamma {__version__}.</p>"
    )
    yield f"<h2>The paper's claims</h2><p><strong>{tally(claims)}</strong></p>"
    yield f"<p>{_RULES}</p><p>{_REWEIGHTED}</p>"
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
    yield from (_figure(*each) for each in captions.items() if each[0] != _MAIN_FIGURE)
    yield "</html>"


def _main_result(results: Results) -> Iterator[str]:
    for table in list(filter(results.has, (1, 2)))[:1]:
        cells = [results.cell(table, each, 100) for each in ("neyman", "pearson", "gamma")]
        neyman, pearson, gamma = (
            f"{100 * each.total_ratio:.1f} ± {100 * each.total_sd / each.fits**0.5:.1f}"
            for each in cells
        )
        yield "<h2>The main result</h2>"
        text = (
            "The paper says that the usual χ² loses about one count in each bin, and that χ²_γ "
            "does not. Given spectra of 100 counts in 15 bins, the usual χ² (Neyman's) finds "
            f"{neyman} counts, Pearson's finds {pearson}, and χ²_γ finds {gamma}."
        )
        yield f"<p>{_text(text)}</p>"


def _figure(number: int, caption: str) -> str:
    png, pdf = (figure_path(Path(), number, suffix) for suffix in (".png", ".pdf"))
    kind = "wide" if number in _WIDE_FIGURES else ""
    return (
        f'<figure class="{kind}">'
        f'<img src="{png}" alt="{escape(caption)}"><figcaption><strong>Figure {number}.'
        f'</strong> {_text(caption)} <a href="{pdf}">PDF</a></figcaption></figure>'
    )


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
