"""A fitted quantity with its error and its interval, as users get it."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from ..core.latex import escaped
from ..core.messages import Message
from ..core.symbols import split_unit, unit_of
from ..core.types import FloatArray
from .digits import with_digits
from .typeset import Form, form_of, gaps_in_words

_DIGITS = 5  # the fewest of a value or an end
_DIGITS_OF_LIMIT = 4
_PRECISION = 0.01  # of an end's distance from the value: finer digits would mean nothing
_SPELLINGS = {"erg/cm2/s": "erg / (s cm2)", "angstroms": "Angstrom", "radians": "rad"}


@dataclass(frozen=True, repr=False)
class Estimate:
    """A parameter, a flux or another function of a fit, with its uncertainty.

    Attributes
    ----------
    value : float
        At the best fit.
    error : float
        The calibrated 1σ error, or NaN if there is none. `note` then says why.
    lower, upper : float
        The ends of the interval. An end that the data leave open is NaN, and so are both if no
        interval was asked for. One end alone is a one-sided limit: 95% for a 90% interval.
    note : str
        Whatever you should know before you quote it.
    name, unit : str
        For printing.
    percent : float or None
        The level of the interval.
    parts : tuple
        Each separate range of the interval, as (lower, upper) and in rising order. Most intervals
        have one, and `lower` and `upper` span them all.

    Examples
    --------
    >>> Estimate(0.04, 0.05, upper=0.12, name="nH", percent=90)
    nH = 0.04 ± 0.05 (1σ); < 0.12 (95% upper limit)
    """

    value: float = math.nan
    error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""
    name: str = ""
    unit: str = ""
    percent: float | None = None
    parts: tuple[tuple[float, float], ...] = ()

    def __repr__(self) -> str:
        text = value_in_words(self)
        if math.isfinite(self.error):
            text += f" ± {self.error:.3g}"
        if self.unit:
            text += f" {self.unit}"
        if math.isfinite(self.error):
            text += " (1σ)"
        if self.name:
            text = f"{self.name} = {text}"
        if self.percent:
            text += f"; {interval_in_words(self)}"
            if len(self.parts) > 1 or math.isnan(self.lower) == math.isnan(self.upper):
                text += f" ({self.percent:.7g}%)"
        return f"{text}\n  {self.note}" if self.note else text

    def _repr_html_(self) -> str:
        return Estimates({self.name: self})._repr_html_()

    def latex(self) -> str:
        r"""The value with its unit, for a sentence in LaTeX.

        It is rounded by its interval, and has an upper and a lower error, or is a limit. With no
        interval it has its 1σ error. Words in brackets tell of a gap, or of an end that failed.

        Examples
        --------
        >>> print(Estimate(1.8954, lower=1.7987, upper=2.0123, percent=90).latex())
        $1.895^{+0.117}_{-0.097}$
        >>> print(Estimate(0, upper=1.302e-7, unit="keV", percent=90).latex())
        $<1.3\times10^{-7}\,\mathrm{keV}$
        """
        form, (power, unit) = form_in(self), split_unit(self.unit)
        formula, unit = form.times(form.power, form.power + power), unit_of(unit, escaped)
        text = f"${formula}$"
        if form.numbers and unit:
            if len(form.numbers) == 2 and not formula.startswith("("):
                formula = f"({formula})"
            is_a_formula = unit.startswith(r"$\mathrm")
            text = rf"${formula}\,{unit[1:]}" if is_a_formula else f"${formula}$~{unit}"
        doubts = []
        if gaps := gaps_in_words(self.parts, form, power):
            doubts.append(f"but not {gaps}")
        for each in Message(self.note).sentences:
            if each.kind == "failed end":
                doubts.append(f"the {each.fields['end']} end may lie farther out")
        return f"{text} ({'; '.join(doubts)})" if doubts else text


def form_in(estimate: Estimate) -> Form:
    """How an estimate is typeset."""
    numbers = estimate.value, estimate.error, estimate.lower, estimate.upper
    return form_of(*numbers, has_interval=estimate.percent is not None)


def value_in_words(estimate: Estimate) -> str:
    """The value, with enough digits for its error."""
    if math.isnan(estimate.value):
        return "none"
    return with_digits(estimate.value, _uncertainty(estimate), _DIGITS)


def _uncertainty(estimate: Estimate) -> float:
    """The error, or else the distance to the farther end; NaN if there is neither."""
    if math.isfinite(estimate.error):
        return estimate.error
    distances = estimate.value - estimate.lower, estimate.upper - estimate.value
    return max(filter(math.isfinite, distances), default=math.nan)


def interval_in_words(estimate: Estimate) -> str:
    """An interval in words. One end alone is a one-sided limit, whose level is higher."""
    if estimate.percent is None:
        return ""
    level = f"{50 + estimate.percent / 2:.8g}%"
    if len(estimate.parts) > 1:
        return ", or ".join(_range_in_words(estimate, *part) for part in estimate.parts)
    if math.isnan(estimate.lower) and math.isnan(estimate.upper):
        return "not constrained"
    text = _range_in_words(estimate, estimate.lower, estimate.upper)
    if math.isnan(estimate.lower):
        return f"{text} ({level} upper limit)"
    if math.isnan(estimate.upper):
        return f"{text} ({level} lower limit)"
    return text


def _range_in_words(estimate: Estimate, lower: float, upper: float) -> str:
    def in_words(end: float, least_digits: int) -> str:
        size = max(_uncertainty(estimate), _PRECISION * abs(end - estimate.value))
        return with_digits(end, size, least_digits)

    if math.isnan(lower):
        return f"< {in_words(upper, _DIGITS_OF_LIMIT)}"
    if math.isnan(upper):
        return f"> {in_words(lower, _DIGITS_OF_LIMIT)}"
    return f"{in_words(lower, _DIGITS)} to {in_words(upper, _DIGITS)}"


def each_note_once(notes: Mapping[str, str]) -> list[str]:
    """Each sentence of the notes, after the names of all the quantities that have it."""
    names_by_sentence: dict[str, list[str]] = {}
    for name, note in notes.items():
        for sentence in Message(note).sentences:
            names_by_sentence.setdefault(sentence, []).append(name)
    lines: dict[str, list[str]] = {}
    for text, names in names_by_sentence.items():
        lines.setdefault(", ".join(names), []).append(text)
    return [f"{names}: {' '.join(sentences)}" for names, sentences in lines.items()]


def _as_astropy_spells(unit: str) -> str:
    """Sherpa's text for a unit, in a form that astropy reads and that LaTeX can print."""
    if unit.startswith("10^22"):
        return "1e22 / cm2"
    return _SPELLINGS.get(unit, unit.replace("^", ""))


