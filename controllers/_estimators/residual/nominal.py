"""The controller's model, run open loop on the inputs that the plant really had."""

from contextlib import suppress

import numpy as np

from controllers._model.definition import SettingError
from controllers._problem import Problem, SolverError, SteadyState
from controllers._types import Array, Sample


class NominalRun:
    """The model's `state`, from a start at rest."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.state = self._guess = problem.nominal_state
        conditions = problem.start_disturbances, problem.start_parameters
        if not problem.has_steady_state:
            raise SettingError(
                "residual needs a model that comes to rest at constant inputs, and this one does "
                "not; remove its integrating states, or close a loop around them in the model"
            )
        system = problem.linearise(self.state, problem.nominal_inputs, *conditions)
        if np.linalg.eigvals(system.A).real.max(initial=0) * problem.time_constant > 1e-6:
            raise SettingError(
                "residual runs the model open loop, but the model is unstable in the middle of "
                "the input limits; include the stabilising loop in the model, or narrow the limits"
            )

    def settle(self, sample: Sample) -> None:
        """Put the model at rest."""
        self.state = self._nearest_rest(sample.inputs, sample)

    def advance(self, previous: Sample, sample: Sample, samples: int) -> Array:
        """Run on from the previous sample to this one; return the state's distance from rest."""
        rest = self._nearest_rest(sample.inputs, previous)
        try:
            for _ in range(samples):
                self.state = self._problem.advance(
                    self.state, sample.inputs, previous.disturbances, previous.parameters
                )
        except SolverError:
            # Otherwise every later sample would fail from the same state.
            self.state = rest
        return self.state - rest

    def residuals(self, sample: Sample) -> Array:
        """Measurement − model output, with NaN where there is no reading."""
        return sample.outputs - self._problem.outputs(
            self.state, sample.inputs, sample.disturbances, sample.parameters
        )

    def rest(self, inputs: Array, sample: Sample) -> SteadyState:
        """The steady state of these inputs, under the sample's disturbances and parameters."""
        steady = self._problem.steady_state(
            inputs, sample.disturbances, sample.parameters, guess=self._guess
        )
        self._guess = steady.state
        return steady

    def _nearest_rest(self, inputs: Array, sample: Sample) -> Array:
        """Where the model has no steady state, the last one stands in, so that control goes on."""
        with suppress(SolverError):
            self.rest(inputs, sample)
        return self._guess
