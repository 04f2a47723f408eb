"""What each column is for: times, tags, readings, or the quality of readings."""

import itertools
import re
from dataclasses import dataclass

from cosim._study.data_sections import TableSection
from cosim._tables.headings import (
    QUALITY_WORDS,
    STATUS_WORDS,
    TIME_WORDS,
    UNIT_NAMES,
    is_value_name,
    subject,
    words,
)
from cosim._tables.layout import Layout
from cosim._tables.numbers import is_number
from cosim._tables.quality import QualityColumn, is_verdict
from cosim._tables.timestamps import is_clock, is_date, is_timestamp

_TAG_NAME = re.compile(
    r"(?:pi)?(?:tag|point|item|signal|sensor|channel|variable|var|parameter|metric|field|"
    r"attribute|node|messstelle)(?:name|id|path)?|name|path|id"
)
_SERIAL_NAME = re.compile(r"tag(?:id|index)?|(?:point|item|signal|sensor|channel|node)?id")
_ZONE_NAMES = ("timezone", "zone", "tz", "utcoffset")
_ANOTHER_VIEW = {"utc", "gmt", "local", "start", "end", "from", "to", "created", "modified"}
_CELLS_SAMPLED = 20

TimeColumn = tuple[int, ...]
"""Positions: a timestamp may be spread over a date, a clock time and a time zone."""


@dataclass(frozen=True)
class TagColumns:
    """Of a table with a row for each tag and time."""

    tag: int
    values: list[int]
    unit: int | None


