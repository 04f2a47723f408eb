"""The steady-state residual as a function of the inputs, learned sample by sample."""

from dataclasses import dataclass

import numpy as np

from controllers._estimators.residual.change import ChangeDetector
from controllers._estimators.residual.history import History, Layout
from controllers._estimators.residual.memory import Memory
from controllers._estimators.residual.nominal import disturbance_ranges
from controllers._estimators.residual.regression import Regression
from controllers._estimators.residual.stencil import Stencil
from controllers._problem import Problem
from controllers._protocols import Array, Sample

_OUTLIER = 4.0  # standard deviations
_CHANGE_SIZE = 0.15  # a change in the plant counts as a step of this many length scales


@dataclass(frozen=True)
class Correction:
    """The steady-state residual to second order about `anchor`, in the model's units."""

    anchor: Array
    offset: Array
    gradient: Array
    curvature: Array
    deviation: Array  # of the offset

    def at(self, inputs: Array) -> tuple[Array, Array]:
        """The residual and its gradient at other inputs."""
        step = inputs - self.anchor
        bend = self.curvature @ step
        return self.offset + (self.gradient + bend / 2) @ step, self.gradient + bend


class Learner:
    """Takes the residuals of every sample; `learn` makes one row of those since its last call.

    Durations are in time constants, and steps in the inputs are shares of their ranges.
    """

    def __init__(
        self, problem: Problem, length_scale: float, capacity: int, change_threshold: float
    ) -> None:
        self.changes = 0
        self._change_threshold = change_threshold
        self._ranges, self._spans = problem.input_range, problem.output_scale
        self._noise = np.array([entry.noise or 0 for entry in problem.model.outputs]) / self._spans
        self._origin = np.concatenate([problem.nominal_inputs, problem.start_disturbances])
        self._lengths = length_scale * np.concatenate([self._ranges, disturbance_ranges(problem)])
        states = problem.state_scale.size
        self._state_lengths = length_scale * problem.state_scale * np.sqrt(states)
        self._stencil = Stencil(self._ranges.size)
        self._layout = Layout(self._origin.size + 1, states)
        self._history = History(np.zeros(self._origin.size + 1), states)
        self._memory = Memory(self._layout, self._spans.size, capacity)
        self._pending: list[tuple[Array, Array]] = []
        self._learned_at = 0.0
        self._attend([])

    def start(self, sample: Sample) -> None:
        """Take the plant to have had the first sample's inputs and disturbances for long."""
        drivers = self._drivers(sample.inputs[None], sample.disturbances)[0]
        self._history = History(drivers, self._state_lengths.size)

    def advance(
        self, inputs: Array, disturbances: Array, duration: float, transient: Array
    ) -> None:
        """Note that the plant has run on these values, which left the model with `transient`."""
        drivers = self._drivers(inputs[None], disturbances)[0]
        self._history.advance(drivers, duration, transient / self._state_lengths)

    def record(self, residuals: Array) -> None:
        """Note the present residuals, with NaN for each that is missing."""
        if np.isfinite(residuals).any():
            self._pending.append((self._history.present(), residuals / self._spans))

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
        revised = self._withhold_outliers(surprise)
        onset = self._detector.step(surprise, since)
        if onset is not None:
            self.changes += 1
            self._history.add_change(onset, _CHANGE_SIZE)
            self._layout.add_change(self._memory.regressors, onset, _CHANGE_SIZE)
        if revised or onset is not None:
            self._regression.condition()
        self._regression.adapt()

    def correction(self, inputs: Array, disturbances: Array) -> Correction:
        """Expand the steady-state residual about `inputs`; it is 0 for outputs not fitted."""
        stencil, fitted = self._stencil, self._regression.outputs
        values, variances = np.zeros((2, self._spans.size, len(stencil.steps)))
        settled = self._after(inputs, disturbances, stencil.steps, np.inf)
        values[fitted], variances[fitted] = self._regression.predict(settled)
        values *= self._spans[:, None]
        curvature = (stencil.curvature @ values.T).transpose(2, 0, 1)
        return Correction(
            anchor=inputs,
            offset=values[:, 0],
            gradient=values @ stencil.gradient.T / self._ranges,
            curvature=curvature / np.outer(self._ranges, self._ranges),
            deviation=np.sqrt(variances[:, 0]) * self._spans,
        )

    def uncertainty(self, inputs: Array, disturbances: Array, prices: Array) -> Array:
        """The covariance of the steady-state gradient of pricesᵀ·residual."""
        settled = self._after(inputs, disturbances, self._stencil.steps, np.inf)
        gradient = self._stencil.gradient
        covariance = gradient @ self._regression.covariance(settled, settled) @ gradient.T
        return np.tensordot(self._weights(prices), covariance, 1)

    def revealed(
        self,
        inputs: Array,
        disturbances: Array,
        prices: Array,
        probes: Array,
        duration: float,
        readings: int,
    ) -> Array:
        """The part of `uncertainty` that each probe would remove, if held for `duration`."""
        regression = self._regression
        settled = self._after(inputs, disturbances, self._stencil.steps, np.inf)
        probed = self._after(inputs, disturbances, probes, duration)
        shared = self._stencil.gradient @ regression.covariance(settled, probed)
        spread = regression.predict(probed)[1] + regression.scatter(probed, readings)
        weights = self._weights(prices)[:, None] / spread
        removed: Array = np.einsum("op,oip,ojp->pij", weights, shared, shared)
        return removed

    def answered_inputs(self) -> Array:
        """The inputs as far as the plant has been seen to answer them."""
        rows = self._memory.regressors
        newest = rows[-1] if len(rows) else self._history.present()
        drivers: Array = newest[self._layout.level][:-1] * self._lengths + self._origin
        return drivers[: self._ranges.size]

    def _attend(self, outputs: list[int]) -> None:
        self._regression = Regression(self._memory, outputs, self._noise)
        self._regression.adapt()
        self._detector = ChangeDetector(len(outputs), self._change_threshold)
        self._withheld = np.zeros(len(outputs))
        self._surprised = np.ones(len(outputs), bool)

    def _withhold_outliers(self, surprise: Array) -> bool:
        """Set a surprising reading aside, and take it back if the next one is surprising too."""
        counts, fitted = self._memory.counts, self._regression.outputs
        surprising = np.abs(surprise) > _OUTLIER
        if surprising.any() and len(counts) > 1:
            counts[-2, fitted] += surprising * self._withheld
        self._withheld = (surprising & ~self._surprised) * counts[-1, fitted]
        counts[-1, fitted] -= self._withheld
        self._surprised = np.where(np.isnan(surprise), self._surprised, surprising)
        return bool(surprising.any())

    def _weights(self, prices: Array) -> Array:
        return (prices * self._spans)[self._regression.outputs] ** 2

    def _after(self, inputs: Array, disturbances: Array, steps: Array, duration: float) -> Array:
        drivers = self._drivers(inputs + steps * self._ranges, disturbances)
        return self._history.after(drivers, duration)

    def _drivers(self, inputs: Array, disturbances: Array) -> Array:
        drivers = np.full((len(inputs), self._origin.size + 1), self.changes * _CHANGE_SIZE)
        drivers[:, : self._ranges.size] = inputs
        drivers[:, self._ranges.size : -1] = disturbances
        drivers[:, :-1] = (drivers[:, :-1] - self._origin) / self._lengths
        return drivers
