"""CSV and its kin."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cosim._tables.grid import (
    COMMENT,
    PADDING,
    STARTS_LIKE_A_TIME,
    TEXT,
    Cells,
    Chunk,
    Grid,
    RawRows,
    Sieve,
)
from fmus._common.errors import InputError
from fmus._common.text import LongText

# A comma comes late because it may be the decimal mark; a space, because timestamps hold one.
_DELIMITERS = "\t;|, "
_LINES_SNIFFED = 400
_LONG_BLOCK = 200_000  # characters: a shorter one is not worth importing Arrow for


class DelimitedText(Grid):
    delimiter: str

    def __init__(self, text: LongText) -> None:
        super().__init__(text.path)
        self._text = text
        lines = [line for line in itertools.islice(text.lines(), _LINES_SNIFFED) if line.strip()]
        last = lines[len(lines) // 2 :]  # a title block may be laid out otherwise
        counts = {mark: sum(mark in line for line in last) for mark in _DELIMITERS}
        usual = (mark for mark, count in counts.items() if 2 * count > len(last))
        self.delimiter = next(usual, max(counts, key=counts.__getitem__))

    def rows(self) -> RawRows:
        return self._split(self._text.lines(), 0)

    def _chunks(self, positions: list[int], sieve: Sieve) -> Iterator[Chunk]:
        done = 0
        for block in self._blocks():
            lines = block.count("\n")
            is_long = done > sieve.first_row and len(block) > _LONG_BLOCK
            columns = self._split_regular(block, positions, sieve) if is_long else None
            if columns is not None and len(columns[0]) == lines:
                sieve.footer_rows = 0
                yield done + 1 + np.arange(lines), columns
            else:
                yield from self._picked(positions, sieve(self._split(io.StringIO(block), done)))
            done += lines

    def _blocks(self) -> Iterator[str]:
        """A block must not end within quotation marks, unless they seem never to close."""
        held = ""
        for block in self._text.blocks():
            held += block
            if '"' not in held or held.count('"') % 2 == 0 or len(held) > 20 * _LONG_BLOCK:
                yield held
                held = ""
        yield held

    def _split(self, lines: Iterable[str], done: int) -> RawRows:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        number = done
        try:
            for cells in reader:
                before, number = number, done + reader.line_num
                is_tall = number > before + 1
                if is_tall and any("\n" in c and c.count(self.delimiter) > 1 for c in cells):
                    raise csv.Error(f"a cell that ends at row {number} spans several rows")
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{self.path}: {error}. Look for a quotation mark that is not closed."
            ) from None

    def _split_regular(self, block: str, positions: list[int], sieve: Sieve) -> list[Cells] | None:
        """Arrow is ten times as fast, where the sieve would let every row through as it is."""
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.csv

        # Arrow does not skip the spaces at a cell's start.
        padded = ("  ", "\n ") if self.delimiter == " " else (' "',) if '"' in block else ()
        if any(text in block for text in padded):
            return None
        count = len(next(self._split([block[: block.find("\n")]], 0))[1])
        extra = range(sieve.width, count)
        wanted = [str(at) for at in {0, *positions, *sieve.times, *extra}]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block.encode()),
                pyarrow.csv.ReadOptions(
                    use_threads=False, column_names=list(map(str, range(max(count, sieve.width))))
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        cells = {int(name): pc.utf8_trim(table[name], PADDING) for name in wanted}
        timed = (pc.match_substring_regex(cells[at], STARTS_LIKE_A_TIME) for at in sieve.times)
        if (
            not any(pc.all(marks).as_py() for marks in itertools.accumulate(timed, pc.or_))
            or pc.any(pc.starts_with(cells[0], COMMENT)).as_py()
            or any(pc.max(pc.binary_length(cells[at])).as_py() for at in extra)
        ):
            return None
        return [np.array(cells[at].to_pylist(), TEXT) for at in positions]
