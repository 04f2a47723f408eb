"""Finding a table's header, its units and its data among a file's rows."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from cosim._tables.grid import Row
from cosim._tables.numbers import is_number
from cosim._tables.timestamps import is_timestamp
from fmus._common.errors import InputError, suggest
from fmus._common.units import parse_unit

_ROWS_SEARCHED = 200
_NAME_AND_UNIT = re.compile(r"(?P<name>.+?)\s*(?:\[(?P<square>.*)\]|\((?P<round>.*)\))")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, list[int]]  # more than one position where a name is repeated
    units: list[str]  # by position
    time_column: int
    rows: list[Row]


def find_layout(path: Path, rows: list[Row], time: str | None) -> Layout:
    """The header is the first row of names that has a time below it, or units and then a time."""
    for index, header in enumerate(rows[:_ROWS_SEARCHED]):
        below = rows[index + 1 : index + 3]
        columns = _columns(header)
        if not below or len(columns) < 2 or (time is not None and time not in columns):
            continue
        at = columns[time][0] if time else _likely_time_column(columns, below)
        if _is_time(header.cell(at)) or 2 * sum(map(_is_time, header.cells)) > len(header.cells):
            continue
        first = index + 1
        if time and len(below) == 2 and _holds_descriptions(below[0], header, at):
            first, below = index + 2, rows[index + 2 : index + 4]
        if not any(_is_time(row.cell(at)) for row in below):
            continue
        if _holds_units(below[0], header, at):
            return _layout(path, header, below[0], at, rows[first + 1 :])
        if any(map(_is_time, below[0].cells)) and len(below[0].cells) <= 2 * len(header.cells):
            return _layout(path, header, None, at, rows[first:])
    names = [name for row in rows[:10] for name in _columns(row) if not _is_time(name)]
    if time is not None and time not in names:
        raise InputError(f"time: {path} has no column '{time}'. {suggest(time, names)}")
    raise InputError(
        f"{path}: found no row of column names with times below it. Give the table a header, and "
        "name its column of times in `time`."
    )


def _likely_time_column(columns: dict[str, list[int]], below: list[Row]) -> int:
    """Take the first column that is named for time or holds timestamps, or else the first."""
    positions = sorted((found[0], name) for name, found in columns.items())
    likely = (
        position
        for position, name in positions
        if name.lower() in ("time", "timestamp") or is_timestamp(below[-1].cell(position))
    )
    return next(likely, positions[0][0])


def _layout(path: Path, header: Row, units_row: Row | None, at: int, rows: list[Row]) -> Layout:
    repeats = (header.cells, units_row.cells if units_row else None)  # where exports were joined
    rows = [row for row in rows if row.cells not in repeats and not row.cells[0].startswith("# ")]
    while rows and not re.search(r"^\W*\d", rows[-1].cell(at)):  # a footer, such as "Average"
        rows.pop()
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{path}: row {row.number} has {len(row.cells)} cells under {len(header.cells)} "
                "names. Name every column; with decimal commas, separate the cells by semicolons."
            )
    units = [_split_unit(cell)[1] for cell in header.cells]
    if units_row:
        units = [_bare(units_row.cell(column)) or unit for column, unit in enumerate(units)]
    return Layout(_columns(header), units, at, rows)


def _columns(header: Row) -> dict[str, list[int]]:
    """`T [°C]` is known both by that and as `T`."""
    columns: dict[str, list[int]] = {}
    for position, cell in enumerate(header.cells):
        cell = unicodedata.normalize("NFC", " ".join(cell.removeprefix("#").split()))
        for name in dict.fromkeys(filter(None, (_split_unit(cell)[0], cell))):
            columns.setdefault(name, []).append(position)
    return columns


def _split_unit(cell: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(cell)
    if not match or re.fullmatch(r"[\d, ]+", match["square"] or ""):  # `x[1]` has a subscript
        return cell, ""
    return match["name"], _bare(match["square"] or match["round"] or "")


def _bare(unit: str) -> str:
    unit = unit.strip()
    unit = unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit
    return "" if unit in ("-", "–") else unit


def _holds_units(row: Row, header: Row, time_column: int) -> bool:
    units = [_bare(cell) for cell in row.cells]
    known = sum(not unit or parse_unit(unit) is not None for unit in units)
    is_bracketed = any(cell.startswith(("[", "(")) for cell in row.cells)
    has_data = _is_time(row.cell(time_column)) or any(_is_time(c) for c in row.cells if c != "1")
    fits = len(row.cells) <= len(header.cells) and not has_data
    return fits and (is_bracketed or not row.cell(time_column) or 2 * known >= len(units))


def _holds_descriptions(row: Row, header: Row, time_column: int) -> bool:
    """Whether the row is text that a historian puts under its tags, and no header itself."""
    is_text = not any(map(_is_time, row.cells)) and not _holds_units(row, header, time_column)
    return is_text and _columns(row).keys().isdisjoint(_columns(header))


def _is_time(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)
