"""The residual as a function of the plant's history, learned sample by sample."""

import numpy as np

from controllers._estimators.residual.change import ChangeDetector, OutlierScreen
from controllers._estimators.residual.gaussian_process import Regression
from controllers._estimators.residual.memory import Memory
from controllers._estimators.residual.regressor import CHANGE_SIZE, Drivers, History, Layout
from controllers._estimators.residual.steady_map import SteadyMap, Stencil
from controllers._problem import Problem
from controllers._types import Array, Sample

_NEWS = 3.0  # standard deviations


class Learner:
    """Takes the residuals of every sample; `learn` makes one row of those since its last call."""

    def __init__(
        self, problem: Problem, length_scale: float, capacity: int, change_threshold: float
    ) -> None:
        self._problem = problem
        self._change_threshold = change_threshold
        stated = np.array([output.noise or 0 for output in problem.model.outputs])
        self._noise = stated / problem.output_scale
        states = problem.state_scale.size
        self._state_lengths = length_scale * problem.state_scale * np.sqrt(states)
        self._stencil = Stencil(problem.input_range.size)
        self._drivers = Drivers(problem, length_scale)
        self._layout = Layout(self._drivers.size, states)
        self._history = History(np.zeros(self._drivers.size), states)
        self._memory = Memory(self._layout, stated.size, capacity)
        self._pending: list[tuple[Array, Array]] = []
        self._learned_at = 0.0
        self._attend([])

    @property
    def changes(self) -> int:
        """How often the plant has been found to change."""
        return self._drivers.changes

    def start(self, sample: Sample) -> None:
        """Take the plant to have had the first sample's inputs and disturbances for long."""
        drivers = self._drivers.scale(sample.inputs, sample.disturbances)
        self._history = History(drivers, self._state_lengths.size)

    def advance(
        self, inputs: Array, disturbances: Array, duration: float, transient: Array
    ) -> None:
        """Note that these values were held for `duration` time constants, leaving `transient`."""
        drivers = self._drivers.scale(inputs, disturbances)
        self._history.advance(drivers, duration, transient / self._state_lengths)

    def record(self, residuals: Array) -> None:
        """Note the present residuals, with NaN for each that is missing."""
        if np.isfinite(residuals).any():
            self._pending.append((self._history.present(), residuals / self._problem.output_scale))

    def has_news(self) -> bool:
        """Whether the latest residuals differ from the last row by more than their noise."""
        if not (self._pending and len(self._memory.residuals)):
            return bool(self._pending)
        shift = (self._pending[-1][1] - self._memory.residuals[-1])[self._regression.outputs]
        return bool((np.abs(shift) > _NEWS * self._regression.noise).any())

    def learn(self, outputs: list[int]) -> None:
        """Remember the recorded residuals of every output, and refit those of `outputs`."""
        if outputs != self._regression.outputs:
            self._attend(outputs)
        since, self._learned_at = self._learned_at, self._history.clock
        if not self._pending:
            return
        self._memory.add(*map(np.array, zip(*self._pending, strict=True)))
        self._pending.clear()
        self._regression.condition()
        surprise = self._regression.surprise()
        revised = self._screen.step(surprise, self._memory.counts)
        onset = self._detector.step(surprise, since)
        if onset is not None:
            self._drivers.changes += 1
            self._history.add_change(onset, CHANGE_SIZE)
            self._layout.add_change(self._memory.regressors, onset, CHANGE_SIZE)
        if revised or onset is not None:
            self._regression.condition()
        self._regression.adapt()

    def steady_map(self, inputs: Array, disturbances: Array) -> SteadyMap:
        """What has been learned of the steady states near `inputs`."""

        def after(held: Array, duration: float) -> Array:
            return self._history.after(self._drivers.scale(held, disturbances), duration)

        return SteadyMap(self._problem, self._regression, self._stencil, inputs, after)

    def answered_inputs(self) -> Array:
        """The inputs as far as the plant has been seen to answer them."""
        rows = self._memory.regressors
        newest = rows[-1] if len(rows) else self._history.present()
        return self._drivers.inputs(newest[self._layout.level])

    def _attend(self, outputs: list[int]) -> None:
        self._regression = Regression(self._memory, outputs, self._noise)
        self._regression.adapt()
        self._screen = OutlierScreen(outputs)
        self._detector = ChangeDetector(len(outputs), self._change_threshold)
