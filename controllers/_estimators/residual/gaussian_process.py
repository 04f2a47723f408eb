"""Gaussian-process regression of each output's residual, with its variances estimated.

An output's recorded residuals e have the covariance K = Σ s_j·K_j: the parts below, plus a
misfit that grows with the plant's movement, and sensor noise. With α = K⁻¹e, the residual at a
regressor z has the mean k(z)ᵀα and the variance k(z, z) − k(z)ᵀK⁻¹k(z).

Residuals are shares of their output's span. The first axis of every array is the output.

Before any data, a residual is believed to be a sum of independent Gaussian processes:

    offset   a constant
    map      a smooth function of level and movement: the model's error, steady and transient
    detail   the same over shorter distances, so that a slope is sure only where it was tried
    slow     the same on slower lags, for a plant that is slower than its model
    start    the decay from a start away from steady state
    wander   a slow random walk of the map, for ageing and for disturbances that nobody measures
"""

from typing import NamedTuple

import numpy as np

from controllers._estimators.residual.memory import Memory
from controllers._estimators.residual.regressor import Layout, squared_distances
from controllers._types import Array

# For each part: the standard deviation expected, as a share of the output's span over the inputs,
# and the number of observations that this belief is worth.
PRIOR_DEVIATIONS = np.array([0.5, 0.8, 0.04, 0.1, 0.1, 0.003])
PRIOR_WEIGHTS = np.array([1, 2, 4, 1, 0.1, 0.5])
MAP, _START = 1, 4

_DETAIL_LENGTH = 0.25  # length scales
_WANDER_TIME = 100.0  # time constants


def covariances(layout: Layout, first: Array, second: Array) -> Array:
    """The covariance of each part at unit variance, as (part, row of first, row of second)."""
    parts = np.empty((PRIOR_DEVIATIONS.size, len(first), len(second)))
    offset, smooth, detail, slow, start, wander = parts
    offset[:] = 1
    smooth[:] = squared_distances(first[:, layout.place], second[:, layout.place])
    detail[:] = smooth / _DETAIL_LENGTH**2
    slow[:] = squared_distances(first[:, layout.slow], second[:, layout.slow])
    parts[1:4] = _matern(parts[1:4])
    start[:] = first[:, layout.start] @ second[:, layout.start].T
    intervals = np.abs(first[:, layout.clock, None] - second[:, layout.clock])
    wander[:] = smooth * np.exp(intervals / -_WANDER_TIME)
    return parts


def variances(layout: Layout, regressors: Array) -> Array:
    """The covariance of each row with itself, as (part, row)."""
    parts = np.ones((PRIOR_DEVIATIONS.size, len(regressors)))
    parts[_START] = np.vecdot(regressors[:, layout.start], regressors[:, layout.start])
    return parts


def _matern(squared: Array) -> Array:
    """Matérn 5/2 of squared distances: twice differentiable, as the optimiser needs."""
    scaled = np.sqrt(5 * squared)
    correlations: Array = (1 + scaled + 5 / 3 * squared) * np.exp(-scaled)
    return correlations


_PARTS = PRIOR_DEVIATIONS.size
_MISFIT = 0.02  # standard deviation per length scale of movement
_UNSTATED_NOISE = 1e-3
_SMALLEST_NOISE = 2e-4
# A clean sensor makes even the regression's own small misfit significant. That is no surprise.
_NEGLIGIBLE = 1e-3
_PRIOR_WEIGHTS = np.append(PRIOR_WEIGHTS, [0.5, 0.1])
_NO_READING = 1e12  # the variance that makes a row without a reading count for nothing
_JITTER = 1e-10
_MOST_ITERATIONS = 4


class Posterior(NamedTuple):
    """The residual's mean and variance at some regressors."""

    mean: Array
    variance: Array
    regressors: Array
    across: Array  # k(z)ᵀ
    influence: Array  # k(z)ᵀK⁻¹


