"""The plant's recent past as one short vector: the regressor of the residual.

The drivers v are the scaled inputs, the scaled disturbances, and a count of the changes seen in
the plant. Each passes through unit-gain first-order lags,

    dz_l/dθ = (v − z_l) / LAGS[l],

where θ is time in units of the dominant time constant. The model's own transient ξ, its state's
distance from rest, adds the dynamics that the model knows. At steady state every z_l equals v and
ξ is 0, so a function that was learned on transients can be read at steady state.
"""

import numpy as np

from controllers._problem import Problem
from controllers._types import Array

CHANGE_SIZE = 0.3  # a change in the plant counts as a step of this many length scales
_NUDGE = 1e-3


class Drivers:
    """Inputs, disturbances, and a count of the plant's `changes`, in length scales."""

    def __init__(self, problem: Problem, length_scale: float) -> None:
        self.changes = 0
        self._inputs = problem.input_range.size
        self._origin = np.concatenate([problem.nominal_inputs, problem.start_disturbances])
        ranges = np.concatenate([problem.input_range, _disturbance_ranges(problem)])
        self._lengths = length_scale * ranges
        self.size = self._origin.size + 1

    def scale(self, inputs: Array, disturbances: Array) -> Array:
        """The drivers for one vector of inputs, or for each of several rows."""
        drivers = np.full((*inputs.shape[:-1], self.size), self.changes * CHANGE_SIZE)
        drivers[..., : self._inputs] = inputs
        drivers[..., self._inputs : -1] = disturbances
        drivers[..., :-1] = (drivers[..., :-1] - self._origin) / self._lengths
        return drivers

    def inputs(self, drivers: Array) -> Array:
        """The inputs that a vector of drivers stands for."""
        unscaled: Array = drivers[:-1] * self._lengths + self._origin
        return unscaled[: self._inputs]


def _disturbance_ranges(problem: Problem) -> Array:
    """The change in each disturbance that moves some output as far as the inputs can."""

    def settled(disturbances: Array) -> Array:
        steady = problem.steady_state(
            problem.nominal_inputs, disturbances, problem.start_parameters
        )
        return steady.outputs / problem.output_scale

    start = problem.start_disturbances
    sizes = np.array([abs(entry.nominal or entry.start) for entry in problem.model.disturbances])
    nudges = _NUDGE * np.where(sizes > 0, sizes, 1)
    moved = [np.abs(settled(start + nudge) - settled(start)).max() for nudge in np.diag(nudges)]
    by_model = nudges / np.maximum(moved, 1e-6)
    # A disturbance that the model ignores may still move the plant, so its size is a ceiling.
    return np.where(sizes > 0, np.minimum(by_model, sizes), by_model)


LAGS = np.array([0.01, 0.2, 0.5, 1.0, 2.0, 4.5])

# A level is the response expected of the plant. The differences between neighbouring lags, which
# vanish at steady state, let the response take another shape.
_SLOW_MIXTURES = [
    [0, 0, 0.1, 0.35, 0.35, 0.2],
    [0, 0, 1, -1, 0, 0],
    [0, 0, 0, 1, -1, 0],
    [0, 0, 0, 0, 0.5, -0.5],
]
_FAST_MIXTURES = [
    [0.15, 0.2, 0.25, 0.4, 0, 0],
    [1, -1, 0, 0, 0, 0],
    [0, 1, -1, 0, 0, 0],
    [0, 0, 1, -1, 0, 0],
]
_MIXTURES = np.array(_SLOW_MIXTURES + _FAST_MIXTURES)


class Layout:
    """The columns of a regressor: [θ, exp(−θ/LAGS), mixtures of z, ξ]."""

    def __init__(self, drivers: int, states: int) -> None:
        self.width = 1 + LAGS.size + len(_MIXTURES) * drivers + states
        self.clock = 0
        self.start = slice(1, 1 + LAGS.size)  # the decay from an unsteady start
        self.slow = slice(self.start.stop, self.start.stop + len(_SLOW_MIXTURES) * drivers)
        self.level = slice(self.slow.stop, self.slow.stop + drivers)
        self.movement = slice(self.level.stop, None)  # 0 at steady state
        self.place = slice(self.level.start, None)  # level and movement
        self._last_driver = slice(self.start.stop + drivers - 1, self.width - states, drivers)

    def add_change(self, regressors: Array, onset: float, size: float) -> None:
        """Rewrite rows as if the last driver had stepped by `size` at θ = `onset`."""
        elapsed = np.maximum(regressors[:, self.clock, None] - onset, 0)
        regressors[:, self._last_driver] -= size * np.expm1(-elapsed / LAGS) @ _MIXTURES.T


class History:
    """The lags of the drivers, which are taken to have been constant before the start."""

    def __init__(self, drivers: Array, states: int) -> None:
        self.clock = 0.0
        self._stages = np.tile(drivers, (LAGS.size, 1))
        self._transient = np.zeros(states)

    def advance(self, drivers: Array, duration: float, transient: Array) -> None:
        """Note that the drivers were held for `duration`, and left the model with `transient`."""
        self.clock += duration
        self._stages = drivers + np.exp(-duration / LAGS)[:, None] * (self._stages - drivers)
        self._transient = transient

    def add_change(self, onset: float, size: float) -> None:
        """Note that the last driver stepped by `size` at θ = `onset`."""
        self._stages[:, -1] -= size * np.expm1((onset - self.clock) / LAGS)

    def present(self) -> Array:
        """The regressor now."""
        mixed = (_MIXTURES @ self._stages).ravel()
        return np.concatenate([[self.clock], np.exp(-self.clock / LAGS), mixed, self._transient])

    def after(self, drivers: Array, duration: float) -> Array:
        """The regressor after holding each row of `drivers` for `duration`; ξ merely decays."""
        left = np.exp(-duration / LAGS)[:, None]
        mixed = _MIXTURES @ (drivers[:, None] * (1 - left) + left * self._stages)
        rows = np.ones((len(drivers), 1))
        # The clock stands still, so that an infinite duration gives today's steady state.
        start = np.append(self.clock, np.exp(-(self.clock + duration) / LAGS))
        transient = np.exp(-duration) * self._transient
        return np.hstack([rows * start, mixed.reshape(len(drivers), -1), rows * transient])


def squared_distances(first: Array, second: Array) -> Array:
    """‖a − b‖² for each row a of `first` and each row b of `second`."""
    distances: Array = (-2 * first) @ second.T
    distances += np.vecdot(first, first)[:, None]
    distances += np.vecdot(second, second)
    return np.abs(distances, out=distances)
