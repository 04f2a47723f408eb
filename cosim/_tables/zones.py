"""Time zones, and the hours that a clock skips or shows twice."""

import contextlib
import functools
import re
import zoneinfo
from collections.abc import Collection
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from controllers._internal import Array
from cosim._tables.grid import Marks
from cosim._tables.timestamps import DAY

HOUR = 3600
_QUARTER = HOUR // 4  # clocks change on the quarter hour
_EPOCH = datetime(1970, 1, 1)
_FARTHEST = 200 * 365 * DAY
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(\d\d?):?([0-5]\d)?", re.IGNORECASE)
_HOURS_AHEAD = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9,
    "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "BRT": -3, "ADT": -3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
    "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip
# CST is China's too, and AST Arabia's, unless the log also has the summer time that goes with it.
_WINTER_OF = {"CST": "CDT", "AST": "ADT"}
# One place for each rule by which clocks are changed today.
_CHANGING_PLACES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Santiago",
    "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


def parse_zone(text: str) -> tzinfo | None:
    """Read `Europe/Madrid`, `UTC`, `+01:00` or `CEST`. `CET` is the zone, with its summer time."""
    if offset := _OFFSET.fullmatch(text.strip()):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return timezone(timedelta(hours=hours * int(f"{offset[1]}1"))) if hours < 24 else None
    name = text.strip().replace(" ", "_").upper()
    if name in _HOURS_AHEAD and name not in ("WET", "CET", "EET"):
        return timezone(timedelta(hours=_HOURS_AHEAD[name]), name)
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(text.strip())
    if "/" in name and (known := _spellings().get(name)):
        return zoneinfo.ZoneInfo(known)
    return None


def is_seasonal(zone: tzinfo | None) -> bool:
    """Whether it is one season's name, such as `EST`, which people also use for the whole year."""
    return isinstance(zone, timezone) and str(zone) in _HOURS_AHEAD.keys() - {"Z", "UTC"}


def zone_names() -> list[str]:
    return sorted(_spellings().values())


def label_offset(label: str, others: Collection[str], zone: tzinfo | None, near: float) -> float:
    """Return the offset that an abbreviation stands for, first of all in `zone`; or NaN."""
    for day in range(0, 360, 30) if zone else ():
        moment = _as_date(near + day * DAY).replace(tzinfo=zone)
        if moment.tzname() == label:
            return _offset(moment)
    if (summer := _WINTER_OF.get(label)) and summer in others:
        return (_HOURS_AHEAD[summer] - 1) * HOUR
    return _HOURS_AHEAD.get(label.upper(), np.nan) * HOUR


def utc_offsets(zone: tzinfo, shown: Array) -> tuple[Array, Array]:
    """Return the offset of each time that a clock showed, and by how much the clock then went back.

    That is positive in a repeated hour, whose offset is of its first pass; negative in a skipped
    hour; and otherwise 0.
    """

    def at(times: Array, fold: int = 0) -> Array:
        moments = (_as_date(time).replace(tzinfo=zone, fold=fold) for time in times.tolist())
        return np.array([_offset(moment) for moment in moments], dtype=float)

    days, of_day = np.unique(np.nan_to_num(shown) // DAY * DAY, return_inverse=True)
    before = at(days - DAY)
    offsets, setbacks = before[of_day], np.zeros(len(shown))
    near = np.flatnonzero((before != at(days + 2 * DAY))[of_day])
    quarters, of_quarter = np.unique(shown[near] // _QUARTER * _QUARTER, return_inverse=True)
    offsets[near] = at(quarters)[of_quarter]
    setbacks[near] = offsets[near] - at(quarters, fold=1)[of_quarter]
    return offsets, setbacks


def changes_somewhere(shown: Array, *, back: bool) -> Marks:
    """Mark the times that are in an hour which some country's clocks repeat, or else skip."""
    marks = np.zeros(len(shown), bool)
    for place in _CHANGING_PLACES if len(shown) else ():
        setbacks = utc_offsets(zoneinfo.ZoneInfo(place), shown)[1]
        marks |= setbacks > 0 if back else setbacks < 0
    return marks


def shown_time(date: datetime) -> float:
    """Return what the clock shows at `date`, in seconds from 1970."""
    return date.replace(tzinfo=UTC).timestamp()


def _as_date(shown: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(shown, -_FARTHEST), _FARTHEST))


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in zoneinfo.available_timezones()}
