"""A table as a source of signals."""

import bisect
import itertools
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controllers._internal import Array
from cosim._study.data_sections import TableSection
from cosim._tables.grid import read_grid
from cosim._tables.layout import find_layout
from cosim._tables.numbers import is_ambiguous, is_number, parse_number, shown_decimal_mark
from cosim._tables.timestamps import DateOrder, is_clock, is_date, parse_timestamp
from fmus._common.errors import InputError, suggest
from fmus._common.units import SECONDS_PER_SPELLING

_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064, as a spreadsheet counts them
_ROUNDING = 1e-6  # seconds: a row at 0.0833333333 min is in force at 5 s


class Log:
    """A column is read when it is first used, so a fault in an unused one does no harm.

    A cell without a value is passed over. Before the first value and after the last, those hold.
    """

    def __init__(
        self, section: TableSection, first_time: float = 0.0, start_date: datetime | None = None
    ) -> None:
        """`first_time` and `start_date` are the study's."""
        self._first_time, self._start_date = first_time, start_date
        self._section, self._path = section, Path(section.file)
        grid = read_grid(self._path, section.sheet, section.encoding)
        self._delimiter = grid.delimiter
        self._layout = layout = find_layout(self._path, grid.rows, section.time)
        stated = {self._position(name): unit for name, unit in section.units.items()}
        self.units = {
            name: stated.get(found[0], layout.units[found[0]])
            for name, found in layout.columns.items()
        }
        self.is_interpolated = section.interpolation == "linear"
        self.times = self._read_times()
        """Of every row, in seconds on the run's clock."""
        self._series: dict[str, tuple[list[float], list[float]]] = {}

    def column(self, name: str) -> Array:
        """Return a value for each row, NaN where it has none."""
        values = self._numbers(self._position(name), name)
        if np.isnan(values).all():
            raise InputError(f"{self._path}: the column '{name}' holds no number. Choose another.")
        return values

    def series(self, name: str) -> tuple[list[float], list[float]]:
        """Return the times at which a column has values, and those values."""
        if name not in self._series:
            values = self.column(name)
            known = ~np.isnan(values)
            self._series[name] = self.times[known].tolist(), values[known].tolist()
        return self._series[name]

    def value(self, column: str, time: float) -> float:
        times, values = self.series(column)
        row = max(bisect.bisect_right(times, time + _ROUNDING) - 1, 0)
        if not self.is_interpolated or row + 1 == len(times) or time <= times[row]:
            return values[row]
        share = (time - times[row]) / (times[row + 1] - times[row])
        return values[row] + share * (values[row + 1] - values[row])

    def change_times(self, column: str) -> Array:
        times, values = self.series(column)
        changes: Array = np.array(times[1:])[np.diff(values) != 0] - _ROUNDING
        return changes

    def _position(self, name: str) -> int:
        columns = self._layout.columns
        if name not in columns:
            raise InputError(f"{self._path} has no column '{name}'. {suggest(name, columns)}")
        if len(columns[name]) > 1:
            raise InputError(f"{self._path} has several columns named '{name}'. Rename one.")
        return columns[name][0]

    def _numbers(self, position: int, name: str) -> Array:
        mark = self._decimal_mark(position)
        values = np.empty(len(self._layout.rows))
        for index, row in enumerate(self._layout.rows):
            try:
                values[index] = parse_number(row.cell(position), mark)
            except ValueError:
                raise self._refusal(
                    index,
                    f"'{row.cell(position)}' under '{name}' is not a number with the decimal "
                    f"mark '{mark}'. Mend the cell, or empty it.",
                ) from None
        return values

    def _decimal_mark(self, position: int) -> str:
        """Take it from the column's own numbers, and failing that from the other columns'."""
        rows = self._layout.rows
        cells = [row.cell(position) for row in rows]
        if mark := self._section.decimal or shown_decimal_mark(cells):
            return mark
        doubtful = next((index for index, cell in enumerate(cells) if is_ambiguous(cell)), None)
        if doubtful is None:
            return "."
        if mark := shown_decimal_mark(itertools.chain.from_iterable(row.cells for row in rows)):
            return mark
        if "." in cells[doubtful] and self._delimiter != ";":
            return "."
        raise self._refusal(
            doubtful,
            f"'{cells[doubtful]}' could have a decimal mark or a thousands separator. "
            'Set decimal = "," or ".".',
        )

    def _read_times(self) -> Array:
        rows, at = self._layout.rows, self._layout.time_column
        is_elapsed = is_number(rows[0].cell(at))
        times = self._numbers(at, "time") * self._time_unit() if is_elapsed else self._timestamps()
        for index in np.flatnonzero(np.isnan(times))[:1]:
            raise self._refusal(
                index, f"'{rows[index].cell(at)}' is not a time. Mend or delete it."
            )
        for index in np.flatnonzero(np.diff(times) < 0)[:1] + 1:
            raise self._refusal(
                index,
                f"time runs backwards, from '{rows[index - 1].cell(at)}' to "
                f"'{rows[index].cell(at)}'. Sort the rows; over a clock change, export in UTC.",
            )
        start = self._section.start
        begins_late = times[0] - self._first_time > np.diff(times[:2]).sum() + _ROUNDING
        if is_elapsed and start is None and begins_late:
            first, unit = rows[0].cell(at), self._time_unit()
            now = f"{self._first_time:.15g}"
            remedy = (
                f"Add a row for time {now}, or set start = {times[0]:.15g} to begin the run there."
            )
            if unit == 1 and _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1]:
                remedy += ' If these are a spreadsheet\'s dates, first set time_unit = "d".'
            raise self._refusal(0, f"the table begins at {first}, and the run at {now}. {remedy}")
        origin = 0.0 if is_elapsed else times[0]
        if start is not None:
            origin += start - self._first_time
        elif (date := self._start_date) and not is_elapsed:
            origin = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        return times - origin

    def _time_unit(self) -> float:
        unit = self._section.time_unit or self._layout.units[self._layout.time_column] or "s"
        if unit.lower() not in SECONDS_PER_SPELLING:
            raise InputError(f"{self._path}: '{unit}' is no known unit of time. Set `time_unit`.")
        return SECONDS_PER_SPELLING[unit.lower()]

    def _timestamps(self) -> Array:
        rows, at = self._layout.rows, self._layout.time_column
        texts = [row.cell(at) for row in rows]
        for left in (at, at - 1):  # the date and the clock time may have a column each
            date = rows[0].cell(left).removesuffix(" 00:00:00")
            if is_date(date) and is_clock(rows[0].cell(left + 1)):
                dates = (row.cell(left).removesuffix(" 00:00:00") for row in rows)
                texts = [
                    f"{day} {row.cell(left + 1)}" for day, row in zip(dates, rows, strict=True)
                ]

        def read(order: DateOrder) -> Array:
            return np.array([parse_timestamp(text, order) for text in texts], dtype=float)

        if self._section.date_order:
            return read(self._section.date_order)
        day_first, month_first = read("dmy"), read("mdy")
        if np.isnan(day_first).any() or np.isnan(month_first).any():
            return min(day_first, month_first, key=lambda times: int(np.isnan(times).sum()))
        # Only time since the first row counts, so within one day the order makes no difference.
        differs = np.abs(day_first - day_first[0] - (month_first - month_first[0])) > 1
        for index in np.flatnonzero(differs)[:1]:
            raise self._refusal(
                index,
                f"'{texts[index]}' could have the day or the month first. "
                'Set date_order = "dmy" or "mdy".',
            )
        return day_first

    def _refusal(self, index: int, problem: str) -> InputError:
        return InputError(f"{self._path}: row {self._layout.rows[index].number}: {problem}")
