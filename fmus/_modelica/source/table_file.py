"""The files that the standard library's tables read: its own text format, CSV and MATLAB's."""

import io
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmus._common.errors import InputError, suggest
from fmus._common.text import read_bytes, read_text

Table = NDArray[np.float64]

_HEADING = re.compile(r"\s*(?:double|float)\s+(\w+)\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)\s*")


def read_table(path: Path, name: str, delimiter: str, header_lines: int) -> Table:
    match path.suffix.lower():
        case ".mat":
            return _matlab_table(path, name)
        case ".csv":
            return _csv_table(path, delimiter, header_lines)
    return _text_table(path, name)


def _text_table(path: Path, name: str) -> Table:
    numbers: dict[str, list[float]] = {}
    shapes: dict[str, tuple[int, int]] = {}
    current = None
    for line, text in enumerate(read_text(path).split("\n"), 1):
        text = text.partition("#")[0]
        if heading := _HEADING.fullmatch(text):
            current = heading[1]
            numbers[current], shapes[current] = [], (int(heading[2]), int(heading[3]))
        elif current == name:
            numbers[name] += [_number(word, path, line) for word in re.findall(r"[^\s,;]+", text)]
    if name not in shapes:
        raise InputError(
            f"{path} has no table '{name}', under a line such as `double {name}(3,2)`. "
            + suggest(name, shapes)
        )
    if len(numbers[name]) != math.prod(shapes[name]):
        raise InputError(
            f"{path}: '{name}' is declared as {shapes[name]}, but has {len(numbers[name])} "
            "numbers. Correct the size, and write decimal points."
        )
    return np.reshape(numbers[name], shapes[name])


def _csv_table(path: Path, delimiter: str, header_lines: int) -> Table:
    rows: list[list[float]] = []
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if line > header_lines and text.strip():
            words = text.split(delimiter) if delimiter.strip(" ") else text.split()
            rows.append([_number(word.strip().strip('"'), path, line) for word in words])
            if len(rows[-1]) != len(rows[0]):
                raise InputError(f"{path}:{line}: this row has another length than the first.")
    if not rows:
        raise InputError(f"{path} has no rows of numbers. Check nHeaderLines.")
    return np.array(rows)


def _matlab_table(path: Path, name: str) -> Table:
    from scipy.io import loadmat  # slow to import

    data = read_bytes(path)
    try:
        content = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy has many kinds, and none of its own
        raise InputError(f"Cannot read {path}: {error}. Save it with -v7, or as text.") from None
    tables = {
        key: value
        for key, value in content.items()
        if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu"
    }
    if name not in tables:
        raise InputError(f"{path} has no matrix '{name}'. {suggest(name, tables)}")
    if not np.isfinite(tables[name]).all():
        raise InputError(f"{path}: '{name}' has gaps. Fill them in.")
    return tables[name].astype(float)


def _number(word: str, path: Path, line: int) -> float:
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise InputError(
        f"{path}:{line}: '{word[:40]}' is no number. Write decimal points and, for a CSV file, "
        "set `delimiter` and `nHeaderLines`."
    )
