"""Appending to signals.csv."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from pydantic_core import to_json

from cosim._results.reading import SignalReader
from fmus._common.errors import InputError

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

    def __enter__(self) -> Self:
        earlier = SignalReader(self._path.parent)
        next(earlier.blocks(), None)
        if earlier.columns and earlier.columns != self._columns:
            raise InputError(
                f"{self._path} has other columns than this run records: a model has changed. "
                "Start a new run."
            )
        self._file = self._path.open("ab", buffering=0)
        if earlier.columns:
            self._file.truncate(self._end_of_last_line())
        else:
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(self._columns)
            self._file.truncate(0)
            self._file.write(header.getvalue().encode())
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def append(self, time: float, cells: str) -> None:
        if self.end_time is None or time > self.end_time * (1 + 1e-12):
            self._file.write(f"{time:.15g},{cells}\n".encode())
            self.end_time = time

    def _end_of_last_line(self) -> int:
        with self._path.open("rb") as file:
            start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return start + file.read().rfind(b"\n") + 1
