"""What the estimators that update once a period have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from controllers._estimators.common.modifier_filter import ModifierFilter
from controllers._estimators.common.scaled_readings import Quantities, Reading
from controllers._open_loop import OpenLoopModel
from controllers._problem import Problem
from controllers._types import Array, Estimate, Modifiers, Sample

_SETTLING = 5.5  # time constants


def whole_period(problem: Problem, period: float | None, time_constants: float) -> float:
    """`period`, or by default that many of the model's time constants, in whole samples."""
    seconds = period or time_constants * problem.time_constant
    return max(1, round(seconds / problem.sample_time)) * problem.sample_time


class PeriodicEstimator(ABC):
    """Holds its modifiers for a period, then updates them from one reading.

    The plant first settles at the unmodified model's optimum. An update that falls due while a
    needed measurement is missing waits for it.
    """

    def __init__(self, problem: Problem, period: float, modifier_filter: ModifierFilter) -> None:
        self._problem = problem
        self._filter = modifier_filter
        self._quantities = Quantities(problem)
        self._open_loop = OpenLoopModel(problem)
        self._period = period
        self._due: float | None = None
        self._modifiers: Modifiers | None = None

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        _, predicted = self._open_loop.step(sample)
        if self._due is None:
            self._due = sample.time + max(self._period, _SETTLING * self._problem.time_constant)
        if sample.time > self._due - self._problem.sample_time / 2:
            reading = self._quantities.read(sample, predicted)
            if self._quantities.is_complete(sample, reading):
                self._modifiers = self._update(sample, estimate, reading)
                self._due = sample.time + self._period
        return self._modifiers or self._unmodified(estimate)

    def _unmodified(self, estimate: Estimate) -> Modifiers:
        """Until the first update brings an ε, the observer's offset stands in for the limits."""
        modifiers = self._filter.modifiers()
        if modifiers.limit_offset is None:
            return modifiers
        return replace(modifiers, limit_offset=estimate.output_error)

    def _near(self, sample: Sample, modifiers: Modifiers, max_step: float) -> Modifiers:
        """Keep the optimiser within a share `max_step` of each range from the present inputs."""
        reach = max_step * self._problem.input_range
        return replace(modifiers, trust_min=sample.inputs - reach, trust_max=sample.inputs + reach)

    @abstractmethod
    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        """Learn from the reading, and return the modifiers for the next period."""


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
