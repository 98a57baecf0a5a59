"""Tables for a journal: fits side by side, or a row for each source. They need no package."""

import math
import string
from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

from ..core.latex import escaped
from ..core.symbols import checked_labels, split_unit, symbols_of, unit_of, users_label, with_unit
from ..inference.estimates import Estimate, form_in
from ..inference.typeset import gaps_in_words, notes_for_print
from .record import Record

#: The first line of a table that the command writes.
FOR_PRINT = "% sherpa-chigamma: for print only. The numbers are rounded, and cannot be read back."

_ROWS_ON_A_PAGE, _COLUMNS_ON_A_PAGE = 32, 10
_TIED_DIGITS = 4
_NONE = r"$\ldots$"
_LEAST_PVALUE = 1e-3


class Cell(NamedTuple):
    """An estimate in a table. One that is `held` is "frozen" or "tied"."""

    estimate: Estimate
    held: str = ""


class Entry(NamedTuple):
    """A fit or a source: its `cells` by their names, and `texts` in LaTeX by their labels."""

    label: str
    cells: Mapping[str, Cell]
    texts: Mapping[str, str]
    warnings: Sequence[str] = ()


class _Quantity(NamedTuple):
    """A label in LaTeX, a unit with its power of ten, and a cell for each entry."""

    label: str
    power: int
    unit: str
    cells: list[str]

    def as_a_row(self) -> list[str]:
        return [with_unit(self.label, unit_of(self.unit, escaped, self.power)), *self.cells]

    def as_a_column(self) -> list[str]:
        """Its head takes three lines, which keeps it narrow."""
        power, unit = unit_of("", escaped, self.power), unit_of(self.unit, escaped)
        return [self.label, power, unit, *self.cells]


def latex_table(summaries: object, labels: object) -> str:
    """The public function of that name."""
    given = {"": summaries} if isinstance(summaries, Record) else summaries
    if not (isinstance(given, Mapping) and all(isinstance(x, Record) for x in given.values())):
        raise TypeError("Give a dict of summaries, as in {'Power law': summary()}, or one summary.")
    if not given:
        raise ValueError("There is no summary to put in the table.")
    entries = [_entry(users_label(str(name), escaped), each) for name, each in given.items()]
    table = _Table(entries, checked_labels(labels), _order(list(given.values())))
    blocks = ([each.as_a_row() for each in x] for x in (table.quantities, table.texts))
    return _set([_tabular([[["Quantity", *table.labels]], *blocks])], table.notes())


def _order(records: Sequence[Record]) -> list[str]:
    """The parameters of all the fits come first, and then what is derived from them."""
    free = [name for each in records for name in list(each.estimates)[: each._free]]
    return [*free, *(name for each in records for name in each.frozen)]


def _entry(label: str, record: Record) -> Entry:
    cells = {name: Cell(each) for name, each in record.estimates.items()}
    for each in record._held:
        if not (each.name.endswith(".ref") and each.value == 1):  # every power law has that pivot
            cells[each.name] = Cell(
                Estimate(each.value, unit=each.unit), str(each.note) or "frozen"
            )
    texts = fit_texts(record.statistic, record.statval, record.dof, record.pvalue)
    if record.statistic == "χ²_λ":  # χ²_γ is no likelihood
        texts["AIC"] = f"${record.aic:.1f}$"
    return Entry(label, cells, texts, record.warnings)


def fit_texts(statistic: str, statval: float, dof: int, pvalue: float) -> dict[str, str]:
    """The cells that judge a fit."""
    return {f"{escaped(statistic)}/dof": f"${statval:.1f}/{dof}$", "$p$": pvalue_text(pvalue)}


def pvalue_text(pvalue: float, is_bound: bool = False) -> str:
    """A p-value's cell. One that `is_bound` is an upper limit."""
    if math.isnan(pvalue):
        return _NONE
    if pvalue < _LEAST_PVALUE:
        return f"$<{_LEAST_PVALUE:g}$"
    return f"${'<' * is_bound}{pvalue:#.2g}$"


def catalogue(entries: Sequence[Entry], head: str, remarks: Sequence[str] = ()) -> str:
    """A row for each entry, on as many pages as it takes. The `remarks` are LaTeX."""
    table = _Table(entries, {})
    columns = [each.as_a_column() for each in (*table.quantities, *table.texts)]
    parts = max(math.ceil(len(columns) / _COLUMNS_ON_A_PAGE), 1)
    width, tabulars = math.ceil(len(columns) / parts), []
    for part in range(parts):
        own = columns[part * width : (part + 1) * width]
        rows = list(zip([escaped(head), "", "", *table.labels], *own, strict=True))
        heads, rows = list(filter(any, rows[:3])), rows[3:]
        for first in range(0, len(rows), _ROWS_ON_A_PAGE):
            tabulars.append(_tabular([heads, rows[first : first + _ROWS_ON_A_PAGE]]))
    return f"{FOR_PRINT}\n" + _set(tabulars, [*remarks, *table.notes()], is_small=True)


