"""signals.csv: appending to it, and reading it, also while its run writes or after a kill.

In a run with a bound on disk, a full signals.csv becomes signals-000001.csv, and so on. Each has
the header, and the oldest are deleted. They are read as one.
"""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from fmus._common.errors import InputError, RunError

UNIX_TIME = "unix_time"  # the column of a live run that holds the time of day
_FILES_KEPT = 10
_BLOCK_BYTES = 2**20
_TAIL_BYTES = 2**20
_CLOSED = re.compile(r"signals-(\d{6,})\.csv")


def format_cells(values: Iterable[float]) -> str:
    """Write numbers so that they read back exactly; a missing one leaves its cell empty."""
    # A JSON list is such a row in brackets, and this encoder is five times as fast as repr.
    return to_json(list(values))[1:-1].decode().replace("NaN", "")


class Recorder:
    """Hands each row to the operating system at once, so that a crash loses none."""

    def __init__(
        self,
        folder: Path,
        columns: Sequence[str],
        end_time: float | None = None,
        most_bytes: float = math.inf,
    ) -> None:
        """`end_time` is that of the last row in the folder; rows up to it are not written again."""
        self.end_time = end_time
        self._folder, self._path = folder, folder / "signals.csv"
        self._columns = ["time", *columns]
        self._comma = "," if columns else ""
        self._size, self._has_rows = 0, False  # of signals.csv
        self._waiting = bytearray()
        self._file_bytes = most_bytes / _FILES_KEPT

    def __enter__(self) -> Self:
        for path in _files(self._folder):
            earlier = _header(path)
            if earlier and earlier != self._columns:
                self._widen(path, earlier)
        self._open()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            if self._waiting:
                self._flush()

    def append(self, time: float, cells: str, *, may_wait: bool = False) -> None:
        """`may_wait` says that the next row follows at once, with nothing that could crash."""
        if self.end_time is None or time > self.end_time + 1e-14 * abs(self.end_time):
            line = f"{time:.15g}{self._comma}{cells}\n".encode()
            if self._size + len(line) > self._file_bytes and self._has_rows:
                self._flush(self._rotate)
            self._waiting += line
            self._size += len(line)
            if not may_wait or len(self._waiting) > _BLOCK_BYTES:
                self._flush()
            self.end_time, self._has_rows = time, True

    def extend(self, times: Sequence[float], rows: Sequence[Sequence[float]]) -> None:
        """Append many rows of numbers, which another follows at once."""
        lines = to_json(rows)[2:-2].decode().replace("NaN", "").split("],[")  # as in format_cells
        for time, cells in zip(times, lines, strict=False):
            self.append(time, cells, may_wait=True)

    def _open(self) -> None:
        self._has_rows = bool(_header(self._path))
        self._file = self._path.open("ab", buffering=0)
        self._size = self._file.truncate(_tail(self._path)[1] if self._has_rows else 0)
        if not self._has_rows:
            self._waiting += _as_header(self._columns).encode()
            self._size = len(self._waiting)
            self._flush()

    def _flush(self, then: Callable[[], None] | None = None) -> None:
        data, self._waiting = bytes(self._waiting), bytearray()
        try:
            self._write(data)
            if then:
                then()
        except OSError as error:
            raise RunError(
                f"Cannot write {self._path}: {error.strerror}. Make room, then resume the run."
            ) from None

    def _write(self, data: bytes) -> None:
        while data:  # a disk that is nearly full takes a part, and then fails
            data = data[self._file.write(data) :]

    def _rotate(self) -> None:
        closed = _closed_files(self._folder)
        self._file.close()
        with suppress(PermissionError):  # on Windows, while a program has one open: at the next row
            for number in list(closed)[: -(_FILES_KEPT - 2)]:
                closed[number].unlink(missing_ok=True)
            self._path.rename(_closed_path(self._folder, max(closed, default=0) + 1))
        self._open()

    def _widen(self, path: Path, earlier: list[str]) -> None:
        """Give the rows of an earlier version the columns that this one adds, as empty cells."""
        if not set(earlier) <= set(self._columns):
            raise InputError(
                f"{path} has other columns than this run records: a model has changed. "
                "Start a new run."
            )
        places = [earlier.index(name) if name in earlier else None for name in self._columns]
        draft = path.with_suffix(".partial")
        with path.open("rb") as old, draft.open("wb") as new:
            old.readline()
            new.write(_as_header(self._columns).encode())
            for line in old:
                cells = line.rstrip(b"\r\n").split(b",")
                if line.endswith(b"\n") and len(cells) == len(earlier):
                    new.write(b",".join(b"" if at is None else cells[at] for at in places) + b"\n")
        draft.replace(path)


