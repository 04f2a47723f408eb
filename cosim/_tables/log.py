"""A table as a source of signals."""

import bisect
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers._internal import Array
from cosim._study.data_sections import TableSection
from cosim._tables.grid import Indices, Marks
from cosim._tables.headings import bare_unit, normalised, split_unit, words
from cosim._tables.quality import judge, placeholders
from cosim._tables.roles import TagColumns, TimeColumn
from cosim._tables.sheet import Sheet
from cosim._tables.timeline import Course
from fmus._common.errors import InputError, suggest

ROUNDING = 1e-6  # seconds: a row at 0.0833333333 min is in force at 5 s
_MOST_LISTED = 5


class _Address(NamedTuple):
    position: int
    tag: str | None = None


@dataclass(frozen=True)
class _Readings:
    # These arrays are as compact as NumPy's, and far quicker to search for one time.
    times: "array[float]"
    values: "array[float]"
    notes: list[str]


class Log:
    """A signal is a column, or a tag's rows. A fault in one that is not used does no harm.

    A cell without a value is passed over. Before the first value and after the last, those hold.
    Times are seconds on the run's clock, whose 0 is the table's `zero`.
    """

    def __init__(self, section: TableSection, wanted: Iterable[str] = ()) -> None:
        """The signals in `wanted` are read at once, which spares a pass through the file each."""
        self.section, self.is_interpolated = section, section.interpolation == "linear"
        self._sheet = sheet = Sheet(section)
        self._tag_rows: dict[str, Indices] = {}
        self._courses: dict[tuple[TimeColumn, str | None], Course] = {}
        self._readings: dict[str, _Readings] = {}
        self._addresses = {name: _Address(at[0]) for name, at in sheet.layout.columns.items()}
        self.units = {name: sheet.layout.units[at] for name, (at, _) in self._addresses.items()}
        self._load(wanted)
        if sheet.roles.tags:
            self._add_tags(sheet.roles.tags)
        for name, unit in section.units.items():
            address = self._address(name, is_read=False)
            self.units |= {
                alias: unit
                for alias, other in self._addresses.items()
                if other == address or (other.position, None) == address
            }
        self.timeline = sheet.timeline(sheet.roles.main_time)
        self.span = self._find_span()
        """The first and the last time, as the table counts."""
        self.zero = 0.0 if self.timeline.kind == "elapsed" else self.span[0]
        """The table's time when the run's clock is 0. Set it before any signal is read."""
        self.notes: list[str] = []
        """Doubts about `zero`."""

    @property
    def has_one_course(self) -> bool:
        """Whether all signals have the same rows."""
        return len(self._tag_rows) < 2 and len(self._sheet.roles.times) < 2

    def read_again(self) -> None:
        """Take the file as it is now, on the same clock. If that is refused, nothing changes."""
        fresh = Log(self.section, self._readings)
        fresh.zero = self.zero
        for name in self._readings:
            fresh.series(name)
            if fresh.units[name] != self.units[name] or fresh.timeline.kind != self.timeline.kind:
                raise InputError(f"'{name}' has another unit or kind of time. Keep the old ones.")
        vars(self).update(vars(fresh))

    def row_times(self, name: str) -> Array:
        """Return the times of a signal's rows, of those without a value too."""
        return self._course(self._address(name)).times - self.zero

    def series(self, name: str) -> tuple[Array, Array]:
        """Return the times at which a signal has values, and those values."""
        readings = self._read(name)
        return np.frombuffer(readings.times), np.frombuffer(readings.values)

    def doubts(self, name: str) -> list[str]:
        """Return what had to be assumed in reading a signal."""
        return [*self.notes, *self._read(name).notes]

    def value(self, column: str, time: float) -> float:
        readings = self._readings.get(column) or self._read(column)
        times, values = readings.times, readings.values
        row = max(bisect.bisect_right(times, time + ROUNDING) - 1, 0)
        if not self.is_interpolated or row + 1 == len(times) or time <= times[row]:
            return values[row]
        share = (time - times[row]) / (times[row + 1] - times[row])
        return values[row] + share * (values[row + 1] - values[row])

    def change_times(self, column: str) -> Array:
        times, values = self.series(column)
        changes: Array = times[1:][np.diff(values) != 0] - ROUNDING
        return changes

    def _load(self, wanted: Iterable[str]) -> None:
        roles = self._sheet.roles
        positions = [self._addresses[name].position for name in wanted if name in self._addresses]
        others = list(roles.main_time)
        if tags := roles.tags:
            positions += tags.values[:1]
            others += [at for at in (tags.tag, tags.unit) if at is not None]
        for position in positions:
            quality = roles.quality_of(position)
            others += [*roles.time_of(position), *([quality.position] if quality else [])]
        self._sheet.load([*positions, *others])

    def _add_tags(self, columns: TagColumns) -> None:
        layout = self._sheet.layout
        labels, codes = self._sheet.labels(columns.tag)
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        for label, rows in zip(map(normalised, labels), groups, strict=False):
            if label:
                self._tag_rows[label] = np.union1d(self._tag_rows.get(label, rows[:0]), rows)
        for label, rows in self._tag_rows.items():
            short, unit = split_unit(label)
            unit = next(iter(self._units_in(rows)), unit)
            for position in columns.values:
                suffix = f".{layout.names[position]}" if len(columns.values) > 1 else ""
                is_free = short + suffix not in self._addresses and short not in self._tag_rows
                for name in (short, label) if is_free else (label,):
                    self._addresses[name + suffix] = _Address(position, label)
                    self.units[name + suffix] = unit or layout.units[position]
                if len(self._tag_rows) == 1 and unit:
                    self.units[layout.names[position]] = unit

    def _units_in(self, rows: Indices) -> list[str]:
        tags = self._sheet.roles.tags
        if tags is None or tags.unit is None:
            return []
        labels, codes = self._sheet.labels(tags.unit)
        return list(
            dict.fromkeys(filter(None, (bare_unit(labels[c]) for c in np.unique(codes[rows]))))
        )

    def _address(self, name: str, *, is_read: bool = True) -> _Address:
        path = self._sheet.path
        if name not in self._addresses:
            raise InputError(f"{path} has no column '{name}'. {suggest(name, self._addresses)}")
        address = self._addresses[name]
        if address.tag is None:
            self._sheet.layout.position(name)
        if address.tag is None and is_read and len(self._tag_rows) > 1:
            tags = [name for name, address in self._addresses.items() if address.tag]
            raise InputError(
                f"{path} has a row for each tag and time, so '{name}' mixes several tags. Name one "
                f'in its place: {_listed(tags)}. If these are no tags, set tag = "".'
            )
        return address

    def _find_span(self) -> tuple[float, float]:
        timeline, roles = self.timeline, self._sheet.roles
        if np.isnan(timeline.times).all():
            timeline.refuse(0, "is not a time. Mend it, or name the column of times in `time`.")
        times = [timeline.times[~np.isnan(timeline.times)]]
        if timeline.begins_in_repeated_hour:
            tags = self._tag_rows or [None]
            times = [self._course(_Address(roles.main_time[0], tag)).times for tag in tags]
        times += [self._sheet.first_times(c) for c in roles.times if c != roles.main_time]
        every = np.concatenate(times)
        return float(every.min()), float(every.max())

    def _rows(self, address: _Address) -> Indices:
        return self._tag_rows[address.tag] if address.tag else np.arange(len(self._sheet))

    def _course(self, address: _Address) -> Course:
        column = self._sheet.roles.time_of(address.position)
        if (column, address.tag) not in self._courses:
            course = self._sheet.timeline(column).course(self._rows(address))
            self._courses[column, address.tag] = course
        return self._courses[column, address.tag]

    def _read(self, name: str) -> _Readings:
        if name in self._readings:
            return self._readings[name]
        self._load([name])
        sheet, address = self._sheet, self._address(name)
        timeline, rows = sheet.timeline(sheet.roles.time_of(address.position)), self._rows(address)
        if len(units := self._units_in(rows)) > 1 and name not in self.section.units:
            raise InputError(
                f"{sheet.path}: '{name}' is in {_listed(units)}. Export it in one unit; or, if "
                "these are the same, set it under `units`."
            )
        notes: list[str] = []
        rows = self._trusted(address.position, rows, notes)
        values = np.full(len(sheet), np.nan)
        values[rows] = sheet.numbers(address.position, rows)
        self._clear_placeholders(name, values, notes)
        for row in np.flatnonzero(np.isnan(timeline.times) & ~np.isnan(values))[:1]:
            timeline.refuse(row, "is not a time. Mend or delete it.")
        if np.isnan(values).all():
            what = "number" if len(rows) == len(self._rows(address)) else "number of good quality"
            raise InputError(f"{sheet.path}: the column '{name}' holds no {what}. Choose another.")
        course = self._course(address)
        known = np.flatnonzero(~np.isnan(values[course.rows]))
        times, values = course.times[known], values[course.rows[known]]
        for index in self._clashes(address, course.rows[known], times, values)[:1]:
            doubt = f"has the time of another row, and another value of '{name}'. The later counts."
            notes.append(timeline.remark(course.rows[known[index]], doubt))
        if other := sheet.roles.other_time_before(address.position):
            notes.append(
                f"'{name}' is not read on the times under '{other}'. If it should be, list the "
                "columns of times in `time`."
            )
        compact = (array("d", each.tobytes()) for each in (times - self.zero, values))
        self._readings[name] = _Readings(next(compact), next(compact), course.notes + notes)
        return self._readings[name]

    def _trusted(self, position: int, rows: Indices, notes: list[str]) -> Indices:
        """Return the rows that a column of qualities does not mark as bad."""
        column = self._sheet.roles.quality_of(position)
        if column is None:
            return rows
        heading, name = (self._sheet.layout.names[at] for at in (column.position, position))
        labels, codes = self._sheet.labels(column.position)
        verdicts = judge(labels, words(heading), column, self.section.good)
        present = np.unique(codes[rows]).tolist()
        if unknown := [labels[code] for code in present if verdicts[code] is None]:
            notes.append(
                f"it is not known whether {_listed(unknown)} under '{heading}' marks a bad "
                "reading, so those rows are used. List the marks of a good one in `good`; or, if "
                f'they say nothing of it, set quality = {{ "{name}" = "" }}.'
            )
        if column.is_shared and any(verdicts[code] is False for code in present):
            notes.append(
                f"'{name}' is passed over where '{heading}' is bad. Say which column holds its "
                'quality, or "" for none, under `quality`.'
            )
        is_used: Marks = np.array([verdict is not False for verdict in verdicts])
        return rows[is_used[codes[rows]]]

    def _clear_placeholders(self, name: str, values: Array, notes: list[str]) -> None:
        if self.section.missing is not None:
            values[np.isin(values, self.section.missing)] = np.nan
            return
        marked = np.flatnonzero(placeholders(values))
        notes += [
            f"{self._sheet.place(row)}: {values[row]:g} under '{name}' is taken to mean no value. "
            f"Confirm that with missing = [{values[row]:.17g}], or keep it with missing = []."
            for row in marked[:1]
        ]
        values[marked] = np.nan

    def _clashes(self, address: _Address, rows: Indices, times: Array, values: Array) -> Indices:
        """Return where a time comes again with another value, and not to draw a step."""
        again = np.flatnonzero((np.diff(times) == 0) & (np.diff(values) != 0)) + 1
        if len(again) and self._course(address).was_sorted:
            before, after = (np.searchsorted(self._rows(address), rows[again - n]) for n in (1, 0))
            for index in again[np.abs(after - before) > 1][:1]:
                raise InputError(
                    f"{self._sheet.place(rows[index])}: time runs backwards to that of an earlier "
                    "row, with another value. Keep one run of the clock in a file; or, if the rows "
                    "are of several tags, name their column in `tag`."
                )
        is_steps = self.timeline.kind == "elapsed" and 2 * len(again) < len(times)
        return again[:0] if is_steps else again


def _listed(names: list[str]) -> str:
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_LISTED]) + more
