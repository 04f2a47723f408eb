"""Central differences, which read a gradient and a curvature off a function's values."""

import numpy as np

from controllers._protocols import Array

_STEP = 0.02  # share of range


class Stencil:
    """Steps about a point, and the weights that turn the values there into derivatives."""

    def __init__(self, size: int) -> None:
        axes = _STEP * np.eye(size)
        rows, columns = np.triu_indices(size, 1)
        pairs = axes[rows] + axes[columns]
        self.steps: Array = np.vstack([np.zeros(size), axes, -axes, pairs, -pairs])

        centre, ahead, behind, pairs_ahead, pairs_behind = np.split(
            np.eye(len(self.steps)), np.cumsum([1, size, size, rows.size])
        )
        self.gradient: Array = (ahead - behind) / (2 * _STEP)  # (input, step)
        along_axes = (ahead + behind - 2 * centre) / _STEP**2
        along_pairs = (pairs_ahead + pairs_behind - 2 * centre) / _STEP**2
        self.curvature: Array = np.empty((size, size, len(self.steps)))
        self.curvature[np.diag_indices(size)] = along_axes
        self.curvature[rows, columns] = self.curvature[columns, rows] = (
            along_pairs - along_axes[rows] - along_axes[columns]
        ) / 2
