"""The output-bias observer: the deadbeat filter of Vaccari et al. (2020)."""

from dataclasses import dataclass

import numpy as np

from controllers._open_loop import OpenLoopModel
from controllers._problem import Problem
from controllers._types import Estimate, Sample


@dataclass(frozen=True)
class OutputBiasSettings:
    """Tuning of `output_bias`, a deadbeat filter that has nothing to tune."""


class OutputBias:
    """Runs the model open loop, and takes measurement − prediction as the disturbance.

    An output without a reading keeps its last bias. The model must be stable.
    """

    def __init__(self, problem: Problem, settings: OutputBiasSettings | None = None) -> None:
        self.settings = settings or OutputBiasSettings()
        self._model = OpenLoopModel(problem)
        self._bias = np.zeros(len(problem.model.outputs))

    def step(self, sample: Sample) -> Estimate:
        state, predicted = self._model.step(sample)
        error = sample.outputs - predicted
        self._bias = np.where(np.isnan(error), self._bias, error)
        return Estimate(state, drift=np.zeros_like(state), output_error=self._bias)
