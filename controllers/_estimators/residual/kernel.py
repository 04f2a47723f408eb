"""What is believed of the residual before any data: a sum of independent Gaussian processes.

    offset   a constant
    map      a smooth function of the fast lags: the model's error, steady and transient
    slow     linear in the slowest lag, for a plant that is slower than its model
    start    the decay from a start away from steady state
    wander   a slow random walk, for disturbances that nobody measures

Each part has its own variance, which the regression estimates.
"""

import numpy as np

from controllers._estimators.residual.history import CLOCK, START, Layout
from controllers._protocols import Array

# The standard deviation expected of each part, as a share of the output's span over the inputs.
PRIOR_DEVIATIONS = np.array([0.5, 0.8, 0.03, 0.1, 0.003])

_WANDER_TIME = 100.0  # time constants


def squared_distances(first: Array, second: Array) -> Array:
    """‖a − b‖² for each row a of `first` and each row b of `second`."""
    lengths = (first * first).sum(axis=1)[:, None] + (second * second).sum(axis=1)
    distances: Array = np.maximum(lengths - 2 * first @ second.T, 0)
    return distances


def covariances(layout: Layout, first: Array, second: Array) -> Array:
    """The covariance of each part at unit variance, as (part, row of first, row of second)."""
    parts = np.empty((PRIOR_DEVIATIONS.size, len(first), len(second)))
    parts[0] = 1
    # Matérn 5/2: twice differentiable, as the optimiser needs, and no smoother.
    distance = np.sqrt(5 * squared_distances(layout.coordinates(first), layout.coordinates(second)))
    parts[1] = (1 + distance + distance**2 / 3) * np.exp(-distance)
    parts[2] = layout.lagged(first)[:, -1] @ layout.lagged(second)[:, -1].T
    parts[3] = first[:, START] @ second[:, START].T
    parts[4] = np.exp(-np.abs(first[:, CLOCK, None] - second[:, CLOCK]) / _WANDER_TIME)
    return parts