class Roles:
    """Told from the header and the first rows, as far as the study's keys leave them open."""

    def __init__(self, layout: Layout, section: TableSection) -> None:
        self._layout, self._section, self._names = layout, section, layout.names
        self._subjects = [subject(name) for name in layout.names]
        self._samples = [
            list(itertools.islice(filter(None, (r.cell(at) for r in layout.rows)), _CELLS_SAMPLED))
            for at in range(len(layout.names))
        ]
        self.main_time = self._spread(layout.time_column)
        self._all_times = self._find_times()
        timed = set(itertools.chain(*self._all_times))
        rest = [at for at in range(len(self._names)) if at not in timed]
        self._qualities = [at for at in rest if self._may_be_quality(at)]
        self._data = [at for at in rest if at not in self._qualities]
        self.tags = self._find_tags()
        self.times = [self.main_time] if self.tags else self._own_times()

    def time_of(self, position: int) -> TimeColumn:
        """The column that names it, or else the nearest on the side where the times stand."""
        own = self._subjects[position]
        for column in self.times:
            if position in column or (own and self._subjects[column[0]] == own):
                return column
        # As in `Flow, Time, Temp, Time`.
        if self._data and self._data[0] < self.times[0][0] and self._data[-1] < self.times[-1][0]:
            return next((c for c in self.times if c[0] > position), self.times[-1])
        # `Lab time` serves `Lab` alone, unless every column of times is named so.
        in_groups = self._names_a_column(self.main_time[0])
        shared = (c for c in reversed(self.times) if in_groups or not self._names_a_column(c[0]))
        return next((column for column in shared if column[0] < position), self.main_time)

    def other_time_before(self, position: int) -> str | None:
        """Return a column of times that was left aside although the readings may belong to it."""
        if self.tags or isinstance(self._section.time, list):
            return None
        first = self.time_of(position)[0]
        for column in self._all_times:
            if first < column[0] < position and any(first < at < column[0] for at in self._data):
                return self._names[column[0]]
        return None

    def quality_of(self, position: int) -> QualityColumn | None:
        """The column that names it, or else the next one that names none, or else the last."""
        for name, quality in self._section.quality.items():
            if self._layout.position(name) == position:
                return QualityColumn(self._layout.position(quality), True) if quality else None
        if position not in self._data:
            return None
        for at in self._qualities:
            bracketed = subject(self._layout.units[at])  # as in `Quality (Flow)`
            if self._subjects[position] in {self._subjects[at], bracketed} - {""}:
                return QualityColumn(at, self._is_named_quality(at))
        general = [at for at in self._qualities if self._is_general(at, position)]
        if self.tags:
            general.sort(key=lambda at: not self._is_named_quality(at))
            return QualityColumn(general[0], True) if general else None
        leading = [at for at in general if at < position and not self._data_before(at, general)]
        for at in [*(at for at in general if at > position), *leading[-1:]][:1]:
            is_shared = len(self._data_before(at, general) or self._data) > 1
            return QualityColumn(at, self._is_named_quality(at), is_shared)
        return None

    def _spread(self, at: int) -> TimeColumn:
        def first(position: int) -> str:
            return self._samples[position][0] if self._has_cells(position) else ""

        column: TimeColumn = (at,)
        for date, clock in ((at, at + 1), (at - 1, at), (at + 1, at)):
            if is_date(first(date).removesuffix(" 00:00:00")) and is_clock(first(clock)):
                column = (date, clock)
                break
        zone = max(column) + 1
        is_zone = self._has_cells(zone) and "".join(words(self._names[zone])) in _ZONE_NAMES
        if is_zone and is_timestamp(" ".join(map(first, (*column, zone)))):
            return (*column, zone)
        return column

    def _has_cells(self, position: int) -> bool:
        return 0 <= position < len(self._samples) and bool(self._samples[position])

    def _find_times(self) -> list[TimeColumn]:
        """Return each column that holds times of the same kind as the main one."""
        named = self._section.time
        if isinstance(named, list):
            return sorted(
                {self.main_time, *(self._spread(self._layout.position(n)) for n in named)}
            )
        found = [self.main_time]
        is_stamped = any(map(is_timestamp, self._samples[self.main_time[0]]))
        for at, cells in enumerate(self._samples):
            is_time = any(map(is_timestamp, cells)) if is_stamped else self._is_elapsed_time(at)
            if is_time and not any(at in column for column in found):
                found.append(self._spread(at))
        return sorted(found)

    def _is_elapsed_time(self, position: int) -> bool:
        """Numbers show nothing, so a name like the main column's must: `t2`, or `Flow time`."""
        main, name = self._names[self.main_time[0]], self._names[position]
        base, own_base = (re.sub(r"[._ ]?\d+$", "", each) for each in (main, name))
        is_numbered = main != base or name.startswith(f"{base}.")
        if name == main or (
            base == own_base and (base.lower() in TIME_WORDS or (base == "t" and is_numbered))
        ):
            return True
        return all(self._names_a_column(at) for at in (position, self.main_time[0]))

    def _names_a_column(self, position: int) -> bool:
        own = self._subjects[position]
        is_time = not TIME_WORDS.isdisjoint(words(self._names[position]))
        return is_time and bool(own) and self._subjects.count(own) > 1

    def _own_times(self) -> list[TimeColumn]:
        """Return the columns of times that readings are on: the main one, and those of a tag."""
        if isinstance(self._section.time, list):
            return self._all_times
        main, own = self.main_time[0], []
        for before, column in itertools.pairwise([(-1,), *self._all_times]):
            at = column[0]
            is_apart = before[0] < 0 or any(before[0] < data < at for data in self._data)
            heading = set(words(self._names[at]))
            is_like_main = self._names[at] == self._names[main] or not self._subjects[at]
            is_like_main |= is_number(self._samples[at][0]) if self._samples[at] else False
            if self._subjects[main] and heading & TIME_WORDS:
                is_like_main |= not heading & _ANOTHER_VIEW
            if column == self.main_time or self._names_a_column(at) or (is_apart and is_like_main):
                own.append(column)
        return own

    def _may_be_quality(self, position: int) -> bool:
        cells, heading = self._samples[position], words(self._names[position])
        if any(is_number(cell) and not re.fullmatch(r"-?\d+(\.0)?", cell) for cell in cells):
            return False  # a steam quality of 0.93
        is_status = heading != ["q"] and not STATUS_WORDS.isdisjoint(heading)
        return is_status or self._is_named_quality(position) or self._holds_verdicts(position)

    def _is_named_quality(self, position: int) -> bool:
        return not QUALITY_WORDS.isdisjoint(words(self._names[position]))

    def _holds_verdicts(self, position: int) -> bool:
        """A column of readings may begin with `Bad` too, but never holds `Good`."""
        cells = self._samples[position]
        return all(map(is_verdict, cells)) and any(c.lower().startswith("good") for c in cells)

    def _is_general(self, quality: int, position: int) -> bool:
        """Whether a column of qualities is on the times of `position`, and names no column."""
        own = self._subjects[quality] or subject(self._layout.units[quality])
        if own and any(self._subjects[at] == own for at in self._data):
            return False
        is_quality = own in ("", "data", "tag") or self._holds_verdicts(quality)
        return is_quality and self.time_of(quality) == self.time_of(position)

    def _data_before(self, quality: int, general: list[int]) -> list[int]:
        first = max((at for at in general if at < quality), default=-1)
        time = self.time_of(quality)
        return [at for at in self._data if first < at < quality and self.time_of(at) == time]

    def _find_tags(self) -> TagColumns | None:
        section, position = self._section, self._layout.position
        if section.tag == "":
            return None
        plain = {at: "".join(words(self._names[at])) for at in self._data}
        unit = next((at for at, name in plain.items() if name in UNIT_NAMES), None)
        named = [at for at in self._data if is_value_name(self._names[at])]
        numeric = [at for at in self._data if any(map(is_number, self._samples[at]))]
        serials = [at for at in numeric if _SERIAL_NAME.fullmatch(plain[at])]
        texts = [at for at in self._data if at not in (unit, *numeric) and self._samples[at]]
        values = named[:1] or [at for at in numeric if at not in serials]
        values = [position(section.value)] if section.value else values
        if section.tag:
            tag = position(section.tag)
            return TagColumns(tag, [at for at in values if at != tag], unit)
        texts.sort(key=lambda at: not _TAG_NAME.fullmatch(plain[at]))
        for tag in (at for at in (*texts, *serials) if at not in values and values):
            is_named = tag in serials or bool(_TAG_NAME.fullmatch(plain[tag]))
            # A `Name` or an `Id` may be an operator's or a batch's.
            is_sure = is_named and (plain[tag] not in ("name", "id") or (named and tag in texts))
            if len(values) == 1 and (is_sure or self._take_turns(tag, texts)):
                return TagColumns(tag, values, unit)
            if (is_named or len(values) == 1) and self._share_times(tag):
                return TagColumns(tag, values, unit)
        return None

    def _take_turns(self, position: int, texts: list[int]) -> bool:
        """Tags do, which batch numbers do not; and they have digits, which modes have not."""
        labels = [row.cell(position) for row in self._layout.rows]
        recur = len(list(itertools.groupby(labels))) > len(set(labels))
        return recur and position in texts and all(re.search(r"\d", label) for label in labels)

    def _share_times(self, position: int) -> bool:
        """Whether most times come again with another label, and not just to draw a step."""
        labels = [row.cell(position) for row in self._layout.rows]
        times = [tuple(map(row.cell, self.main_time)) for row in self._layout.rows]
        changes, moves = (len(list(itertools.groupby(each))) for each in (labels, times))
        return (
            len(set(zip(times, labels, strict=True))) >= 1.5 * len(set(times))
            and 2 * len(set(labels)) <= len(labels)
            and max(changes, moves) > 0.75 * len(labels)
        )
