"""The text files, often `.mos`, that Modelica's `CombiTimeTable` reads."""

import re

from cosim._tables.grid import Grid, RawRows
from cosim._tables.headings import TIME_WORDS
from fmus._common.errors import InputError, suggest
from fmus._common.text import LongText

_DECLARATION = re.compile(
    r"\s*(?:double|float)\s+(?P<name>[^\s(]+)\s*\(\s*(?P<rows>\d+)\s*,\s*(?P<columns>\d+)\s*\)"
)
_SEPARATORS = str.maketrans(",;", "  ")
_STARTS_WITH_TIME = re.compile(rf"\s*(?:t|{'|'.join(TIME_WORDS)})\b", re.I)
_HEADING = re.compile(r"[^\s,;\[(]+(?:\s*(?:\[[^]]*\]|\([^)]*\)))?")  # `T` or `T [K]`


def is_modelica_table(text: LongText) -> bool:
    lines = text.lines()
    if not next(lines, "").startswith("#1"):
        return False
    return bool(_DECLARATION.match(next(filter(_code, lines), "")))


class ModelicaTable(Grid):
    """One matrix. Its columns are C1, C2 and so on, unless a comment above them gives names."""

    decimal_mark = "."

    def __init__(self, text: LongText, matrix: str | None) -> None:
        super().__init__(text.path)
        self._text = text
        declared = {
            found["name"]: (number, int(found["rows"]), int(found["columns"]))
            for number, line in enumerate(text.lines(), start=1)
            if (found := _DECLARATION.match(line))
        }
        if matrix is None and len(declared) > 1:
            names = ", ".join(declared)
            raise InputError(f"{self.path} has the matrices {names}. Name one in `sheet`.")
        self._name = matrix or next(iter(declared))
        if self._name not in declared:
            raise InputError(
                f"{self.path} has no matrix '{self._name}'. {suggest(self._name, declared)}"
            )
        self._line, self._height, self._width = declared[self._name]

    def rows(self) -> RawRows:
        """A row of the matrix may span lines, and a line may hold several rows."""
        comments: list[str] = []
        cells: list[str] = []
        count, width = 0, max(self._width, 1)
        for number, line in enumerate(self._text.lines(), start=1):
            if number > self._line and _DECLARATION.match(line):
                break
            if number < self._line and _code(line):
                comments.clear()
            elif not count:
                comments.append(line.partition("#")[2])
            if number > self._line:
                cells += _code(line).translate(_SEPARATORS).split()
            while len(cells) >= width:
                if not count:
                    yield self._line, self._names(comments)
                yield number, cells[:width]
                del cells[:width]
                count += 1
        if cells or count != self._height:
            raise InputError(
                f"{self.path}: row {self._line}: '{self._name}' is declared with {self._height} "
                f"rows of {self._width}, and has {count * width + len(cells)} numbers. Mend either."
            )

    def _names(self, comments: list[str]) -> list[str]:
        for comment in filter(_STARTS_WITH_TIME.match, reversed(comments)):
            for names in (re.split(r"[,;\t]", comment.strip()), _HEADING.findall(comment)):
                if len(names) == self._width:
                    return names
        return [f"C{index + 1}" for index in range(self._width)]


def _code(line: str) -> str:
    return line.partition("#")[0].strip()
