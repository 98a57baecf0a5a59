"""A FITS header as instruments write it: with numbers as text, and with broken cards.

A card is parsed only when it is asked for, so a broken one costs nothing until it is needed.
"""

import re

from astropy.io import fits
from astropy.io.fits.verify import VerifyError

from .faults import FileError

# astropy reads these cards as it opens a file.
_SIZES = re.compile(r"BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS")
_OPENING = re.compile(r"SIMPLE|XTENSION|EXTEND|GROUPS|BSCALE|BZERO|BLANK")


class Header:
    """The cards of one extension of the file `name`."""

    def __init__(self, cards: fits.Header, name: str) -> None:
        self._cards = cards
        self._hidden: dict[str, fits.Card] = {}
        self.name = name

    def value(self, key: str) -> object:
        """A card's value, or None if there is none. A broken card is refused by its name."""
        if key in self._hidden:
            card = self._hidden[key]
        elif key in self._cards:
            card = self._cards.cards[key]
        else:
            return None
        try:
            value = _parsed(card)
        except VerifyError:
            raise FileError(
                self.name, f"its header card {key} is broken. Mend it with a FITS editor."
            ) from None
        return None if isinstance(value, fits.card.Undefined) else value

    def text(self, key: str) -> str:
        """A card's value as text, or "" if there is none."""
        value = self.value(key)
        return "" if value is None else str(value).strip()

    def word(self, key: str) -> str:
        """`text` in upper case."""
        return self.text(key).upper()

    def label(self, key: str) -> str:
        """`text` of a card that only describes the data. A broken one counts as absent."""
        return "" if self.is_broken(key) else self.text(key)

    def number(self, key: str) -> float | None:
        """A card's number, which may be written as text; or None if there is none."""
        text = self.text(key)
        if text.lower() in ("", "none"):
            return None
        number = parse_number(text)
        if number is None:
            raise FileError(self.name, f"{key} is not a number, but '{text}'.")
        return number

    def whole_number(self, key: str) -> int | None:
        """A card's whole number, or None if there is none."""
        number = self.number(key)
        if number is None:
            return None
        if not number.is_integer():
            raise FileError(self.name, f"{key} is not a whole number, but {number:g}.")
        return int(number)

    def is_broken(self, key: str) -> bool:
        """Whether there is such a card, and it cannot be parsed."""
        try:
            self.value(key)
        except FileError:
            return True
        return False

    def keys(self, pattern: re.Pattern[str]) -> list[str]:
        """The keywords that match a pattern."""
        return list(filter(pattern.fullmatch, self._cards))

    def hide(self, key: str) -> None:
        """Keep a card from astropy, but not from us."""
        self._hidden[key] = self._cards.cards[key]
        self._cards.remove(key, remove_all=True)

    def restate(self, key: str, value: object) -> None:
        """Give astropy a card's value in its proper form. The file is not changed."""
        if self._cards[key] == value:
            return
        self._cards.remove(key, remove_all=True)
        if value is not None:
            self._cards[key] = value

    def require_layout(self) -> None:
        """Refuse a header in which a card that astropy needs to find the data is at fault."""
        for key in self.keys(_OPENING):
            self.value(key)
        for key in self.keys(_SIZES):
            self.value(key)
            if not isinstance(self._cards[key], int):
                raise FileError(self.name, f"its header card {key} must be a plain whole number.")


def parse_number(text: str) -> float | None:
    """The number in a text, which may have Fortran's D for its exponent; or None."""
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return None


def plain_form(text: str) -> str:
    """A value in one spelling, for comparing it: "+1", "1.0" and "1" are the same."""
    number = parse_number(text)
    return text.upper() if number is None else f"{number:.15g}"


def _parsed(card: fits.Card) -> object:
    value = card.value
    if not isinstance(value, str) or card.image[8:10] == "= " or card.image.startswith("HIERARCH"):
        return value
    # The "= " is missing or out of place, so astropy gave the rest of the card as it stands.
    return fits.Card.fromstring(f"VALUE   = {value.lstrip('= ')}").value
