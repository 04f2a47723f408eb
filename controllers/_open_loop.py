"""The nominal model, run beside the plant on the applied inputs and never corrected."""

from contextlib import suppress

from controllers._problem import Problem, SolverError, SteadyState
from controllers._types import Array, Sample

_LONGEST_GAP = 20  # time constants; after so long without samples, the model is at rest


class OpenLoopModel:
    """Starts at the model's steady state for the first sample's inputs.

    After a step, `samples` have passed since the last one, and `transient` is the distance of
    `state` from rest.
    """

    def __init__(self, problem: Problem, time_constant: float | None = None) -> None:
        self._problem = problem
        pace = problem.sample_time / (time_constant or problem.time_constant)
        self._most_samples = round(_LONGEST_GAP / pace)
        self._previous: Sample | None = None
        self._rest = problem.nominal_state if problem.has_steady_state else problem.start_state
        self.state, self.transient, self.samples = self._rest, 0 * self._rest, 0

    def step(self, sample: Sample) -> tuple[Array, Array]:
        """Advance to this sample, and return the model's state and outputs."""
        if self._previous is None:
            self.state = self._nearest_rest(sample.inputs, sample)
        else:
            self._advance(self._previous, sample)
        self._previous = sample
        return self.state, self._problem.outputs(
            self.state, sample.inputs, sample.disturbances, sample.parameters
        )

    def rest(self, inputs: Array, sample: Sample) -> SteadyState:
        """The steady state of these inputs, under the sample's disturbances and parameters."""
        steady = self._problem.steady_state(
            inputs, sample.disturbances, sample.parameters, guess=self._rest
        )
        self._rest = steady.state
        return steady

    def _advance(self, previous: Sample, sample: Sample) -> None:
        # What is measured now has not acted yet; the inputs are those of the past interval.
        elapsed = round((sample.time - previous.time) / self._problem.sample_time)
        self.samples = max(1, min(elapsed, self._most_samples))
        rest = self._nearest_rest(sample.inputs, previous)
        try:
            for _ in range(self.samples):
                self.state = self._problem.advance(
                    self.state, sample.inputs, previous.disturbances, previous.parameters
                )
        except SolverError:
            # Otherwise every later sample would fail from the same state.
            self.state = rest
        self.transient = self.state - rest

    def _nearest_rest(self, inputs: Array, sample: Sample) -> Array:
        """Where the model has no steady state, the last one stands in, so that control goes on."""
        if self._problem.has_steady_state:
            with suppress(SolverError):
                self.rest(inputs, sample)
        return self._rest
