"""The scaling of inputs and disturbances into the drivers of the residual."""

import numpy as np

from controllers._problem import Problem
from controllers._protocols import Array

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
