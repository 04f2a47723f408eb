"""What is believed of a residual before any data: a sum of independent Gaussian processes.

    offset   a constant
    map      a smooth function of level and movement: the model's error, steady and transient
    detail   the same over shorter distances, so that a slope is sure only where it was tried
    slow     the same on slower lags, for a plant that is slower than its model
    start    the decay from a start away from steady state
    wander   a slow random walk of the map, for ageing and for disturbances that nobody measures

Each part has its own variance, which the regression estimates.
"""

import numpy as np

from controllers._estimators.residual.history import Layout
from controllers._protocols import Array

# For each part: the standard deviation expected, as a share of the output's span over the inputs,
# and the number of observations that this belief is worth.
PRIOR_DEVIATIONS = np.array([0.5, 0.8, 0.04, 0.1, 0.1, 0.003])
PRIOR_WEIGHTS = np.array([1, 2, 4, 1, 0.1, 0.5])
MAP, _START = 1, 4

_DETAIL_LENGTH = 0.25  # length scales
_WANDER_TIME = 100.0  # time constants


def squared_distances(first: Array, second: Array) -> Array:
    """‖a − b‖² for each row a of `first` and each row b of `second`."""
    distances: Array = (-2 * first) @ second.T
    distances += np.vecdot(first, first)[:, None]
    distances += np.vecdot(second, second)
    return np.abs(distances, out=distances)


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
