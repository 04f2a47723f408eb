"""Finding a table's header, its units and its data among a file's rows."""

from dataclasses import dataclass
from pathlib import Path

from cosim._master.plant_units import parse_plant_unit
from cosim._tables.grid import COMMENT, Row
from cosim._tables.headings import (
    TIME_WORDS,
    UNIT_NAMES,
    bare_unit,
    is_value_name,
    normalised,
    split_unit,
    words,
)
from cosim._tables.numbers import is_number
from cosim._tables.timestamps import is_timestamp
from fmus._common.errors import InputError, suggest

_ROWS_SEARCHED = 200


@dataclass(frozen=True)
class Layout:
    path: Path
    names: list[str]  # by position, without units
    units: list[str]
    columns: dict[str, list[int]]  # more than one position where a name is repeated
    time_column: int
    headings: list[Row]  # the header, and its row of units
    rows: list[Row]  # the first of the data

    def position(self, name: str) -> int:
        if name not in self.columns:
            raise InputError(f"{self.path} has no column '{name}'. {suggest(name, self.columns)}")
        if len(self.columns[name]) > 1:
            raise InputError(f"{self.path} has several columns named '{name}'. Rename one.")
        return self.columns[name][0]

    def sample(self, position: int) -> list[str]:
        """Return a column's first cells that are not empty."""
        return [cell for row in self.rows if (cell := row.cell(position))]

    def is_data(self, row: Row) -> bool:
        """Whether it is no comment, nor a header that is repeated where exports were joined."""
        is_heading = any(row.cells == heading.cells for heading in self.headings)
        return bool(row.cells) and not is_heading and not row.cells[0].startswith(COMMENT)


def find_layout(path: Path, rows: list[Row], time: str | None) -> Layout:
    """The header is the first row of names that has a time below it, or units and then a time."""
    for index, header in enumerate(rows[:_ROWS_SEARCHED]):
        below = rows[index + 1 : index + 3]
        columns = _columns(header.cells)
        if not below or not columns or (time is not None and time not in columns):
            continue
        at = columns[time][0] if time else _likely_time_column(header, below)
        is_unnamed = not header.cell(at) and is_timestamp(below[0].cell(at))
        if sum(map(bool, header.cells)) + is_unnamed < 2:
            continue
        if _is_time(header.cell(at)) or 2 * sum(map(_is_time, header.cells)) > len(header.cells):
            continue
        first = index + 1
        if time and len(below) == 2 and _holds_descriptions(below[0], header, at):
            first, below = index + 2, rows[index + 2 : index + 4]
        if not any(_is_time(row.cell(at)) for row in below):
            continue
        if _holds_units(below[0], header, at):
            return _layout(path, rows[:index], [header, below[0]], at, rows[first + 1 :])
        if any(map(_is_time, below[0].cells)) and len(below[0].cells) <= 2 * len(header.cells):
            return _layout(path, rows[:index], [header], at, rows[first:])
    names = [name for row in rows[:10] for name in _columns(row.cells) if not _is_time(name)]
    if time is not None and time not in names:
        raise InputError(f"time: {path} has no column '{time}'. {suggest(time, names)}")
    raise InputError(
        f"{path}: found no row of column names with times below it. Give the table a header, and "
        "name its column of times in `time`."
    )


def _likely_time_column(header: Row, below: list[Row]) -> int:
    """Take the first column that is named for time or holds timestamps, or else the first."""
    names = [split_unit(normalised(cell))[0] for cell in header.cells]
    likely = (
        position
        for position, name in enumerate(names)
        if name.lower() in ("time", "timestamp") or is_timestamp(below[-1].cell(position))
    )
    named = [position for position, name in enumerate(names) if name]
    if not _is_time(below[-1].cell(named[0])):  # tags may come first
        named.sort(key=lambda position: not _names_time(names[position]))
    return next(likely, named[0])


def _names_time(name: str) -> bool:
    return name == "t" or not TIME_WORDS.isdisjoint(words(name))


def _layout(path: Path, above: list[Row], headings: list[Row], at: int, rows: list[Row]) -> Layout:
    cells = _with_tags_over_values([normalised(cell) for cell in headings[0].cells], above, rows[0])
    names, units = (list(each) for each in zip(*map(split_unit, cells), strict=True))
    for row in above:  # such as "Unit:, kg/h"
        if "".join(words(row.cells[0])) in UNIT_NAMES:
            stated = ["", *(bare_unit(row.cell(column)) for column in range(1, len(cells)))]
            units = [unit or other for unit, other in zip(units, stated, strict=True)]
    for row in headings[1:]:
        units = [bare_unit(row.cell(column)) or unit for column, unit in enumerate(units)]
    layout = Layout(path, names, units, _columns(cells), at, headings, [])
    layout.rows.extend(filter(layout.is_data, rows))
    if not layout.rows:
        raise InputError(f"{path} has no rows below its header. Export them again.")
    return layout


def _with_tags_over_values(cells: list[str], above: list[Row], first: Row) -> list[str]:
    """Where each tag has two columns, its name may stand over the times, or in the row above."""
    named = [position for position, cell in enumerate(cells) if cell]
    is_over_times = all(is_timestamp(first.cell(position)) for position in named)
    if is_over_times and len(named) > 1 and not set(named) & {at + 1 for at in named}:
        return ["", *cells]
    values = [position for position in named if is_value_name(split_unit(cells[position])[0])]
    if not above or len({cells[position] for position in values}) == len(values):
        return cells
    tags = {at: normalised(above[-1].cell(at) or above[-1].cell(at - 1)) for at in values}
    if len(set(tags.values()) - {""}) < len(values):
        return cells
    return [
        f"{tags[at]}{cell.removeprefix(split_unit(cell)[0])}" if at in tags else cell
        for at, cell in enumerate(cells)
    ]


def _columns(cells: list[str]) -> dict[str, list[int]]:
    """`T [°C]` is known both by that and as `T`."""
    columns: dict[str, list[int]] = {}
    for position, cell in enumerate(map(normalised, cells)):
        for name in dict.fromkeys(filter(None, (split_unit(cell)[0], cell))):
            columns.setdefault(name, []).append(position)
    return columns


def _holds_units(row: Row, header: Row, time_column: int) -> bool:
    has_data = _is_time(row.cell(time_column)) or any(_is_time(c) for c in row.cells if c != "1")
    if has_data or len(row.cells) > len(header.cells):
        return False
    if _names_time(row.cell(time_column)) and header.cell(time_column).endswith(":"):
        return False  # it is the header, below a title block
    units = [bare_unit(cell) for cell in row.cells]
    known = sum(not unit or parse_plant_unit(unit) is not None for unit in units)
    is_bracketed = any(cell.startswith(("[", "(")) for cell in row.cells)
    return is_bracketed or not row.cell(time_column) or 2 * known >= len(units)


def _holds_descriptions(row: Row, header: Row, time_column: int) -> bool:
    """Whether the row is text that a historian puts under its tags, and no header itself."""
    is_text = not any(map(_is_time, row.cells)) and not _holds_units(row, header, time_column)
    return is_text and _columns(row.cells).keys().isdisjoint(_columns(header.cells))


def _is_time(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)