class Regression:
    """The posterior of some of the outputs in a memory. A `noise` of 0 is one that is not known."""

    def __init__(self, memory: Memory, outputs: list[int], noise: Array) -> None:
        self.outputs = outputs
        self._memory = memory
        self._layout = memory.layout
        self._least_noise = np.maximum(noise[outputs], _SMALLEST_NOISE) ** 2
        self._prior = np.tile(np.append(PRIOR_DEVIATIONS, [_MISFIT, 0]), (len(outputs), 1))
        self._prior[:, -1] = np.where(noise > 0, noise, _UNSTATED_NOISE)[outputs]
        self._prior **= 2
        self._variances = self._next_variances = self._prior
        self.condition()

    @property
    def noise(self) -> Array:
        """The standard deviation of one reading."""
        deviation: Array = np.sqrt(self._variances[:, -1])
        return deviation

    def condition(self) -> None:
        """Take in the memory as it is now."""
        memory = self._memory
        self._regressors = memory.regressors.copy()
        self._residuals = memory.residuals.T[self.outputs]
        self._misplacement = memory.squared_misplacement.T[self.outputs]
        self._counts = memory.counts.T[self.outputs]
        self._parts = covariances(self._layout, self._regressors, self._regressors)
        self._scatter = self._unit_scatter(self._regressors, np.maximum(self._counts, 1))
        self._solve()

    def adapt(self) -> None:
        """Move the variances towards their most probable values. A small step can wait a row."""
        for _ in range(_MOST_ITERATIONS):
            self._next_variances = self._improved_variances()
            if (np.abs(np.log(self._next_variances / self._variances)) < np.log(2)).all():
                break
            self._solve()

    def surprise(self) -> Array:
        """The error in predicting the newest row from the others, in standard deviations."""
        variance = 1 / self._precision[:, -1, -1]
        errors: Array = self._weights[:, -1] * variance / np.sqrt(variance + _NEGLIGIBLE**2)
        return np.where(self._counts[:, -1] > 0, errors, np.nan)

    def predict(self, regressors: Array) -> Posterior:
        """The posterior at each regressor."""
        across = self._prior_covariance(regressors, self._regressors)
        influence = across @ self._precision
        prior = self._variances[:, :_PARTS] @ variances(self._layout, regressors)
        mean = np.vecdot(across, self._weights[:, None])
        variance = np.maximum(prior - np.vecdot(influence, across), 0)
        return Posterior(mean, variance, regressors, across, influence)

    def covariance(self, first: Posterior, second: Posterior) -> Array:
        """The covariance of the residual between each row of `first` and each of `second`."""
        prior = self._prior_covariance(first.regressors, second.regressors)
        return prior - first.influence @ second.across.mT

    def scatter(self, regressors: Array, count: float) -> Array:
        """The variance of a mean of `count` readings about the residual, at each regressor."""
        counts = np.full((len(self.outputs), len(regressors)), count)
        return self._scaled_scatter(self._unit_scatter(regressors, counts))

    def _solve(self) -> None:
        self._variances = self._next_variances
        covariance = self._sum(self._parts)
        diagonal = np.einsum("oii->oi", covariance)
        diagonal *= 1 + _JITTER
        diagonal += self._scaled_scatter(self._scatter) + _NO_READING * (self._counts == 0)
        diagonal += self._variances[:, MAP, None] * self._misplacement
        self._precision = np.asarray(np.linalg.inv(covariance), dtype=np.float64)
        self._weights = (self._precision @ self._residuals[:, :, None])[:, :, 0]

    def _improved_variances(self) -> Array:
        """MacKay's fixed point with a prior: s ← (s²·αᵀK_jα + ν·s₀) / (s·tr(K⁻¹K_j) + ν)."""
        weights, precision, old = self._weights, self._precision, self._variances
        energy = self._inner_products(weights[:, :, None] * weights[:, None])
        traces = self._inner_products(precision)
        new: Array = (old**2 * energy + _PRIOR_WEIGHTS * self._prior) / (
            old * traces + _PRIOR_WEIGHTS
        )
        new[:, -1] = np.maximum(new[:, -1], self._least_noise)
        return new

    def _inner_products(self, matrices: Array) -> Array:
        """tr(M·K_j) for each output's matrix M and each K_j."""
        size = len(self._regressors) ** 2
        of_parts = matrices.reshape(len(matrices), size) @ self._parts.reshape(_PARTS, size).T
        of_scatter = np.einsum("oii,joi->oj", matrices, self._scatter)
        return np.maximum(np.hstack([of_parts, of_scatter]), 0)

    def _unit_scatter(self, regressors: Array, counts: Array) -> Array:
        """The variances of misfit and of noise at unit variance, as (which, output, row)."""
        movement = (regressors[:, self._layout.movement] ** 2).sum(axis=1)
        return np.array([movement * np.ones_like(counts), 1 / counts])

    def _scaled_scatter(self, scatter: Array) -> Array:
        variance: Array = np.einsum("oj,joi->oi", self._variances[:, _PARTS:], scatter)
        return variance

    def _prior_covariance(self, first: Array, second: Array) -> Array:
        return self._sum(covariances(self._layout, first, second))

    def _sum(self, parts: Array) -> Array:
        flat: Array = self._variances[:, :_PARTS] @ parts.reshape(_PARTS, -1)
        return flat.reshape(len(self.outputs), *parts.shape[1:])
