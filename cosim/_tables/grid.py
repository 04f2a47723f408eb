"""A table's file as rows of cells, streamed so that only the columns in use take memory."""

import functools
import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmus._common.errors import InputError

Cells = NDArray[Any]
"""A column: text, or floats where the file's format has typed columns."""
Indices = NDArray[np.int64]
Marks = NDArray[np.bool_]
TEXT = np.dtypes.StringDType()
COMMENT = "# "
STARTS_LIKE_A_TIME = r"^(?:\W*\d|[A-Za-z]{3,9}[-/. ]\s*\d{1,2}[-/., ]\s*\d)"

_HEAD_ROWS = 1000
_CHUNK_ROWS = 20_000
PADDING = " \t\n\r\v\f\u00a0\u2009\u202f\u3000\u200b\ufeff\x1a"  # DOS ends a file with Ctrl-Z


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if 0 <= column < len(self.cells) else ""


class StoredNumber(str):
    """A workbook's number. Unlike typed text it has a decimal point, whatever the locale."""


RawRows = Iterator[tuple[int, list[str]]]
Chunk = tuple[Indices, list[Cells]]  # the numbers of some rows, and some of their columns


@dataclass
class Sieve:
    """Tells the rows of data from titles, comments, repeated headers and a footer."""

    path: Path
    width: int
    first_row: int
    times: list[int]  # the positions of the times, the main one first
    is_data: Callable[[Row], bool]
    footer_rows: int = 0  # those let through since the last that has a time; such as "Average"

    def __call__(self, rows: RawRows) -> RawRows:
        """Let the data through, each row with at least `width` cells."""
        width, at, is_timed = self.width, self.times[0], re.compile(STARTS_LIKE_A_TIME).match
        for number, cells in rows:
            if number < self.first_row:
                continue
            is_regular = len(cells) == width or (len(cells) > width and not any(cells[width:]))
            if is_regular and is_timed(cells[at]) and cells[0][:2] != COMMENT:
                self.footer_rows = 0
                yield number, cells
            elif self.is_data(row := tidy(number, cells)):
                has_time = any(is_timed(row.cell(position)) for position in self.times)
                if has_time and len(row.cells) > width:
                    raise InputError(
                        f"{self.path}: row {number} has {len(row.cells)} cells under {width} "
                        "names. Name every column; with decimal commas, separate the cells by "
                        "semicolons."
                    )
                self.footer_rows = 0 if has_time else self.footer_rows + 1
                yield number, row.cells + [""] * (width - len(row.cells))


class Grid(ABC):
    """Each format of file says how its rows are read."""

    delimiter: str | None = None
    decimal_mark: str | None = None  # where the format fixes it

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def rows(self) -> RawRows:
        """Go through the file from its top."""

    @functools.cached_property
    def head(self) -> list[Row]:
        """The first rows that are not empty, from which the table's layout is told."""
        return head_of(self.rows())

    def columns(self, positions: list[int], sieve: Sieve) -> Chunk:
        """Return these columns of the rows of data."""
        numbers, pieces = [np.empty(0, np.int64)], [list[Cells]() for _ in positions]
        for rows, columns in self._chunks(positions, sieve):
            numbers.append(rows)
            for gathered, cells in zip(pieces, columns, strict=True):
                gathered.append(cells)
        end = sum(map(len, numbers)) - sieve.footer_rows
        if not end:
            raise InputError(f"{self.path} has no row with a time. Name their column in `time`.")
        return np.concatenate(numbers)[:end], [
            np.concatenate(pieces.pop(0))[:end] for _ in positions
        ]

    def _chunks(self, positions: list[int], sieve: Sieve) -> Iterator[Chunk]:
        return self._picked(positions, sieve(self.rows()))

    def _picked(self, positions: list[int], rows: RawRows) -> Iterator[Chunk]:
        pick = itemgetter(*positions, 0)  # the extra cell makes it give a tuple in every case
        picked = ((number, *pick(cells)) for number, cells in rows)
        while chunk := list(itertools.islice(picked, _CHUNK_ROWS)):
            numbers, *columns, _ = zip(*chunk, strict=True)
            yield np.array(numbers), list(map(self._stored, columns))

    def _stored(self, cells: tuple[str, ...]) -> Cells:
        return np.array([cell.strip(PADDING) for cell in cells], dtype=TEXT)


def tidy(number: int, cells: Iterable[str]) -> Row:
    """Return the row without padding in its cells, or empty cells at its end."""
    kept = [cell if isinstance(cell, StoredNumber) else cell.strip(PADDING) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return Row(number, kept)


def head_of(rows: RawRows) -> list[Row]:
    filled = (row for row in itertools.starmap(tidy, rows) if row.cells)
    return list(itertools.islice(filled, _HEAD_ROWS))


def in_chunks(cells: Cells) -> Iterator[Cells]:
    """Python's own strings are large, so a column is turned into them a piece at a time."""
    return (cells[first : first + _CHUNK_ROWS] for first in range(0, len(cells), _CHUNK_ROWS))


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """Return the different texts in a column, and for each cell which of them it is."""
    found: dict[str, int] = {}
    codes = [np.empty(0, np.int64)]
    for chunk in in_chunks(cells):
        texts = (chunk.astype(TEXT) if chunk.dtype.kind == "f" else chunk).tolist()
        for text in dict.fromkeys(texts):
            found.setdefault(text, len(found))
        codes.append(np.fromiter(map(found.__getitem__, texts), np.int64, len(texts)))
    labels = list(found)
    if cells.dtype.kind in "fO":  # a stored 101 is the label 101
        labels = ["" if label == "nan" else label.removesuffix(".0") for label in labels]
    return labels, np.concatenate(codes)
