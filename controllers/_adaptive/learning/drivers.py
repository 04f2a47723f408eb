"""Turn each sample's inputs, disturbances and bystanders into the terms of a new row."""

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
    """`inputs` are those that the plant had: the readback, where there is one."""

    SAVED = (
        *("clock", "inputs", "hidden", "conditions", "command_offset", "_time", "_slack"),
        *("_stirred", "_bystanders"),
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
        self._stirred = _UNSETTLED_START
        self._bystanders: Array = problem.nominal_outputs[model.frame.bystanders]

    def fill(self, row: Rows, sample: Sample) -> int:
        """Describe the interval that has just ended. Return how many samples it has lasted."""
        frame, features = self._frame, self._model.features
        inputs, conditions = (
            self._applied(sample),
            np.append(sample.disturbances, sample.parameters),
        )
        elapsed = (sample.time - self._time) / frame.problem.sample_time
        samples = round(elapsed) if elapsed >= 1 else 1
        duration = passed = samples * frame.pace
        if np.isnan(self._time):
            self.inputs, self.conditions, duration, passed = inputs, conditions, 0.0, 0.0
        elif elapsed <= 0 or passed > _LONGEST_GAP:  # a clock that starts again is a new run
            duration, passed, self.conditions = frame.pace, max(passed, _LONGEST_GAP), conditions
            row["lost"], row["jump"] = 1, _UNSEEN_CHANGE**2
        end, mean = hidden.decay(passed)
        moved = self.hidden + 2 * (inputs - self.inputs)
        self._slack = hidden.take_up(self._slack, inputs - self.inputs)
        terms, hidden_terms = self.resting_terms(), mean @ moved
        terms[features.inputs], terms[features.hidden] = 2 * inputs, hidden_terms.ravel()
        read = sample.outputs[frame.bystanders]
        row["bystanders"] = self._bystanders = np.where(np.isfinite(read), read, self._bystanders)

        self.clock += passed
        row["time"], row["duration"], row["terms"] = self.clock, duration, terms
        row["during"], row["at_end"] = self.conditions, conditions
        row["movement"] = np.hypot(hidden.movement(hidden_terms), self._stirred)
        disturbed = terms[features.disturbances]
        self.inputs, self.hidden, self.conditions = inputs, end @ moved, conditions
        disturbed = np.linalg.norm(self.resting_terms()[features.disturbances] - disturbed) / 2
        self._stirred = float(np.hypot(np.exp(-duration) * self._stirred, disturbed))
        self._time = sample.time
        return samples

    def resting_terms(self) -> Array:
        features = self._model.features
        terms = np.zeros(features.width)
        terms[0], terms[features.slack] = 1, self._slack.ravel()
        terms[features.disturbances] = self._model.disturbance_terms(self.conditions)
        return terms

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
