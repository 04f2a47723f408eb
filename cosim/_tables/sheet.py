"""A table's columns as numbers, times and labels."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from controllers._internal import Array
from cosim._study.data_sections import TableSection
from cosim._tables.formats import open_grid
from cosim._tables.grid import TEXT, Cells, Indices, Sieve, distinct, tidy
from cosim._tables.headings import words
from cosim._tables.layout import find_layout
from cosim._tables.numbers import (
    forms_of,
    is_ambiguous,
    is_number,
    parse_numbers,
    shown_decimal_mark,
)
from cosim._tables.roles import Roles, TimeColumn
from cosim._tables.timeline import ASK_DATE_ORDER, Timeline
from cosim._tables.timestamps import is_clock, is_timestamp
from fmus._common.errors import InputError


class Sheet:
    """Columns are named by position. Each is read once, when it is first needed."""

    def __init__(self, section: TableSection) -> None:
        self._section, self.path = section, Path(section.file)
        self._grid = open_grid(self.path, section.sheet, section.encoding)
        time = section.time[0] if isinstance(section.time, list) else section.time
        self.layout = find_layout(self.path, self._grid.head, time)
        self.roles = Roles(self.layout, section)
        self._row_numbers: Indices = np.empty(0, np.int64)
        self._cells: dict[int, Cells] = {}
        self._marks: dict[int, str] = {}
        self._labels: dict[int, tuple[list[str], Indices]] = {}
        self._timelines: dict[TimeColumn, Timeline] = {}

    def __len__(self) -> int:
        return len(self._row_numbers)

    def load(self, positions: Iterable[int]) -> None:
        """Read these columns, in one pass through the file."""
        if missing := sorted(set(positions) - self._cells.keys()):
            layout = self.layout
            times = list(dict.fromkeys([layout.time_column, *(c[0] for c in self.roles.times)]))
            sieve = Sieve(
                self.path, len(layout.names), layout.rows[0].number, times, layout.is_data
            )
            numbers, cells = self._grid.columns(missing, sieve)
            if self._cells and len(numbers) != len(self):
                raise InputError(f"{self.path} changed while it was read. Use a copy of it.")
            self._row_numbers = numbers
            self._cells.update(zip(missing, cells, strict=True))

    def place(self, row: int) -> str:
        return f"{self.path}: row {self._row_numbers[row]}"

    def labels(self, position: int) -> tuple[list[str], Indices]:
        """Return a column's different texts, and which of them each row has."""
        if position not in self._labels:
            self._labels[position] = distinct(self._column(position))
        return self._labels[position]

    def numbers(self, position: int, rows: Indices) -> Array:
        """Return a number for each of these rising rows, NaN where it has none."""
        cells, mark = self._column(position), self._decimal_mark(position)
        values = parse_numbers(cells if len(rows) == len(cells) else cells[rows], mark)
        for row in rows[np.isinf(values)][:1]:
            raise InputError(
                f"{self.place(row)}: '{cells[row]}' under '{self.layout.names[position]}' is not a "
                f"number with the decimal mark '{mark}'. Mend the cell, or empty it."
            )
        return values

    def timeline(self, column: TimeColumn) -> Timeline:
        if column not in self._timelines:
            self.load(column)
            numbers = None
            if self._is_numeric(column):
                numbers = self.numbers(column[0], np.arange(len(self)))
            parts = [self._cells[position] for position in column]
            self._timelines[column] = self._timeline(column, parts, numbers, self._row_numbers)
        return self._timelines[column]

    def first_times(self, column: TimeColumn) -> Array:
        """Return the times in a column's first rows, without reading the rest of it."""
        rows = self.layout.rows
        parts = [np.array([row.cell(at) for row in rows], dtype=object) for at in column]
        try:
            mark = shown_decimal_mark(parts[0]) or self._decimal_mark(self.roles.main_time[0])
            numbers = parse_numbers(parts[0], mark) if self._is_numeric(column) else None
            row_numbers = np.array([row.number for row in rows])
            times = self._timeline(column, parts, numbers, row_numbers).times
        except InputError:  # it is reported if the column is used
            return np.empty(0)
        return times[np.isfinite(times)]

    def _timeline(
        self, column: TimeColumn, parts: list[Cells], numbers: Array | None, row_numbers: Indices
    ) -> Timeline:
        section, cells, path = self._section, parts[0], self.path
        for position, part in zip(column[1:], parts[1:], strict=True):
            cells = cells.astype(TEXT)
            if is_clock(self.layout.sample(position)[0]):  # a spreadsheet's date has its own
                cells = np.strings.replace(cells, " 00:00:00", "")
            cells = np.strings.strip(cells + " " + part.astype(TEXT))
        unit = self._time_unit(column)
        main = None if column == self.roles.main_time else self.timeline(self.roles.main_time)
        if main is not None:
            section = section.model_copy(update={"date_order": main.date_order})
            unit = unit or self._time_unit(self.roles.main_time)
        timeline = Timeline(
            cells, numbers, unit, section, lambda row: f"{path}: row {row_numbers[row]}"
        )
        if main is not None and (timeline.kind, timeline.is_zoned) != (main.kind, main.is_zoned):
            timeline.refuse(0, "is written unlike the first column of times. Write them alike.")
        if main is not None and timeline.other_order != main.other_order:
            timeline.refuse(0, ASK_DATE_ORDER)
        return timeline

    def _time_unit(self, column: TimeColumn) -> str:
        """Return what the heading says: a unit of elapsed time, or a time zone."""
        is_utc = any({"utc", "gmt"} & set(words(self.layout.names[at])) for at in column)
        stated = filter(None, (self.layout.units[at] for at in reversed(column)))
        return next(stated, "UTC" if is_utc else "")

    def _is_numeric(self, column: TimeColumn) -> bool:
        cells = self.layout.sample(column[0])
        return is_number(next((c for c in cells if is_number(c) or is_timestamp(c)), "0"))

    def _column(self, position: int) -> Cells:
        self.load([position])
        return self._cells[position]

    def _decimal_mark(self, position: int) -> str:
        if position not in self._marks:
            fixed = self._grid.decimal_mark or self._section.decimal
            self._marks[position] = fixed or self._find_decimal_mark(position)
        return self._marks[position]

    def _find_decimal_mark(self, position: int) -> str:
        """Take it from the column's own numbers, and failing that from the other columns'."""
        cells = self._column(position)
        if mark := shown_decimal_mark(forms_of(cells)):
            return mark
        doubtful = next(filter(is_ambiguous, forms_of(cells)), None)
        if doubtful is None:
            return "."
        if mark := shown_decimal_mark(cell for row in self.layout.rows for cell in row.cells):
            return mark
        if "." in doubtful and self._grid.delimiter != ";":
            return "."
        last = self.layout.rows[-1].number
        further = (tidy(*row).cells for row in self._grid.rows() if row[0] > last)
        if mark := shown_decimal_mark(itertools.chain.from_iterable(further)):
            return mark
        row = next(row for row, cell in enumerate(cells) if is_ambiguous(cell))
        raise InputError(
            f"{self.place(row)}: '{cells[row]}' could have a decimal mark or a thousands "
            'separator. Set decimal = "," or ".".'
        )
