"""A Parquet file. Numbers come as they are stored; times and labels are read as text is."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim._tables.grid import TEXT, Cells, Chunk, Grid, RawRows, Sieve, StoredNumber
from fmus._common.errors import InputError

_BATCH_ROWS = 20_000
_HEAD_BATCH_ROWS = 1000


class Parquet(Grid):
    def rows(self) -> RawRows:
        with _opened(self.path) as file:
            yield 0, [_heading(field) for field in file.schema_arrow]
            number = 0
            for batch in file.iter_batches(_HEAD_BATCH_ROWS):
                for values in zip(*(_cells(column).tolist() for column in batch), strict=True):
                    number += 1
                    yield number, list(map(_as_text, values))

    def _chunks(self, positions: list[int], sieve: Sieve) -> Iterator[Chunk]:
        """Every row is data here, so there is nothing to sift."""
        with _opened(self.path) as file:
            names = file.schema_arrow.names
            if len(set(names)) < len(names):  # columns can be asked for by name alone
                yield from super()._chunks(positions, sieve)
                return
            first = 1
            for batch in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in positions]):
                yield first + np.arange(len(batch)), [_cells(batch[names[at]]) for at in positions]
                first += len(batch)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path} is not a readable Parquet file ({error}). Export it again."
        ) from None


def _heading(field: Any) -> str:
    """Write what the type says of a column of times where a CSV file would: behind its name."""
    import pyarrow as pa

    if pa.types.is_duration(field.type):
        return f"{field.name} [s]"
    zone = getattr(field.type, "tz", None)
    return f"{field.name} [{zone}]" if zone else str(field.name)


def _cells(column: Any) -> Cells:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind, types = column.type, pa.types
    if types.is_duration(kind):
        seconds: Cells = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return seconds
    if types.is_float32(kind):  # its shortest digits are what was meant: 0.1, not 0.100000001
        column = column.cast(pa.string())
    numeric = (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)
    if any(test(kind) for test in numeric):
        return np.array(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    if types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return np.array([text + "Z" if text else "" for text in column.to_pylist()], TEXT)
    try:
        return np.array([text or "" for text in column.cast(pa.string()).to_pylist()], TEXT)
    except pa.ArrowException:  # lists and the like hold no reading
        return np.full(len(column), "", TEXT)


def _as_text(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else StoredNumber(repr(value))
