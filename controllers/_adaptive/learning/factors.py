"""Inverse Cholesky factors of the small matrices that each step of a filter has."""

import threading
from functools import lru_cache

import casadi as ca
import numpy as np

from controllers._numerics.call import Call
from controllers._types import Array

_TRACED = 12  # rows, up to which NumPy takes longer to start than CasADi to finish


def inverse_factor(matrix: Array, shift: float = 0.0) -> Array:
    """Return (L + shift·I)⁻¹ for `matrix` = L·Lᵀ.

    A matrix that is not positive definite gives NaN, or raises `LinAlgError`.
    """
    size = len(matrix)
    if size > _TRACED:
        return np.linalg.inv(np.linalg.cholesky(matrix) + shift * np.eye(size))
    return _traced(size, threading.get_ident())(matrix.ravel(), shift)[0].reshape(size, size)


@lru_cache(maxsize=64)
def _traced(size: int, thread: int) -> Call:
    """Each thread gets its own, since a `Call` keeps its buffers."""
    matrix, shift, identity = ca.SX.sym("matrix", size, size), ca.SX.sym("shift"), ca.SX.eye(size)
    upper = ca.chol(matrix) + shift * identity
    inverse = ca.densify(ca.solve(upper, identity))  # NumPy sees its transpose
    return Call(ca.Function("inverse_factor", [matrix, shift], [inverse]))
