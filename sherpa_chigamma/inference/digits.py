"""How many digits of a number to print."""

import math

_DIGITS_OF_ERROR = 2
_MOST_DIGITS = 17  # all that a float has


def with_digits(value: float, error: float, least: int) -> str:
    """A number with `least` digits, or as many as reach into its error, as a Julian date needs."""
    digits = least
    if 0 < error < abs(value) < math.inf:
        decades = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
        digits = min(max(least, decades + _DIGITS_OF_ERROR), _MOST_DIGITS)
    return f"{value + 0.0:.{digits}g}"  # which drops the sign of −0
