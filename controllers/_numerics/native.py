"""What the numerics need to run their own C code. Each such part has a slower one in its place."""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import casadi as ca
from numpy.typing import NDArray


@runtime_checkable
class Linker(Protocol):
    """A compiler of CasADi functions that can also give their addresses, and compile C."""

    def link(self, functions: Sequence[ca.Function]) -> list[tuple[ca.Function, int]]: ...

    def load(self, source: Path) -> ctypes.CDLL: ...


def pointer(array: NDArray[Any]) -> object:
    """Return the address of an array, as C takes it. One that is not contiguous is refused."""
    return ctypes.byref(ctypes.c_char.from_buffer(array.data))
