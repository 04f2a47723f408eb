"""The learned residual, read at steady state about one point."""

from collections.abc import Callable

import numpy as np

from controllers._estimators.residual.gaussian_process import Regression
from controllers._problem import Problem
from controllers._types import Array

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


class SteadyMap:
    """The residual to second order about `anchor`, in the model's units; 0 where it is not fitted.

    `after(inputs, duration)` gives the regressors that holding each row of inputs would lead to.
    Steps in the inputs are shares of their ranges, and durations are in time constants.
    """

    def __init__(
        self,
        problem: Problem,
        regression: Regression,
        stencil: Stencil,
        anchor: Array,
        after: Callable[[Array, float], Array],
    ) -> None:
        self.anchor = anchor
        self._regression, self._stencil, self._after = regression, stencil, after
        self._ranges, self._spans = problem.input_range, problem.output_scale
        ranges = problem.input_range
        self._settled = regression.predict(after(anchor + stencil.steps * ranges, np.inf))
        values = self._unscaled(self._settled.mean)
        self.offset = values[:, 0]
        self.gradient = values @ stencil.gradient.T / ranges
        curvature = (stencil.curvature @ values.T).transpose(2, 0, 1)
        self.curvature = curvature / np.outer(ranges, ranges)
        self.deviation = self._unscaled(np.sqrt(self._settled.variance))[:, 0]  # of the offset
        self.noise = self._unscaled(regression.noise[:, None])[:, 0]  # of one reading

    def at(self, inputs: Array) -> tuple[Array, Array]:
        """The residual and its gradient at other inputs."""
        step = inputs - self.anchor
        bend = self.curvature @ step
        return self.offset + (self.gradient + bend / 2) @ step, self.gradient + bend

    def deviation_after(self, step: Array) -> Array:
        """The residual's standard deviation one step away."""
        settled = self._after(self.anchor + step[None] * self._ranges, np.inf)
        return self._unscaled(np.sqrt(self._regression.predict(settled).variance))[:, 0]

    def uncertainty(self, prices: Array) -> Array:
        """The covariance of the gradient of pricesᵀ·residual."""
        gradient = self._stencil.gradient
        by_output = self._regression.covariance(self._settled, self._settled)
        covariance: Array = gradient @ (by_output.T @ self._weights(prices)) @ gradient.T
        return covariance

    def revealed(self, prices: Array, steps: Array, duration: float, readings: int) -> Array:
        """The part of `uncertainty` that holding each step would remove."""
        regression = self._regression
        probed = regression.predict(self._after(self.anchor + steps * self._ranges, duration))
        shared = self._stencil.gradient @ regression.covariance(self._settled, probed)
        spread = probed.variance + regression.scatter(probed.regressors, readings)
        weights = self._weights(prices)[:, None] / spread
        removed: Array = np.einsum("op,oip,ojp->pij", weights, shared, shared)
        return removed

    def _weights(self, prices: Array) -> Array:
        return (prices * self._spans)[self._regression.outputs] ** 2

    def _unscaled(self, fitted: Array) -> Array:
        values = np.zeros((self._spans.size, fitted.shape[1]))
        values[self._regression.outputs] = fitted
        return values * self._spans[:, None]
