"""The experiment that starts an estimator: one step in each input."""

import numpy as np

from controllers._protocols import Array, Sample


class FirstSteps:
    """u = u₀ + sⱼ·eⱼ for each input j in turn, from wherever the inputs are at the first call."""

    def __init__(self, sizes: Array) -> None:
        self._steps = list(np.diag(sizes))
        self._base: Array | None = None

    def next(self, sample: Sample) -> Array | None:
        """The inputs for the coming period, or None once every input has had its step."""
        if self._base is None:
            self._base = sample.inputs
        if not self._steps:
            return None
        step: Array = self._steps.pop(0) * inward(self._base, sample)
        return self._base + step


def inward(inputs: Array, sample: Sample) -> Array:
    """For each input, the sign of the direction that has more room."""
    middle = (sample.limits.input_min + sample.limits.input_max) / 2
    return np.where(inputs > middle, -1.0, 1.0)
