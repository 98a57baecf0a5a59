"""When an observation began, as a modified Julian date."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

#: The keywords of a header that tell it.
TIME_KEYWORDS = "TSTART", "TIMEUNIT", "MJDREF", "MJDREFI", "MJDREFF", "MJD-OBS", "DATE-OBS"

_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_DAY = timedelta(days=1)


def date_in_days(text: str) -> float:
    """That of an ISO date, with or without a time of day."""
    date = datetime.fromisoformat(text.strip())
    return (date.replace(tzinfo=date.tzinfo or UTC) - _ZERO) / _DAY


def start_times(headers: Sequence[Mapping[str, object]]) -> list[float]:
    """That of each header, or NaN. Spectra that were cut from one observation share its date.

    So of the ways to tell a time, the one that tells most of the headers apart is tried first.
    """
    ways = list(zip(*map(_times_in, headers), strict=True))
    ways.sort(key=lambda times: -len(set(filter(math.isfinite, times))))
    return [next(filter(math.isfinite, own), math.nan) for own in zip(*ways, strict=True)]


def _times_in(header: Mapping[str, object]) -> tuple[float, float, float]:
    """By the clock, by the modified Julian date, and by the calendar."""

    def number(key: str) -> float:
        try:
            return float(str(header.get(key)))
        except ValueError:
            return math.nan

    zero = number("MJDREFI") + number("MJDREFF") if "MJDREFF" in header else number("MJDREF")
    per_day = 1.0 if str(header.get("TIMEUNIT")).strip() == "d" else _DAY.total_seconds()
    by_calendar = math.nan
    with suppress(ValueError):
        by_calendar = date_in_days(str(header.get("DATE-OBS")))
    return zero + number("TSTART") / per_day, number("MJD-OBS"), by_calendar
