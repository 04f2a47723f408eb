"""Read a result folder, also one whose run is still writing or was killed."""

import csv
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fmus._common.errors import InputError
from fmus._common.text import read_text

FORMAT = 1
_BLOCK_BYTES = 2**20

Summary = dict[str, Any]


def read_summary(folder: Path) -> Summary:
    """Return the folder's summary.json, refusing a format that this version does not know."""
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(
            f"{folder} is not a result folder: it has no summary.json. "
            "Name the folder that a run wrote."
        )
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}:{error.lineno}: the file is damaged ({error.msg}). Run the study again."
        ) from None
    version = summary.get("format") if isinstance(summary, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no 'format' number. Name the folder that a run wrote.")
    if version > FORMAT:
        raise InputError(
            f"{path} has result format {version}, and this plantloop reads up to format {FORMAT}. "
            "Upgrade plantloop."
        )
    return dict(summary)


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
