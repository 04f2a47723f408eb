"""What the estimators that update once a period have in common."""

from abc import ABC, abstractmethod

from controllers._estimators.quantities import Quantities, Reading
from controllers._observers.open_loop import OpenLoopModel
from controllers._problem import Problem
from controllers._protocols import Estimate, Modifiers, Sample


def whole_period(problem: Problem, period: float | None, time_constants: float) -> float:
    """`period`, or by default that many of the model's time constants, in whole samples."""
    seconds = period or time_constants * problem.time_constant
    return max(1, round(seconds / problem.sample_time)) * problem.sample_time


class PeriodicEstimator(ABC):
    """Holds its modifiers for a period, then updates them from one reading.

    The first period runs on the unmodified model. An update that falls due while a needed
    measurement is missing waits for it.
    """

    def __init__(self, problem: Problem, period: float) -> None:
        self._problem = problem
        self._quantities = Quantities(problem)
        self._open_loop = OpenLoopModel(problem)
        self._period = period
        self._updated_at: float | None = None
        self._modifiers = Modifiers()

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        _, predicted = self._open_loop.step(sample)
        if self._updated_at is None:
            self._updated_at = sample.time
        if sample.time - self._updated_at > self._period - self._problem.sample_time / 2:
            reading = self._quantities.read(sample, predicted)
            if self._quantities.is_complete(sample, reading):
                self._modifiers = self._update(sample, estimate, reading)
                self._updated_at = sample.time
        return self._modifiers

    @abstractmethod
    def _update(self, sample: Sample, estimate: Estimate, reading: Reading) -> Modifiers:
        """Learn from the reading, and return the modifiers for the next period."""