def last_row(folder: Path) -> dict[str, float]:
    """Return the latest whole row by column, if there is one, without reading the others."""
    for path in reversed(_files(folder)):
        with suppress(FileNotFoundError):
            columns, line = _header(path), _tail(path)[0].decode(errors="replace")
            cells = next(csv.reader([line.rstrip("\r\n")]), [])
            if len(cells) == len(columns) > 0 and math.isfinite(_number(cells[0])):
                return dict(zip(columns, map(_number, cells), strict=True))
    return {}


def recorded_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in _files(folder))


class SignalReader:
    """Streams the folder's rows in blocks, in memory that does not grow.

    A line counts once it has its line end, so the torn last line of a killed run is left out.
    Most rows up to the time `after` are passed over without being read.
    """

    def __init__(self, folder: Path, after: float = -math.inf) -> None:
        self.path = folder / "signals.csv"
        self.columns: list[str] = []
        """`time` and the signals' names; empty until `blocks` has met the header."""
        self._folder, self._after = folder, after
        self._number = 0  # that the file being read has, or will have once it is closed
        self._offset = 0
        self._lines_read = 0

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """Yield the rows added since the last call, with NaN for a cell that holds no number."""
        while True:
            closed = _closed_files(self._folder)
            unread = [number for number in closed if number >= self._number]
            self._turn_to(unread[0] if unread else max(closed, default=0) + 1)
            self.path = closed.get(self._number, self._folder / "signals.csv")
            try:
                with self.path.open("rb") as file:
                    if not unread and _closed_path(self._folder, self._number).exists():
                        continue  # it was closed just now, and this is its successor
                    yield from self._read(file)
            except FileNotFoundError:
                pass  # the run stopped before its first row, or has deleted its oldest
            except OSError as error:
                raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
            if not unread:
                return
            self._turn_to(self._number + 1)

    def _turn_to(self, number: int) -> None:
        if number != self._number:
            self._number, self._offset, self._lines_read = number, 0, 0

    def _read(self, file: BinaryIO) -> Iterator[NDArray[np.float64]]:
        if self._offset == 0 and self._after > -math.inf and (header := _header(self.path)):
            self.columns, self._offset = header, _offset_near(file, self._after)
        file.seek(self._offset)
        while lines := _complete_lines(file):
            block = self._parse(lines)
            self._offset += sum(map(len, lines))
            self._lines_read += len(lines)
            file.seek(self._offset)
            if len(block):
                yield block

    def _parse(self, raw_lines: list[bytes]) -> NDArray[np.float64]:
        lines = [line.decode(errors="replace").rstrip("\r\n") for line in raw_lines]
        if self._offset == 0:
            self.columns = _parse_header(lines[0], self.path)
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

    def _parse_by_cell(self, number: int, line: str) -> list[float]:
        cells = next(csv.reader([line]))
        if len(cells) != len(self.columns):
            raise InputError(
                f"{self.path}:{number}: {len(cells)} cells under {len(self.columns)} names. "
                "Delete the line, or run the study again."
            )
        return [_number(cell) for cell in cells]


def _closed_path(folder: Path, number: int) -> Path:
    return folder / f"signals-{number:06}.csv"


def _closed_files(folder: Path) -> dict[int, Path]:
    """Return the files that have been rotated out, by number, oldest first."""
    matches = ((_CLOSED.fullmatch(path.name), path) for path in folder.glob("signals-*.csv"))
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def _files(folder: Path) -> list[Path]:
    current = folder / "signals.csv"
    return [*_closed_files(folder).values(), *([current] if current.exists() else [])]


def _as_header(columns: Sequence[str]) -> str:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(columns)
    return header.getvalue()


def _header(path: Path) -> list[str]:
    """Return nothing for a file that is missing, or whose header is torn."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        if (line := file.readline()).endswith(b"\n"):
            return _parse_header(line.decode(errors="replace").rstrip("\r\n"), path)
    return []


def _parse_header(line: str, path: Path) -> list[str]:
    columns = next(csv.reader([line.removeprefix("\ufeff")]))
    if columns[:1] != ["time"]:
        raise InputError(
            f"{path}:1: expected comma-separated names, starting with 'time'. "
            "Use the file as the run wrote it."
        )
    return columns


def _tail(path: Path) -> tuple[bytes, int]:
    """Return the last whole line that holds anything, and where the whole lines end."""
    with path.open("rb") as file:
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        data = file.read()
    whole = data[: data.rfind(b"\n") + 1]
    return whole.rstrip().rpartition(b"\n")[2], start + len(whole)


def _offset_near(file: BinaryIO, time: float) -> int:
    """Return where a row starts that is not later than `time`, and close to it; or the first."""
    low, high = len(file.readline()), file.seek(0, os.SEEK_END)
    while high - low > _BLOCK_BYTES // 16:
        middle = file.seek((low + high) // 2)
        start = middle + len(file.readline())
        line = file.readline()
        if line.endswith(b"\n") and _number(line.partition(b",")[0].decode("latin-1")) <= time:
            low = start
        else:
            high = middle
    return low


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
