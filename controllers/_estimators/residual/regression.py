"""Gaussian-process regression of one output's residual, with its variances estimated.

The recorded residuals e have the covariance K = Σ s_j·K_j: the parts of `kernel`, plus a misfit
that grows with the plant's movement, and sensor noise. With α = K⁻¹e, the residual at a regressor
z has the mean k(z)ᵀα and the variance k(z, z) − k(z)ᵀK⁻¹k(z).
"""

import numpy as np

from controllers._estimators.residual import kernel
from controllers._estimators.residual.memory import Memory
from controllers._protocols import Array

_PARTS = kernel.PRIOR_DEVIATIONS.size
# Standard deviations, as shares of the output's span.
_MISFIT = 0.03  # per length scale of movement
_SMALLEST_NOISE = 1e-4
_UNSTATED_NOISE = 1e-3
# ν: the number of observations that each prior variance is worth.
_PRIOR_WEIGHTS = np.array([1, 2, 0.3, 0.1, 0.5, 0.5, 0.1])
_JITTER = 1e-10
_MOST_ITERATIONS = 4


class Regression:
    """The posterior of one output's residual. The residual is scaled by the output's span."""

    def __init__(self, memory: Memory, noise: float | None) -> None:
        self.memory = memory
        self._least_noise = max(noise or 0, _SMALLEST_NOISE) ** 2
        self._prior = np.append(kernel.PRIOR_DEVIATIONS, [_MISFIT, noise or _UNSTATED_NOISE]) ** 2
        self._variances = self._next_variances = self._prior
        self._regressors = memory.regressors[:0]
        self._precision = np.empty((0, 0))
        self._weights = np.empty(0)

    @property
    def noise(self) -> float:
        """The standard deviation of one reading."""
        return float(np.sqrt(self._variances[-1]))

    def fit(self) -> None:
        """Condition on the memory, and move the variances towards their most probable values."""
        self._regressors = self.memory.regressors.copy()
        parts = kernel.covariances(self.memory.layout, self._regressors, self._regressors)
        scatter = self._scatter(self._regressors, self.memory.counts)
        for _ in range(_MOST_ITERATIONS):
            self._variances = self._next_variances
            self._condition(parts, scatter)
            self._next_variances = self._improved_variances(parts, scatter)
            if np.abs(np.log(self._next_variances / self._variances)).max() < np.log(2):
                break

    def mean(self, regressors: Array) -> Array:
        """The expected residual at each regressor."""
        return self._covariance(regressors, self._regressors) @ self._weights

    def posterior(self, regressors: Array) -> tuple[Array, Array]:
        """The mean at each regressor, and the covariance between them."""
        across = self._covariance(regressors, self._regressors)
        prior = self._covariance(regressors, regressors)
        return across @ self._weights, prior - across @ self._precision @ across.T

    def scatter(self, regressors: Array, count: float) -> Array:
        """The variance of a mean of `count` readings about the residual, at each regressor."""
        return self._variances[_PARTS:] @ self._scatter(regressors, np.full(len(regressors), count))

    def _condition(self, parts: Array, scatter: Array) -> None:
        covariance = np.tensordot(self._variances[:_PARTS], parts, 1)
        diagonal = covariance.diagonal() * (1 + _JITTER) + self._variances[_PARTS:] @ scatter
        np.fill_diagonal(covariance, diagonal)
        self._precision = np.linalg.inv(covariance)
        self._weights = self._precision @ self.memory.residuals

    def _improved_variances(self, parts: Array, scatter: Array) -> Array:
        """MacKay's fixed point with a prior: s ← (s²·αᵀK_jα + ν·s₀) / (s·tr(K⁻¹K_j) + ν)."""
        weights, precision, old = self._weights, self._precision, self._variances
        energy = np.append(parts @ weights @ weights, scatter @ weights**2)
        traces = np.append(
            parts.reshape(_PARTS, -1) @ precision.ravel(), scatter @ precision.diagonal()
        )
        new: Array = (old**2 * np.maximum(energy, 0) + _PRIOR_WEIGHTS * self._prior) / (
            old * np.maximum(traces, 0) + _PRIOR_WEIGHTS
        )
        new[-1] = max(new[-1], self._least_noise)
        return new

    def _covariance(self, first: Array, second: Array) -> Array:
        return np.tensordot(
            self._variances[:_PARTS], kernel.covariances(self.memory.layout, first, second), 1
        )

    def _scatter(self, regressors: Array, counts: Array) -> Array:
        """The variances of misfit and of noise in each row, at unit variance."""
        layout = self.memory.layout
        movement = (layout.coordinates(regressors)[:, layout.drivers :] ** 2).sum(axis=1)
        return np.array([movement, 1 / counts])
