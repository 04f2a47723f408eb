"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np

from controllers._internal import Array
from cosim._tables.grid import TEXT, Cells, StoredNumber, in_chunks

_SPELLINGS = str.maketrans({"−": "-", **dict.fromkeys(" \u00a0\u202f\u2009'’", "_")})
_LOOKS_NUMERIC = re.compile(r"[-+]?[\d_.,]*\d[.,]?(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 and 1,234 can be read both ways
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[_{group}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+\deE{mark}]*", re.ASCII) for mark in ".,"}
_REMARK = re.compile(r"#|-?1[.,]#|[^\W\d_]{3}")  # such as #DIV/0!, 1.#IND and Bad (0x80000000)
_TRUTH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def is_number(text: str) -> bool:
    text = text.translate(_SPELLINGS)
    written = any(pattern.fullmatch(text) for pattern in _WRITTEN_WITH.values())
    return written and bool(_LOOKS_NUMERIC.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    is_typed = ("." in text or "," in text) and not isinstance(text, StoredNumber)
    return is_typed and bool(_EITHER.fullmatch(text.translate(_SPELLINGS)))


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        is_telling = ("." in cell or "," in cell) and not _EITHER.fullmatch(cell)
        if is_telling and not isinstance(cell, StoredNumber) and is_number(cell):
            text = cell.translate(_SPELLINGS)
            marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_numbers(cells: Cells, mark: str) -> Array:
    """As `parse_number` for each cell, but a garbled one gives infinity."""
    if cells.dtype.kind == "f":
        return np.where(np.isfinite(cells), cells, np.nan)
    return np.concatenate([np.empty(0), *(_parse_chunk(part, mark) for part in in_chunks(cells))])


def _parse_chunk(cells: Cells, mark: str) -> Array:
    texts = cells.tolist()
    if cells.dtype == TEXT and _PLAIN[mark].fullmatch("".join(texts)):
        with contextlib.suppress(ValueError):
            values = np.array([float(text.replace(",", ".") or "nan") for text in texts])
            return np.where(np.isfinite(values), values, np.nan)
    is_plain, odd = _PLAIN[mark].fullmatch, dict[str, float]()

    def parse(text: str) -> float:
        if type(text) is str and text in odd:  # `Bad` and its like recur
            return odd[text]
        try:
            if is_plain(text) and math.isfinite(value := float(text.replace(",", "."))):
                return value
        except ValueError:
            pass
        try:
            value = parse_number(text, mark)
        except ValueError:
            value = math.inf
        return odd.setdefault(text, value) if type(text) is str else value

    return np.array(list(map(parse, texts)))


def parse_number(cell: str, mark: str) -> float:
    """Return NaN for a cell with no value, such as `Bad`; raise ValueError for a garbled one."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    text = cell.translate(_SPELLINGS)
    if _REMARK.match(text) or not re.search(r"\d", text):
        return _TRUTH.get(text.lower(), math.nan)
    if not _WRITTEN_WITH[mark].fullmatch(text):
        raise ValueError(cell)
    value = float(text.replace("_", "").replace("," if mark == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else math.nan
