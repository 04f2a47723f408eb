"""The MHE's last few samples, and the model's trajectory through them."""

from collections.abc import Sequence

import numpy as np

from controllers._numerics.integration.rollout import Rollout, Seeds, Trajectory
from controllers._numerics.step_count import TRANSIENT_ACCURACY
from controllers._problem import Problem
from controllers._types import Array, Sample


class Window:
    """`intervals` + 1 instants. Until it is full, it starts with instants that take no time.

    The variables are the scaled states at the first instant, less the algebraic ones, and then
    the drifts of the states `drifting` in units of `drift_scale`.
    """

    def __init__(
        self, problem: Problem, intervals: int, drifting: Sequence[int], drift_scale: Array
    ) -> None:
        self._sample_time = problem.sample_time
        self._algebraic = ~problem.differential
        states, instants = len(problem.state_scale), intervals + 1
        by_state = np.diag(problem.state_scale)[:, problem.differential]
        by_drift = np.eye(states)[:, drifting] * drift_scale
        self.to_state = np.hstack([by_state, np.zeros_like(by_drift)])
        self.to_drift = np.hstack([np.zeros_like(by_state), by_drift])
        known_inputs = np.zeros((instants, len(problem.input_range), self.to_state.shape[1]))
        self._rollout = Rollout(
            problem.integrator,
            [problem.substeps(TRANSIENT_ACCURACY)] * intervals,
            Seeds(self.to_state, known_inputs, self.to_drift),
        )
        self._algebraic_guess = self._first_guess = problem.start_state * self._algebraic
        self._time: float | None = None
        self._inputs: Array = np.empty(0)
        self._conditions: Array = np.empty(0)
        self.durations = np.zeros(intervals)
        self.measurements = np.full((instants, len(problem.output_scale)), np.nan)

    def clear(self) -> None:
        """Forget every sample."""
        self._time, self._algebraic_guess = None, self._first_guess
        self.durations[:] = 0.0
        self.measurements[:] = np.nan

    def push(self, sample: Sample) -> None:
        """Add a sample, and drop the oldest."""
        conditions = np.concatenate([sample.disturbances, sample.parameters])
        if self._time is None:
            duration = 0.0
            self._inputs = np.tile(sample.inputs, (len(self.measurements), 1))
            self._conditions = np.tile(conditions, (len(self.measurements), 1))
        else:  # longer than one sample after a missed deadline
            duration = sample.time - self._time if sample.time > self._time else self._sample_time
        self._time = sample.time
        for history, newest in (
            (self.durations, duration),
            (self.measurements, sample.outputs),
            (self._inputs, sample.inputs),
            (self._conditions, conditions),
        ):
            history[:-1] = history[1:]
            history[-1] = newest

    def simulate(self, point: Array) -> Trajectory:
        """Return the trajectory for these values of the variables."""
        trajectory = self._rollout(
            self.to_state @ point + self._algebraic_guess,
            self._inputs,
            self._conditions,
            self.to_drift @ point,
            self.durations,
        )
        self._algebraic_guess = trajectory.states[0] * self._algebraic
        return trajectory
