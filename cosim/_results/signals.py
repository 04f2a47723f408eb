"""signals.csv: appending to it, and reading it, also while its run writes or after a kill."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from fmus._common.errors import InputError

_BLOCK_BYTES = 2**20
_TAIL_BYTES = 2**20


def format_cells(values: Iterable[float]) -> str:
    """Write numbers so that they read back exactly; a missing one leaves its cell empty."""
    # A JSON list is such a row in brackets, and this encoder is five times as fast as repr.
    return to_json(list(values))[1:-1].decode().replace("NaN", "")


class Recorder:
    """Hands each row to the operating system at once, so that a crash loses none."""

    def __init__(self, folder: Path, columns: Sequence[str], end_time: float | None = None) -> None:
        """`end_time` is that of the last row in the folder; rows up to it are not written again."""
        self.end_time = end_time
        self._path = folder / "signals.csv"
        self._columns = ["time", *columns]
        self._comma = "," if columns else ""

    def __enter__(self) -> Self:
        earlier = SignalReader(self._path.parent)
        next(earlier.blocks(), None)
        if earlier.columns and earlier.columns != self._columns:
            raise InputError(
                f"{self._path} has other columns than this run records: a model has changed. "
                "Start a new run."
            )
        self._file = self._path.open("ab")
        if earlier.columns:
            self._file.truncate(self._end_of_last_line())
        else:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(self._columns)
            self._file.truncate(0)
            self._file.write(header.getvalue().encode())
            self._file.flush()
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def append(self, time: float, cells: str, *, may_wait: bool = False) -> None:
        """`may_wait` says that the next row follows at once, with nothing that could crash."""
        if self.end_time is None or time > self.end_time + 1e-14 * abs(self.end_time):
            self._file.write(f"{time:.15g}{self._comma}{cells}\n".encode())
            self.end_time = time
            if not may_wait:
                self._file.flush()

    def _end_of_last_line(self) -> int:
        with self._path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return start + file.read().rfind(b"\n") + 1


class SignalReader:
    """Streams the folder's signals.csv in blocks of rows, in memory that does not grow.

    A line counts once it has its line end, so the torn last line of a killed run is left out.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "signals.csv"
        self.columns: list[str] = []
        """`time` and the signals' names; empty until `blocks` has met the header."""
        self._offset = 0
        self._lines_read = 0

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """Yield the rows added since the last call, with NaN for a cell that holds no number."""
        try:
            with self.path.open("rb") as file:
                file.seek(self._offset)
                while lines := _complete_lines(file):
                    block = self._parse(lines)
                    self._offset += sum(map(len, lines))
                    self._lines_read += len(lines)
                    file.seek(self._offset)
                    if len(block):
                        yield block
        except FileNotFoundError:
            return  # the run stopped before its first row
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None

    def _parse(self, raw_lines: list[bytes]) -> NDArray[np.float64]:
        lines = [line.decode(errors="replace").rstrip("\r\n") for line in raw_lines]
        if self._offset == 0:
            self.columns = self._parse_header(lines[0])
            lines[0] = ""
        rows = [_fill_empty_cells(line) for line in lines if line]
        if not rows:
            return np.empty((0, len(self.columns)))
        try:
            block = np.loadtxt(rows, delimiter=",", comments=None, ndmin=2)
            return block.reshape(len(rows), len(self.columns))
        except ValueError:
            numbered = enumerate(lines, self._lines_read + 1)
            return np.array([self._parse_by_cell(*line) for line in numbered if line[1]])

    def _parse_header(self, line: str) -> list[str]:
        columns = next(csv.reader([line.removeprefix("\ufeff")]))
        if columns[:1] != ["time"]:
            raise InputError(
                f"{self.path}:1: expected comma-separated names, starting with 'time'. "
                "Use the file as the run wrote it."
            )
        return columns

    def _parse_by_cell(self, number: int, line: str) -> list[float]:
        cells = next(csv.reader([line]))
        if len(cells) != len(self.columns):
            raise InputError(
                f"{self.path}:{number}: {len(cells)} cells under {len(self.columns)} names. "
                "Delete the line, or run the study again."
            )
        return [_number(cell) for cell in cells]


def _complete_lines(file: BinaryIO) -> list[bytes]:
    lines = file.readlines(_BLOCK_BYTES)
    return lines if not lines or lines[-1].endswith(b"\n") else lines[:-1]


def _fill_empty_cells(line: str) -> str:
    # Twice, because neighbouring empty cells share a comma.
    line = line.replace(",,", ",nan,").replace(",,", ",nan,")
    return f"{line}nan" if line.endswith(",") else line


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
