"""A table's file as rows of text cells."""

import csv
import datetime
import io
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from fmus._common.errors import InputError, suggest
from fmus._common.text import read_bytes, read_text

MAX_TABLE_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
# A comma comes late because it may be the decimal mark; a space, because timestamps hold one.
_DELIMITERS = "\t;|, "
_LINES_SNIFFED = 400
_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if 0 <= column < len(self.cells) else ""


class Grid(NamedTuple):
    rows: list[Row]  # none is empty
    delimiter: str | None  # None for a workbook


class StoredNumber(str):
    """A workbook's number. Unlike typed text it has a decimal point, whatever the locale."""


def read_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP_MARK):
        return Grid(_workbook_rows(path, data, sheet), None)
    text = read_text(path, encoding=encoding, max_bytes=MAX_TABLE_BYTES)
    delimiter = _find_delimiter(text)
    try:
        return Grid(_trimmed(_split(text, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(
            f"{path}: {error}. Look for a quotation mark that is not closed."
        ) from None


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any("\n" in cell and cell.count(delimiter) > 1 for cell in cells):
            raise csv.Error(f"a cell that ends at row {reader.line_num} spans several rows")
        yield Row(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells])


def _find_delimiter(text: str) -> str:
    lines = [line for line in text[:1_000_000].split("\n")[:_LINES_SNIFFED] if line.strip()]
    last = lines[len(lines) // 2 :]  # a title block may be laid out otherwise
    counts = {mark: sum(mark in line for line in last) for mark in _DELIMITERS}
    usual = (mark for mark, count in counts.items() if 2 * count > len(last))
    return next(usual, max(counts, key=counts.__getitem__))


def _trimmed(rows: Iterable[Row]) -> list[Row]:
    kept = []
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if row.cells:
            kept.append(row)
    return kept


def _workbook_rows(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. "
                "Split it, or save it as CSV."
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, book.sheetnames)}")
        sheets = {}
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # exporters misstate them
                rows = enumerate(page.iter_rows(values_only=True), start=1)
                sheets[page.title] = _trimmed(Row(n, list(map(_as_text, row))) for n, row in rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it as .xlsx."
        ) from None
    tables = [name for name, rows in sheets.items() if sum(len(r.cells) > 1 for r in rows) > 1]
    if len(tables) > 1:
        raise InputError(f"{path} has data on the sheets {', '.join(tables)}. Name one in `sheet`.")
    return sheets[tables[0]] if tables else []


def _as_text(value: object) -> str:
    if isinstance(value, bool | int | float):
        return StoredNumber(repr(float(value)))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
