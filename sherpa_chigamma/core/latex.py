"""Text and numbers as LaTeX that needs no package."""

import math
import re
import string
import unicodedata

_SPECIAL = {char: f"\\{char}" for char in "&%$#_"} | {
    "{": r"$\{$",
    "}": r"$\}$",
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': "''",
    "`": r"\`{}",
    "[": "{[}",  # which would be an argument of the row before
    "*": "{*}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "\N{MICRO SIGN}": r"$\mu$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "æ": r"\ae{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin ones, and have no command
_STATISTIC = re.compile("χ²_([γλ])")

_DIGITS_OF_ERROR = 2
_PLAIN = 1e-2, 1e4  # numbers that need no power of ten


def escaped(text: str) -> str:
    """Any text, so that it prints as it stands. What LaTeX has no letter for is given by number."""
    pieces = _STATISTIC.split(unicodedata.normalize("NFC", re.sub(r"\s+", " ", text)))
    found = ""
    for k, piece in enumerate(pieces):
        if k % 2:
            found += rf"$\chi^2_{_greek(piece)}$"
        else:
            found += "".join(map(_character, piece.replace("--", "-\0-")))
    return found


def _character(char: str) -> str:
    if char == "\0":  # between two hyphens, which would become one dash
        return "{}"
    if char in _SPECIAL or (char.isascii() and char.isprintable()):
        return _SPECIAL.get(char, char)
    if command := _greek(char):
        return f"${command}$"
    parts = unicodedata.normalize("NFD", char)
    if parts[0] in string.ascii_letters and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(char):04X}]"


def _greek(char: str) -> str:
    match = _GREEK.fullmatch(unicodedata.name(char, ""))
    if match is None or match[2] == "OMICRON" or (char.isupper() and char not in _CAPITALS):
        return ""
    name = match[2].lower().replace("lamda", "lambda")
    return "\\" + (name.capitalize() if char.isupper() else name)


def decade_of(number: float) -> int:
    """The power of ten of a number's first digit."""
    return math.floor(math.log10(abs(number)))


def last_place(uncertainty: float) -> int:
    """The power of ten of the last digit to print, which is the second of the uncertainty."""
    rounded = float(f"{uncertainty:.{_DIGITS_OF_ERROR - 1}e}")
    return decade_of(rounded) - _DIGITS_OF_ERROR + 1


def power_for(size: float, place: int) -> int:
    """The power of ten to take out of a number whose last digit is in this `place`; or 0."""
    is_precise = size >= _PLAIN[0] and place <= 0  # as a date is
    return 0 if not size or is_precise or _PLAIN[0] <= size < _PLAIN[1] else decade_of(size)


def digits(number: float, place: int, power: int = 0) -> str:
    """A number over a `power` of ten, rounded at a `place` of the number itself."""
    decimals = power - place
    return f"{round(number / 10.0**power, decimals) + 0.0:.{max(decimals, 0)}f}"
