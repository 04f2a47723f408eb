"""A column of times, as instants in the order in which they happened."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from controllers._internal import Array
from cosim._study.data_sections import TableSection
from cosim._tables.grid import Cells, Indices, Marks
from cosim._tables.timestamps import DAY, Timestamps, parse_timestamps
from cosim._tables.zones import (
    HOUR,
    changes_somewhere,
    is_seasonal,
    label_offset,
    parse_zone,
    shown_time,
    utc_offsets,
    zone_names,
)
from fmus._common.errors import InputError, suggest
from fmus._common.units import SECONDS_PER_SPELLING

SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064, as a spreadsheet counts them
_SPREADSHEET_1970 = 25_569
UNIX_SECONDS = (1e9, 4e9)  # 2001 to 2096
_DATE_AND_HOUR = re.compile(r"(?:199|20\d)\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d")
ASK_DATE_ORDER = 'could have the day or the month first. Set date_order = "dmy" or "mdy".'
_ASK_ZONE = 'Set `time_zone`, such as "Europe/Madrid", or "UTC" if the clock never changes.'

Kind = Literal["elapsed", "clock", "dated"]


class Course(NamedTuple):
    """Some of a table's rows, in the order of time."""

    rows: Indices
    times: Array
    was_sorted: bool  # the file has them neither oldest nor newest first
    notes: list[str]


