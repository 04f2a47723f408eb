"""Dates and clock times as historians and spreadsheets write them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal

DateOrder = Literal["dmy", "mdy"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})[-/. ]\s*"
    r"(?P<second>\d{1,2}|[a-z]{3,9})[-/., ]\s*(?P<third>\d{4}|\d{1,2})(?![\d:])[t, ]*"
)
_CLOCK = re.compile(
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?:z|utc|gmt)?(?:(?P<hours>[-+]\d\d):?(?P<minutes>\d\d)?)?"
)


def is_date(text: str) -> bool:
    """Whether `text` is a date with no clock time."""
    return bool(_DATE.fullmatch(text.lower()))


def is_clock(text: str) -> bool:
    """Whether `text` is a clock time with no date."""
    return bool(_CLOCK.fullmatch(text.lower()))


def is_timestamp(text: str) -> bool:
    return any(parse_timestamp(text, order) is not None for order in ("dmy", "mdy"))


def parse_timestamp(text: str, order: DateOrder) -> float | None:
    """Return seconds from a fixed origin, or None if `text` cannot be read in this order."""
    text = text.lower()
    date = _DATE.match(text)
    rest = text[date.end() :] if date else text
    clock = _CLOCK.fullmatch(rest)
    if not (clock or (date and not rest)):
        return None
    try:
        midnight = _midnight(date, order) if date else 0.0
    except ValueError:
        return None
    return midnight + (_seconds(clock) if clock else 0.0)


def _midnight(date: re.Match[str], order: DateOrder) -> float:
    first, second, third = date["first"], date["second"], date["third"]
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and not second.isalpha()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    century = 2000 if len(year) < 4 else 0
    return datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    zone = timedelta()
    if clock["hours"]:
        minutes = int(clock["hours"][0] + (clock["minutes"] or "0"))
        zone = timedelta(hours=int(clock["hours"]), minutes=minutes)
    second = float((clock["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(clock["minute"]) + second - zone.total_seconds()
