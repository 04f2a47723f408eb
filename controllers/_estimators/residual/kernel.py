"""What is believed of a residual before any data: a sum of independent Gaussian processes.

    offset   a constant
    map      a smooth function of level and movement: the model's error, steady and transient
    detail   the same over shorter distances, so that a slope is sure only where it was tried
    slow     linear in the slowest lag, for a plant that is slower than its model
    start    the decay from a start away from steady state
    wander   a slow random walk of the map, for ageing and for disturbances that nobody measures

Each part has its own variance, which the regression estimates.
"""

import numpy as np

from controllers._estimators.residual.history import Layout
from controllers._protocols import Array

# For each part: the standard deviation expected, as a share of the output's span over the inputs,
# and the number of observations that this belief is worth.
PRIOR_DEVIATIONS = np.array([0.5, 0.8, 0.03, 0.03, 0.1, 0.003])
PRIOR_WEIGHTS = np.array([1, 2, 2, 0.3, 0.1, 0.5])
MAP = 1

_DETAIL_LENGTH = 0.25  # length scales
_WANDER_TIME = 100.0  # time constants


def squared_distances(first: Array, second: Array) -> Array:
    """‖a − b‖² for each row a of `first` and each row b of `second`."""
    lengths = (first * first).sum(axis=1)[:, None] + (second * second).sum(axis=1)
    distances: Array = np.maximum(lengths - 2 * first @ second.T, 0)
    return distances


def covariances(layout: Layout, first: Array, second: Array) -> Array:
    """The covariance of each part at unit variance, as (part, row of first, row of second)."""
    distances = np.sqrt(squared_distances(first[:, layout.place], second[:, layout.place]))
    intervals = np.abs(first[:, layout.clock, None] - second[:, layout.clock])
    smooth = _matern(distances)
    return np.array(
        [
            np.ones_like(distances),
            smooth,
            _matern(distances / _DETAIL_LENGTH),
            first[:, layout.slow] @ second[:, layout.slow].T,
            first[:, layout.start] @ second[:, layout.start].T,
            smooth * np.exp(intervals / -_WANDER_TIME),
        ]
    )


def variances(layout: Layout, regressors: Array) -> Array:
    """The covariance of each row with itself, as (part, row)."""
    ones = np.ones(len(regressors))
    slow, start = ((regressors[:, part] ** 2).sum(axis=1) for part in (layout.slow, layout.start))
    return np.array([ones, ones, ones, slow, start, ones])


def _matern(distances: Array) -> Array:
    """Matérn 5/2: twice differentiable, as the optimiser needs, and no smoother."""
    scaled = 5**0.5 * distances
    return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)