def _digits_of(estimate: Estimate) -> int:
    """Those of its value as it is printed."""
    mantissa = value_in_words(estimate).partition("e")[0]
    return len(re.sub(r"\D", "", mantissa).lstrip("0"))


class Estimates(Mapping[str, Estimate]):
    """Estimates by their names, which print as a table."""

    def __init__(
        self,
        estimates: Mapping[str, Estimate],
        witnesses: Mapping[str, tuple[FloatArray, ...]] | None = None,
    ) -> None:
        self._estimates = dict(estimates)
        self._witnesses = dict(witnesses or {})  # the parameters at each end, for the sweep

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"There is no {name!r}. There are: {', '.join(self)}.")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        def html(row: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

        heads, *rows = self._rows()
        table = html(heads, "th") + "".join(html(row, "td") for row in rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<table>{table}</table>{notes}"

    def __astropy_table__(self, cls: Callable[..., Any], copy: bool, **options: object) -> Any:
        """Let ``astropy.table.Table`` take these: a row for each, with what it lacks masked."""
        columns: dict[str, Any] = {"name": list(self)}
        for key in ("value", "error", "lower", "upper"):
            columns[key] = np.ma.masked_invalid([getattr(each, key) for each in self.values()])
        columns["unit"] = [_as_astropy_spells(each.unit) for each in self.values()]
        if any(len(each.parts) > 1 for each in self.values()):
            columns["parts"] = [
                interval_in_words(each) if len(each.parts) > 1 else "" for each in self.values()
            ]
        percent = next((each.percent for each in self.values()), None)
        table = cls(columns, meta={"percent": percent, "notes": self._notes()})
        digits = max(_DIGITS, *map(_digits_of, self.values()))
        for key in ("value", "lower", "upper"):
            table[key].format = f".{digits}g"
        table["error"].format = ".3g"
        return table

    def _rows(self) -> list[list[str]]:
        """The heads and the cells, without any column that would be empty."""
        percent = next((each.percent for each in self.values() if each.percent), 0)
        heads = ["Quantity", "Value", "Error (1σ)", f"{percent:.7g}% interval", "Unit"]
        rows = []
        for name, each in self.items():
            error = f"{each.error:.3g}" if math.isfinite(each.error) else "none"
            rows.append([name, value_in_words(each), error, interval_in_words(each), each.unit])
        used = [k for k in range(len(heads)) if any(row[k] for row in rows)]
        return [[row[k] for k in used] for row in (heads, *rows)]

    def _notes(self) -> list[str]:
        return each_note_once({name: each.note for name, each in self.items()})
