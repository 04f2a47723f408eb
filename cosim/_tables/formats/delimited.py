"""CSV and its kin."""

import csv
import itertools

from cosim._tables.grid import Grid, RawRows
from fmus._common.errors import InputError
from fmus._common.text import LongText

# A comma comes late because it may be the decimal mark; a space, because timestamps hold one.
_DELIMITERS = "\t;|, "
_LINES_SNIFFED = 400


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
        reader = csv.reader(self._text.lines(), delimiter=self.delimiter, skipinitialspace=True)
        number = 0
        try:
            for cells in reader:
                is_tall, number = reader.line_num > number + 1, reader.line_num
                if is_tall and any("\n" in c and c.count(self.delimiter) > 1 for c in cells):
                    raise csv.Error(f"a cell that ends at row {number} spans several rows")
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{self.path}: {error}. Look for a quotation mark that is not closed."
            ) from None
