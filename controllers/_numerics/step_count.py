"""Find how many integration steps the model needs, by trying jumps across its input box."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from controllers._numerics.call import SolverError
from controllers._numerics.integration.prediction import Prediction
from controllers._numerics.integration.rollout import Integrator
from controllers._numerics.scales import Survey
from controllers._types import Array

# Errors are shares of a state's scale, or of its change if that is more.
# On the way through a transient they matter less.
ACCURACY = 1e-5
TRANSIENT_ACCURACY = 2e-4
_DENSITIES = (0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)


class Density(NamedTuple):
    """Steps in the first sample after a move, and the error that they leave."""

    steps: float
    error: float


class StepTrials:
    """Compares each grid of steps with one twice as fine."""

    def __init__(
        self,
        integrator: Integrator,
        sample_time: float,
        survey: Survey,
        start_inputs: Array,
        conditions: Array,
    ) -> None:
        self._integrator, self._sample_time, self._conditions = integrator, sample_time, conditions
        self._jumps = [(survey.state, inputs) for inputs in survey.probes[1:]]
        self._jumps.append((survey.start, start_inputs))
        self._scale = survey.state_scale
        self._responses = cache(self._respond)

    def choose(self, moves: int, instants: Sequence[int], accuracy: float) -> Density:
        """Return the lowest density that is accurate enough at `instants`, or else the highest."""
        for steps in _DENSITIES:
            if steps < 1 and instants[0] <= moves:
                continue  # no sample can take less than one step
            coarse = self._responses(moves, tuple(instants), steps)
            fine = self._responses(moves, tuple(instants), max(2 * steps, 2))
            difference = np.abs(coarse - fine) / np.maximum(1, np.abs(fine))
            error = float(np.max(difference, initial=0.0, where=np.isfinite(difference)))
            if error <= accuracy:
                break
        return Density(steps, error)

    def _respond(self, moves: int, instants: tuple[int, ...], steps: float) -> Array:
        predict = Prediction(
            self._integrator, self._sample_time, moves, instants, steps, tangents=False
        )
        changes = np.full((len(self._jumps), len(instants), len(self._scale)), np.nan)
        for index, (state, inputs) in enumerate(self._jumps):
            # The model need not be defined in every corner of the input box.
            with suppress(SolverError):
                plan = np.tile(inputs, (moves, 1))
                path = predict(state, plan, self._conditions, np.zeros_like(state))
                changes[index] = (path.states - state) / self._scale
        return changes
