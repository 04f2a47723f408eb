"""Numbers as people and spreadsheets write them."""

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Iterator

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
_FOR_FLOAT = {".": str.maketrans("_", "?"), ",": str.maketrans("_.,", "??.")}
_TO_FORM = str.maketrans("23456789", "11111111")
_REMARK = re.compile(r"#|-?1[.,]#|[^\W\d_]{3}")  # such as #DIV/0!, 1.#IND and Bad (0x80000000)
_TRUTH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def is_number(text: str) -> bool:
    text = text.translate(_SPELLINGS)
    written = any(pattern.fullmatch(text) for pattern in _WRITTEN_WITH.values())
    return written and bool(_LOOKS_NUMERIC.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    is_typed = ("." in text or "," in text) and not isinstance(text, StoredNumber)
    return is_typed and bool(_EITHER.fullmatch(text.translate(_SPELLINGS)))


def forms_of(cells: Cells) -> Iterator[str]:
    """Go through the ways in which a column's cells are written, such as `1.101` for `2.305`."""
    for chunk in in_chunks(cells) if cells.dtype.kind != "f" else ():
        texts = chunk.tolist()
        if cells.dtype == TEXT:
            texts = dict.fromkeys("\n".join(texts).translate(_TO_FORM).split("\n"))
        yield from texts


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber) and is_number(cell):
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
    """Python's `float` reads most cells, and far faster. What it would misread is spoilt for it."""
    is_filled = cells != ""
    texts = cells[is_filled].tolist()
    plain = "\n".join(texts).translate(_FOR_FLOAT[mark]).split("\n")
    remaining = iter(plain if len(plain) == len(texts) else ["?"] * len(texts))
    found: list[float] = []
    garbled = []
    while len(found) < len(texts):
        with contextlib.suppress(ValueError):
            found.extend(map(float, remaining))
            break
        try:
            found.append(parse_number(texts[len(found)], mark))
        except ValueError:
            garbled.append(len(found))
            found.append(math.nan)
    values = np.full(len(cells), np.nan)
    values[is_filled] = np.where(np.isfinite(found), found, np.nan)
    values[np.flatnonzero(is_filled)[garbled]] = np.inf
    return values


@functools.lru_cache(maxsize=256, typed=True)  # `Bad` and its like recur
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