class Timeline:
    """`times` are in seconds, and NaN where a cell is none. Dates count from 1970, in UTC if known.

    `place` gives a row's place in the file, for messages.
    """

    def __init__(
        self,
        cells: Cells,
        numbers: Array | None,
        unit: str,
        section: TableSection,
        place: Callable[[int], str],
    ) -> None:
        """`numbers` are the cells' values if they are numbers, and `unit` is the heading's."""
        self._cells, self._section, self._place = cells, section, place
        self.zone = _stated_zone(section)
        self.kind: Kind = "dated"
        self.is_numeric = numbers is not None
        self.date_order = section.date_order
        self.other_order = 0.0
        """How much later the dates are with the month first, while either order may be meant."""
        self._offsets: Array | None = None  # from UTC, where that is known
        self._setbacks: Array | None = None
        self._notes: list[str] = []
        if numbers is not None:
            self.times = self._from_numbers(numbers, unit)
        else:
            self.zone = self.zone or parse_zone(unit)
            self.times = self._from_timestamps(parse_timestamps(cells))

    @property
    def is_zoned(self) -> bool:
        return self._offsets is not None

    @property
    def begins_in_repeated_hour(self) -> bool:
        return self._setbacks is not None and bool(self._setbacks[np.nanargmin(self.times)])

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(self.remark(row, problem))

    def remark(self, row: int, text: str) -> str:
        return f"{self._place(row)}: '{self._cells[row]}' {text}"

    def instant(self, date: datetime) -> float:
        """Return a date as this column counts. One with no offset is on the column's own clock."""
        shown = shown_time(date)
        if self._offsets is None:
            return shown
        if date.tzinfo is not None:
            return date.timestamp()
        if self.zone is None:
            return shown - float(
                self._offsets[np.nanargmin(abs(self.times + self._offsets - shown))]
            )
        (offset,), (setback,) = utc_offsets(self.zone, np.array([shown]))
        if setback:
            raise InputError(
                f"the clocks of {self.zone} {'repeat' if setback > 0 else 'skip'} {date}. "
                "Give it an offset, such as +02:00."
            )
        return shown - float(offset)

    def course(self, rows: Indices) -> Course:
        """Put those of these rows that have a time in order. Rows of one time keep theirs."""
        rows = rows[~np.isnan(self.times[rows])]
        steps, notes = np.diff(self.times[rows]), list(self._notes)
        is_newest_first = (steps < 0).sum() > (steps > 0).sum()
        if self.kind == "clock":
            is_wrong = (steps > 0) | (steps < -DAY / 2) if is_newest_first else steps < 0
            for index in np.flatnonzero(is_wrong)[:1] + 1:
                self.refuse(
                    rows[index], "makes time run backwards. Add the dates, or sort the rows."
                )
        rows = rows[::-1] if is_newest_first else rows
        times = self.times[rows]
        if self._setbacks is not None:
            notes += self._tell_passes_apart(rows, times, self._setbacks[rows])
        elif self.kind == "dated" and not self.is_zoned:
            notes += self._look_for_clock_changes(rows, times)
        elif self._offsets is not None and is_seasonal(self.zone):
            notes += self._look_for_clock_changes(rows, times + self._offsets[rows])
        for index in np.flatnonzero(np.diff(times) < 0)[:1] + 1:
            notes.append(
                self.remark(rows[index], "is out of order, so the rows were sorted by time.")
            )
            order = np.argsort(times, kind="stable")
            return Course(rows[order], times[order], True, notes)
        return Course(rows, times, False, notes)

    def _from_numbers(self, numbers: Array, unit: str) -> Array:
        stated = self._section.time_unit or unit
        zone = None if stated.lower() in SECONDS_PER_SPELLING else parse_zone(stated)
        stated = "" if zone else stated
        if (stated or "s").lower() not in SECONDS_PER_SPELLING:
            raise InputError(f"'{stated}' is no known unit of time. Set `time_unit`.")
        seconds = SECONDS_PER_SPELLING[stated.lower() or "s"]
        first = np.nanmin(numbers, initial=np.inf)
        if not isinstance(self._section.start, float):
            if seconds == DAY and SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1]:
                shown = np.round((numbers - _SPREADSHEET_1970) * DAY, 3)
                return self._in_utc(shown, np.full(len(shown), np.nan))
            for scale in (seconds,) if stated else (1, 1e-3, 1e-6, 1e-9):
                if UNIX_SECONDS[0] < first * scale < UNIX_SECONDS[1] and not _are_hours(numbers):
                    self.zone, self._offsets = self.zone or UTC, np.zeros(len(numbers))
                    return numbers * scale
        self.kind = "elapsed"
        return numbers * seconds

    def _from_timestamps(self, stamps: Timestamps) -> Array:
        shown = self._choose_order(stamps)
        if not stamps.has_dates:
            self.kind = "clock"
            return shown - np.nan_to_num(stamps.offsets)
        offsets = stamps.offsets
        for label, rows in stamps.labels.items():
            if "/" in label and (named := parse_zone(label)):
                self.zone = self.zone or named
                self._localise(named, shown, offsets, rows)
                continue
            near = float(np.nan_to_num(shown[rows][0]))
            offsets[rows] = offset = label_offset(label, stamps.labels, self.zone, near)
            # One unknown label throughout says no more than none.
            if np.isnan(offset) and len(stamps.labels) > 1:
                self.refuse(int(rows.argmax()), f"has no zone that is known for sure. {_ASK_ZONE}")
        return self._in_utc(shown, offsets)

    def _choose_order(self, stamps: Timestamps) -> Array:
        readings = {"dmy": stamps.day_first, "mdy": stamps.month_first}
        unread = [int(np.isnan(times).sum()) for times in readings.values()]
        if self.date_order is None and unread[0] != unread[1]:
            self.date_order = "dmy" if unread[0] < unread[1] else "mdy"
        if self.date_order:
            return readings[self.date_order]
        # Within one day the order makes no difference, unless the date itself is needed.
        later = stamps.month_first - stamps.day_first
        known = np.flatnonzero(~np.isnan(later))
        for row in known[np.abs(later[known] - later[known[:1]]) > 1][:1]:
            self.refuse(row, ASK_DATE_ORDER)
        self.other_order = float(np.round(later[known[:1]]).sum())
        for times in readings.values() if self.other_order and self.zone else ():
            if self.zone and np.ptp(np.add(*utc_offsets(self.zone, times[known]))):
                self.refuse(known[0], ASK_DATE_ORDER)
        return stamps.day_first

    def _in_utc(self, shown: Array, offsets: Array) -> Array:
        bare = np.isnan(offsets) & ~np.isnan(shown)
        if self.zone is not None:
            self._localise(self.zone, shown, offsets, bare)
        elif np.isnan(offsets).all():
            return shown
        elif bare.any():
            doubt = "has no time zone, unlike other rows, and is taken as UTC. Set `time_zone`."
            self._notes.append(self.remark(int(bare.argmax()), doubt))
            offsets[bare] = 0
        self._offsets = offsets
        return shown - offsets

    def _localise(self, zone: tzinfo, shown: Array, offsets: Array, rows: Marks) -> None:
        offsets[rows], setbacks = utc_offsets(zone, shown[rows])
        for row in np.flatnonzero(rows)[setbacks < 0][:1]:
            self.refuse(
                row,
                f"is in the hour that the clocks of {zone} skip. If this clock never changes, give "
                'its offset as `time_zone`, such as "+01:00".',
            )
        if setbacks.any():
            self._setbacks = np.zeros(len(shown)) if self._setbacks is None else self._setbacks
            self._setbacks[rows] = setbacks

    def _tell_passes_apart(self, rows: Indices, times: Array, setbacks: Array) -> list[str]:
        """Move the second pass through each repeated hour: it begins where the clock goes back."""
        notes = []
        repeated = np.flatnonzero(setbacks)
        nights = np.round((times[repeated] - times[repeated[:1]]) / (7 * DAY))
        for night in np.unique(nights):
            own = repeated[nights == night]
            steps = np.diff(times[own])
            turns = np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0) + 1
            if len(turns) > 1 or (np.diff(own) > 1).any():
                self.refuse(
                    rows[own[0]],
                    "is in an hour that the clock repeats, and the order of the rows does not tell "
                    "the two passes apart. Export the rows as they happened, or in UTC.",
                )
            if not len(turns):
                is_second = own[0] == 0 and own[-1] < len(rows) - 1
                turns = np.array([0 if is_second else len(own)])
                which = "second" if is_second else "first"
                doubt = f"is in an hour that the clock repeats, and is taken as its {which} pass."
                notes.append(self.remark(rows[own[0]], doubt))
            times[own[turns[0] :]] += setbacks[own[turns[0] :]]
        return notes

    def _look_for_clock_changes(self, rows: Indices, times: Array) -> list[str]:
        """With no zone, a change shows as a step back or a gap, on a night when clocks change."""
        steps = np.diff(times)
        back = np.flatnonzero(steps <= 0) + 1
        near = back[steps[back - 1] >= -HOUR]
        changes = near[changes_somewhere(times[near], back=True)]
        if len(changes) and 2 * len(changes) >= len(back):
            self.refuse(rows[changes[0]], f"comes again, as at a clock change. {_ASK_ZONE}")
        order = np.argsort(times, kind="stable")
        rows, times = rows[order], times[order]
        steps = np.diff(times)
        if not (steps > 0).any():
            return []
        usual = np.quantile(steps[steps > 0], 0.5, method="lower")
        next_hours = times[:-1] // HOUR * HOUR + HOUR
        gaps = np.flatnonzero((steps > usual + HOUR / 2) & (next_hours + HOUR <= times[1:]))
        doubt = f"follows a gap, in an hour that some clocks skip. {_ASK_ZONE}"
        skips = gaps[changes_somewhere(next_hours[gaps], back=False)]
        return [self.remark(rows[index + 1], doubt) for index in skips[:1]]


def _are_hours(numbers: Array) -> bool:
    """Whether they are like 2025050613, which is as large as a Unix time."""
    return all(_DATE_AND_HOUR.fullmatch(f"{number:.12g}") for number in numbers[:100].tolist())


def _stated_zone(section: TableSection) -> tzinfo | None:
    if section.time_zone is None:
        return None
    if zone := parse_zone(section.time_zone):
        return zone
    raise InputError(
        f"time_zone: '{section.time_zone}' is not known. Give a place such as \"Europe/Madrid\", "
        f'"UTC", or an offset such as "+01:00". {suggest(section.time_zone, zone_names())}'
    )
