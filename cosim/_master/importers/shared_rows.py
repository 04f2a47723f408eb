"""Rows of numbers in memory that two processes share, so that they outlive the writer's crash."""

import mmap
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Self

_LEAST_NUMBERS = 2**16
_COUNT = struct.Struct("q")  # of the rows, which follow it


class SharedRows:
    """One process creates it, and the other opens its `path` before the first unlinks it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.path = file, file.name
        self._memory = mmap.mmap(file.fileno(), 0)

    @classmethod
    def create(cls, widest: int) -> Self:
        import tempfile

        file = tempfile.NamedTemporaryFile(prefix="plantloop-", buffering=0)  # noqa: SIM115
        file.write(bytes(_COUNT.size + 8 * max(widest, _LEAST_NUMBERS)))
        return cls(file)

    @classmethod
    def open(cls, path: str) -> Self:
        # Windows opens a temporary file only as another such.
        temporary = getattr(os, "O_TEMPORARY", 0)
        with open(path, "r+b", opener=lambda name, flags: os.open(name, flags | temporary)) as file:
            return cls(file)

    def unlink(self) -> None:
        """Remove the file's name, so that a killed run leaves nothing behind."""
        self._file.close()

    def close(self) -> None:
        self.unlink()
        self._memory.close()

    def capacity(self, width: int) -> int:
        return (len(self._memory) - _COUNT.size) // (8 * max(width, 1))

    def clear(self) -> None:
        _COUNT.pack_into(self._memory, 0, 0)

    def writer(self, width: int) -> Callable[[int, Sequence[float]], None]:
        """Return a function that writes the row of an index, and makes it the last."""
        memory, row = self._memory, struct.Struct(f"{width}d")
        put_row, put_count, first, size = row.pack_into, _COUNT.pack_into, _COUNT.size, row.size

        def write(index: int, values: Sequence[float]) -> None:
            put_row(memory, first + index * size, *values)
            put_count(memory, 0, index + 1)

        return write

    def read(self, width: int) -> tuple[int, Iterator[Sequence[float]]]:
        """Return the number of rows, and a copy of them."""
        (count,) = _COUNT.unpack_from(self._memory)
        rows = self._memory[_COUNT.size : _COUNT.size + 8 * width * count]
        return count, struct.iter_unpack(f"{width}d", rows) if width else iter([()] * count)