class _Table:
    """The cells of some entries, with a mark on each that has a note.

    Attributes
    ----------
    labels : list of str
        Of the entries.
    quantities, texts : list
        Those that are estimates, and the others.
    """

    def __init__(
        self, entries: Sequence[Entry], labels: Mapping[str, str], first: Sequence[str] = ()
    ) -> None:
        self._marks: dict[str, str] = {}  # by the note
        cells = [cell for each in entries for cell in each.cells.values() if not cell.held]
        levels = [x.estimate.percent for x in cells if x.estimate.percent or x.estimate.error > 0]
        self._level = max(levels, key=levels.count, default=None)
        self._has_numbers, self._has_limits = bool(levels), False
        self.labels = [x.label + self._marked(map(escaped, x.warnings)) for x in entries]

        keys = dict.fromkeys((n, x.estimate.unit) for e in entries for n, x in e.cells.items())
        ranks = {name: rank for rank, name in enumerate(dict.fromkeys(first))}
        symbols = symbols_of([name for name, _ in keys], labels, escaped)
        self.quantities = []
        for name, unit in sorted(keys, key=lambda key: ranks.get(key[0], len(ranks))):
            found = (each.cells.get(name) for each in entries)
            row = [x if x is not None and x.estimate.unit == unit else None for x in found]
            forms = [form_in(each.estimate) for each in row if each]
            power = median_low([each.power for each in forms if each.size] or [0])
            typeset = [self._cell(each, power) if each else _NONE for each in row]
            of_the_unit, rest = split_unit(unit)
            self.quantities.append(_Quantity(symbols[name], power + of_the_unit, rest, typeset))
        texts = dict.fromkeys(label for each in entries for label in each.texts)
        self.texts = [_Quantity(x, 0, "", [e.texts.get(x, _NONE) for e in entries]) for x in texts]

    def _cell(self, cell: Cell, power: int) -> str:
        estimate, form = cell.estimate, form_in(cell.estimate)
        if cell.held == "tied":  # it has as many digits as a fitted value
            form = form_in(Estimate(float(f"{estimate.value:.{_TIED_DIGITS}g}")))
        if cell.held:
            return f"${form.over(power)}$ ({cell.held})"
        self._has_limits |= form.pattern.startswith(("<", ">"))
        notes = notes_for_print(estimate.note, estimate.percent is not None)
        of_the_unit, unit = split_unit(estimate.unit)
        if gaps := gaps_in_words(estimate.parts, form, of_the_unit):
            ranges = f"{gaps} {unit_of(unit, escaped)}".rstrip()
            notes.append(f"The interval has separate parts, and leaves out {ranges}.")
        if estimate.percent != self._level and (estimate.percent or estimate.error > 0):
            notes.append(_level_in_words(estimate.percent, True, "Here errors"))
        return f"${form.over(power)}$" + self._marked(notes)

    def _marked(self, notes: Iterable[str]) -> str:
        marks = [self._marks.setdefault(x, _mark(len(self._marks))) for x in dict.fromkeys(notes)]
        return rf"\,\textsuperscript{{{','.join(marks)}}}" if marks else ""

    def notes(self) -> list[str]:
        """The level of the errors, and then each note after its mark."""
        level = [_level_in_words(self._level, self._has_limits, "Errors")] * self._has_numbers
        return level + [rf"\textsuperscript{{{m}}}\,{note}" for note, m in self._marks.items()]


def _level_in_words(percent: float | None, has_limits: bool, subject: str) -> str:
    if percent is None:
        return rf"{subject} are $1\sigma$."
    limits = rf", and limits are one-sided at {50 + percent / 2:.8g}\%" * has_limits
    return rf"{subject} give {percent:.7g}\% confidence intervals{limits}."


def _mark(number: int) -> str:
    """From a to z, and then from aa."""
    rest, letter = divmod(number, len(string.ascii_lowercase))
    return (_mark(rest - 1) if rest else "") + string.ascii_lowercase[letter]


def _tabular(blocks: Sequence[Sequence[Sequence[str]]]) -> str:
    """Blocks of rows, with a rule between each two."""
    lines = [rf"\begin{{tabular}}{{l{'c' * (len(blocks[0][0]) - 1)}}}", r"\hline\hline"]
    for block in filter(None, blocks):
        lines += [*(" & ".join(row) + r" \\" for row in block), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _set(tabulars: Sequence[str], notes: Sequence[str], is_small: bool = False) -> str:
    """Tables, each in a paragraph of its own, and then the notes."""
    lines = [r"\begingroup\centering\renewcommand{\arraystretch}{1.35}"]
    if is_small:
        lines.append(r"\footnotesize\setlength{\tabcolsep}{3pt}")
    lines += [rf"{each}\par\medskip" for each in tabulars]
    lines += [r"\footnotesize\raggedright", *(rf"{each}\par" for each in notes), r"\endgroup"]
    return "\n".join(lines) + "\n"
