"""Turn each sample's inputs, disturbances and bystanders into the terms of a new row."""

import math

import numpy as np

from controllers._adaptive.learning.history import Rows
from controllers._adaptive.model import hidden
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._saving import Saveable
from controllers._types import Array, Sample

_LONGEST_GAP = 2.0  # τ; after a longer outage the state is not known
_UNSEEN_CHANGE = 0.05  # spans, by which the plant may have changed meanwhile
_UNSETTLED_START = 0.05  # ranges of movement that the plant may still be answering at the start
_LARGEST_OFFSET = 0.1  # of an input's range, by which a command makes up for its actuator
_OFFSET_SAMPLES = 3


class Drivers(Saveable):
    """`inputs` are those that the plant had: the readback, where there is one.

    `resting_terms` are the terms at rest, but for the inputs and the states.
    """

    SAVED = (
        *("clock", "inputs", "hidden", "conditions", "command_offset", "_time", "_slack"),
        *("resting_terms", "_stirred", "_bystanders"),
    )

    def __init__(self, model: CorrectedModel) -> None:
        self._model, self._frame = model, model.frame
        problem = model.frame.problem
        self.clock = 0.0  # τ
        self.inputs: Array = np.zeros(model.inputs)
        self.hidden: Array = np.zeros((hidden.HIDDEN, model.inputs))
        self.conditions: Array = np.append(problem.start_disturbances, problem.start_parameters)
        self.command_offset: Array = np.zeros(model.inputs)
        self._time = np.nan
        self._slack: Array = np.zeros((len(hidden.SLACKS), model.inputs))
        self.resting_terms: Array = np.eye(1, model.features.width)[0]
        self._stirred = _UNSETTLED_START
        self._bystanders: Array = problem.nominal_outputs[model.frame.bystanders]

    def fill(self, row: Rows, sample: Sample) -> int:
        """Describe the interval that has just ended. Return how many samples it has lasted."""
        frame, features = self._frame, self._model.features
        inputs = self._applied(sample)
        conditions = np.concatenate([sample.disturbances, sample.parameters])
        elapsed = (sample.time - self._time) / frame.problem.sample_time
        samples = round(elapsed) if elapsed >= 1 else 1
        duration = passed = samples * frame.pace
        before = self.conditions
        if math.isnan(self._time):
            self.inputs, self.conditions, duration, passed = inputs, conditions, 0.0, 0.0
        elif elapsed <= 0 or passed > _LONGEST_GAP:  # a clock that starts again is a new run
            duration, passed, self.conditions = frame.pace, max(passed, _LONGEST_GAP), conditions
            row["lost"], row["jump"] = 1, _UNSEEN_CHANGE**2
        end, mean = hidden.decay(passed)
        move = inputs - self.inputs
        moved = self.hidden + 2 * move
        self._slack, hidden_terms = hidden.take_up(self._slack, move), mean.dot(moved)
        resting = self.resting_terms.copy()
        resting[features.slack] = self._slack.ravel()
        if self.conditions is not before:
            resting[features.disturbances] = self._model.disturbance_terms(self.conditions)
        row["terms"] = resting
        terms = row["terms"][0]
        terms[features.inputs], terms[features.hidden] = 2 * inputs, hidden_terms.ravel()
        if frame.bystanders.size:
            read = sample.outputs[frame.bystanders]
            self._bystanders = np.where(np.isfinite(read), read, self._bystanders)
            row["bystanders"] = self._bystanders

        self.clock += passed
        row["time"], row["duration"] = self.clock, duration
        row["during"], row["at_end"] = self.conditions, conditions
        row["movement"] = math.hypot(hidden.movement(hidden_terms), self._stirred)
        disturbed = 0.0
        if conditions.tolist() != self.conditions.tolist():
            resting[features.disturbances] = self._model.disturbance_terms(conditions)
            disturbed = math.dist(resting[features.disturbances], terms[features.disturbances]) / 2
        self._stirred = math.hypot(math.exp(-duration) * self._stirred, disturbed)
        self.inputs, self.hidden, self.conditions = inputs, end.dot(moved), conditions
        self.resting_terms, self._time = resting, sample.time
        return samples

    def _applied(self, sample: Sample) -> Array:
        commanded = self._frame.scale_inputs(sample.inputs)
        if sample.readback is None:
            return commanded
        read = self._frame.scale_inputs(sample.readback)
        # A readback far outside the limits is a fault of its own.
        applied = np.where(np.abs(read - commanded) <= 1.5, read, commanded - self.command_offset)
        offset = self.command_offset + (commanded - applied - self.command_offset) / _OFFSET_SAMPLES
        self.command_offset = offset.clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
        return applied
