"""An xlsx workbook."""

import contextlib
import datetime
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim._tables.grid import Cells, Grid, RawRows, StoredNumber, head_of
from fmus._common.errors import InputError, suggest
from fmus._common.text import read_bytes

MAX_WORKBOOK_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20


class Workbook(Grid):
    def __init__(self, path: Path, sheet: str | None) -> None:
        import openpyxl

        super().__init__(path)
        data = io.BytesIO(read_bytes(path, MAX_WORKBOOK_BYTES))
        with self._explained():
            if (
                sum(part.file_size for part in zipfile.ZipFile(data).infolist())
                > MAX_UNPACKED_BYTES
            ):
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. "
                    "Split it, or save it as CSV."
                )
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, book.sheetnames)}")
        self._pages = [
            page
            for page in book.worksheets
            if sheet in (None, page.title)
            and sum(len(row.cells) > 1 for row in head_of(self._rows_of(page))) > 1
        ]
        if len(self._pages) > 1:
            names = ", ".join(page.title for page in self._pages)
            raise InputError(f"{path} has data on the sheets {names}. Name one in `sheet`.")

    def rows(self) -> RawRows:
        for page in self._pages:
            yield from self._rows_of(page)

    def _rows_of(self, page: Any) -> RawRows:
        with self._explained():
            page.reset_dimensions()  # exporters misstate them
            for number, values in enumerate(page.iter_rows(values_only=True), start=1):
                yield number, list(map(_as_text, values))

    def _stored(self, cells: tuple[str, ...]) -> Cells:
        return np.array(cells, dtype=object)  # keeps a StoredNumber apart from text

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
            raise InputError(
                f"{self.path} is not a readable workbook ({error}). Save it as .xlsx."
            ) from None


def _as_text(value: object) -> str:
    if isinstance(value, bool | int | float):
        return StoredNumber(repr(float(value)))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
