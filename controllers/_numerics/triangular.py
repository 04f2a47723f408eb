"""The inverse of a Cholesky factor."""

import numpy as np

from controllers._types import Array

_SMALL_MATRIX = 48


def invert_factor(matrix: Array) -> Array:
    """Overwrite `matrix` = L·Lᵀ with L⁻¹, by halves.

    NumPy has no triangular solver, and importing SciPy's takes longer than a short run saves.
    """
    if len(matrix) <= _SMALL_MATRIX:
        matrix[:] = np.linalg.inv(np.linalg.cholesky(matrix))
        return matrix
    half = len(matrix) // 2
    first = invert_factor(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    matrix[half:, half:] -= below @ below.T
    second = invert_factor(matrix[half:, half:])
    matrix[half:, :half], matrix[:half, half:] = second @ -(below @ first), 0
    return matrix
