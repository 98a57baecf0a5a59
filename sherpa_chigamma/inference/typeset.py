"""An estimate as a journal prints it: rounded by its interval, with an upper and a lower error."""

import math
from itertools import pairwise
from typing import NamedTuple

from ..core.latex import decade_of, digits, escaped, last_place, power_for
from ..core.messages import Message

_LEAST_SHARE = 0.01  # of the larger error: a smaller one adds no digits
_NEAR = 0.3  # of a limit: if the value is so near, the digits must tell the two apart
_EXACT_DIGITS = 8  # the most of a value that has no error
_FAR_DECADES = 3  # from its row's power of ten: such a number gets a power of its own
#: Kinds of sentence in a note that the numbers themselves make plain, or that are of the session.
_NOT_FOR_PRINT = "asymmetric", "end by area", "error from the profile", "separate parts", "subject"


class Form(NamedTuple):
    """A formula with a ``{}`` for each of its `numbers`, which are rounded at one `place`."""

    pattern: str
    numbers: tuple[float, ...]
    place: int = 0

    @property
    def size(self) -> float:
        """That of its largest number."""
        return max(map(abs, self.numbers), default=0.0)

    @property
    def power(self) -> int:
        """The power of ten that suits it alone."""
        return power_for(self.size, self.place)

    def over(self, power: int) -> str:
        """The formula, in units of a power of ten. It has its own if that one is far off."""
        own = power
        if self.size and self.power != power and abs(decade_of(self.size) - power) > _FAR_DECADES:
            own = decade_of(self.size)
        return self.times(own, own - power)

    def times(self, power: int, shown: int) -> str:
        """The formula over a `power` of ten, times the one that is `shown`."""
        formula = self.pattern.format(*(digits(x, self.place, power) for x in self.numbers))
        if not (shown and self.numbers):
            return formula
        if len(self.numbers) > 1:
            formula = f"({formula})"
        return rf"{formula}\times10^{{{shown}}}"


def form_of(value: float, error: float, lower: float, upper: float, has_interval: bool) -> Form:
    """That of a value with its interval if it has one, and otherwise with its 1σ error."""
    has_lower, has_upper = math.isfinite(lower), math.isfinite(upper)
    if has_lower != has_upper:
        limit = lower if has_lower else upper
        size = abs(limit)
        if 0 < abs(limit - value) < _NEAR * size:  # as for a place, which is far from 0
            size = max(abs(limit - value), 1e-12 * size)
        place = last_place(size or 1.0)
        return Form(">{}" if has_lower else "<{}", (limit,), place)
    if has_lower and lower < upper:
        if not lower <= value <= upper:
            return Form(r"{}\;\mathrm{{to}}\;{}", (lower, upper), last_place((upper - lower) / 2))
        smaller, larger = sorted([upper - value, value - lower])
        place = last_place(max(smaller, _LEAST_SHARE * larger))
        return Form("{}^{{+{}}}_{{-{}}}", (value, upper - value, value - lower), place)
    if has_interval and not has_lower:
        return Form(r"\mathrm{{unconstrained}}", ())
    if not math.isfinite(value):
        return Form(r"\ldots", ())
    if 0 < error < math.inf:
        return Form(r"{}\pm{}", (value, error), last_place(error))
    mantissa, _, decade = f"{value:.{_EXACT_DIGITS - 1}e}".partition("e")
    return Form("{}", (value,), int(decade) - len(mantissa.rstrip("0").partition(".")[2]))


def gaps_in_words(parts: tuple[tuple[float, float], ...], form: Form, of_the_unit: int) -> str:
    """The ranges that an interval leaves out, times the power of ten of its unit; or nothing."""
    gaps = []
    for (_, low), (high, _) in pairwise(parts):
        place = last_place(high - low) + 1
        place = min(place, form.place) if form.numbers else place - 1
        gap = Form(r"{}\;\mathrm{{to}}\;{}", (low, high), place)
        gaps.append(f"${gap.times(form.power, form.power + of_the_unit)}$")
    return " and ".join(gaps)


def notes_for_print(note: str, has_interval: bool) -> list[str]:
    """The sentences of a note that a reader of the numbers needs."""
    left_out = (*_NOT_FOR_PRINT, *(["no error"] * has_interval))
    return [escaped(each) for each in Message(note).sentences if each.kind not in left_out]
