"""A table's file as rows of cells, streamed so that only the columns in use take memory."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[Any]
"""A column: text, or floats where the file's format has typed columns."""
Indices = NDArray[np.int64]
Marks = NDArray[np.bool_]
TEXT = np.dtypes.StringDType()

_HEAD_ROWS = 1000
_CHUNK_ROWS = 20_000
_PADDING = " \t\n\r\v\f\u00a0\u2009\u202f\u3000\u200b\ufeff\x1a"  # DOS ends a file with Ctrl-Z


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if 0 <= column < len(self.cells) else ""


class StoredNumber(str):
    """A workbook's number. Unlike typed text it has a decimal point, whatever the locale."""


RawRows = Iterator[tuple[int, list[str]]]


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

    def columns(
        self, positions: Collection[int], data: Callable[[RawRows], RawRows]
    ) -> tuple[Indices, dict[int, Cells]]:
        """Return the row numbers and these columns, of the rows that `data` lets through."""
        pick = itemgetter(*positions, 0)  # the extra cell makes it give a tuple in every case
        picked = ((number, *pick(cells)) for number, cells in data(self.rows()))
        numbers = [np.empty(0, np.int64)]
        pieces = {position: [self._stored(())] for position in positions}
        while chunk := list(itertools.islice(picked, _CHUNK_ROWS)):
            first, *columns = zip(*chunk, strict=True)
            numbers.append(np.array(first))
            for position, cells in zip(positions, columns, strict=False):
                pieces[position].append(self._stored(cells))
        return np.concatenate(numbers), {at: np.concatenate(pieces.pop(at)) for at in positions}

    def _stored(self, cells: tuple[str, ...]) -> Cells:
        return np.strings.strip(np.array(cells, dtype=TEXT), _PADDING)


def tidy(number: int, cells: Iterable[str]) -> Row:
    """Return the row without padding in its cells, or empty cells at its end."""
    kept = [cell if isinstance(cell, StoredNumber) else cell.strip(_PADDING) for cell in cells]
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
        texts = chunk.astype(TEXT).tolist()
        for text in dict.fromkeys(texts):
            found.setdefault(text, len(found))
        codes.append(np.fromiter(map(found.__getitem__, texts), np.int64, len(texts)))
    labels = list(found)
    if cells.dtype != TEXT:  # a stored 101 is the label 101
        labels = ["" if label == "nan" else label.removesuffix(".0") for label in labels]
    return labels, np.concatenate(codes)
