"""Recursive least squares with forgetting."""

import numpy as np

from controllers._protocols import Array


class RecursiveLeastSquares:
    """Fits targets = θ·φ, with one row of θ for each target.

        Σ ← α·Σ + φφᵀ + (1 − α)·Σ₀
        θ ← θ + (targets − θ·φ)·(Σ⁻¹φ)ᵀ

    The last term of Σ is ours. It forgets towards the prior Σ₀ and not towards nothing, or Σ⁻¹
    would grow without bound in every direction in which the inputs stop moving.
    """

    def __init__(self, coefficients: Array, forgetting: float, prior_weight: float) -> None:
        self.coefficients = coefficients
        self._forgetting = forgetting
        self._prior = prior_weight * np.eye(coefficients.shape[1])
        self._information = self._prior

    def learn(self, regressor: Array, targets: Array) -> None:
        """A target that is NaN keeps its row."""
        self._information = (
            self._forgetting * self._information
            + np.outer(regressor, regressor)
            + (1 - self._forgetting) * self._prior
        )
        error = np.nan_to_num(targets - self.coefficients @ regressor)
        direction = np.linalg.solve(self._information, regressor)
        self.coefficients = self.coefficients + np.outer(error, direction)
