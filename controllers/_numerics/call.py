"""Call a CasADi function on NumPy arrays in about a microsecond, rather than in fifty."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from controllers._types import Array


class SolverError(RuntimeError):
    """A numerical method did not succeed. The controller holds its inputs and records why."""


class Call:
    """A function of dense vectors, bound to buffers. A matrix is passed and returned flat.

    CasADi stores a matrix by columns, so NumPy sees its transpose. With `arguments`, only that
    many are passed, and the rest are zero.
    """

    def __init__(self, function: ca.Function, arguments: int | None = None) -> None:
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        given = range(function.n_in() if arguments is None else arguments)
        self._arguments = [np.zeros(function.nnz_in(index)) for index in given]
        self._results = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for index, array in enumerate(self._arguments):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._results):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Evaluate. If the function fails, as on a singular matrix, every result is NaN."""
        for array, value in zip(self._arguments, arguments, strict=True):
            array[:] = value
        self._evaluate()
        if self._buffer.ret():
            return [np.full_like(array, np.nan) for array in self._results]
        return [array.copy() for array in self._results]


def all_finite(*arrays: Array) -> bool:
    """Tell whether no entry is infinite or NaN."""
    for array in arrays:  # noqa: SIM110  a generator would double the time
        if np.count_nonzero(np.isfinite(array)) != array.size:
            return False
    return True


def within(values: Array, lowest: Array | float, highest: Array | float) -> Array:
    """As `clip`, in half its time."""
    return np.minimum(np.maximum(values, lowest), highest)


def by_rows(matrix: ca.MX) -> ca.MX:
    """Flatten a result so that NumPy's `reshape` restores it."""
    return ca.vec(ca.densify(matrix).T)
