"""The formats in which a table may be saved. A file's content tells which, and not its name."""

from pathlib import Path

from cosim._tables.formats.delimited import DelimitedText
from cosim._tables.formats.modelica import ModelicaTable, is_modelica_table
from cosim._tables.formats.parquet import Parquet
from cosim._tables.formats.workbook import Workbook
from cosim._tables.grid import Grid
from fmus._common.errors import InputError
from fmus._common.text import LongText, opened

_ZIP_MARK, _OLD_EXCEL_MARK, _PARQUET_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def open_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    with opened(path) as file:
        start = file.read(8)
    if start.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    if start.startswith(_ZIP_MARK):
        return Workbook(path, sheet)
    if start.startswith(_PARQUET_MARK) and not start.decode("latin-1").expandtabs().isprintable():
        return Parquet(path)
    text = LongText(path, encoding)
    return ModelicaTable(text, sheet) if is_modelica_table(text) else DelimitedText(text)
