"""The nominal model, run beside the plant on the applied inputs and never corrected."""

from controllers._problem import Problem
from controllers._types import Array, Sample


class OpenLoopModel:
    """Starts at the model's steady state for the first sample's inputs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last: tuple[Array, Sample] | None = None

    def step(self, sample: Sample) -> tuple[Array, Array]:
        """Advance to this sample, and return the model's state and outputs."""
        problem, now = self._problem, (sample.inputs, sample.disturbances, sample.parameters)
        if self._last is None:
            settles = problem.has_steady_state
            state = problem.steady_state(*now).state if settles else problem.start_state
        else:
            # What is measured now has not acted yet; the inputs are those of the past interval.
            state, before = self._last
            state = problem.advance(state, sample.inputs, before.disturbances, before.parameters)
        self._last = state, sample
        return state, problem.outputs(state, *now)
