"""The residuals of all outputs as functions of the plant's history, in the model's own units."""

from dataclasses import dataclass

import numpy as np

from controllers._estimators.residual.change import ChangeDetector
from controllers._estimators.residual.history import History, Layout
from controllers._estimators.residual.memory import Memory
from controllers._estimators.residual.nominal import disturbance_ranges
from controllers._estimators.residual.probing import Outlook
from controllers._estimators.residual.regression import Regression
from controllers._estimators.residual.settings import ResidualSettings
from controllers._estimators.residual.stencil import Stencil
from controllers._problem import Problem
from controllers._protocols import Array, Sample

_CHANGE_SIZE = 0.15  # a change in the plant counts as a step this long, in length scales


@dataclass(frozen=True)
class Correction:
    """The steady-state residual to second order about `anchor`, and its standard deviation."""

    anchor: Array
    offset: Array
    gradient: Array
    curvature: Array
    deviation: Array

    def at(self, inputs: Array) -> tuple[Array, Array]:
        """The residual and its gradient at other inputs."""
        step = inputs - self.anchor
        bend = self.curvature @ step
        return self.offset + (self.gradient + bend / 2) @ step, self.gradient + bend


class Learner:
    """Takes a residual at every sample; `learn` turns those since its last call into one row."""

    def __init__(self, problem: Problem, settings: ResidualSettings) -> None:
        assert settings.memory is not None
        self._ranges = problem.input_range
        self._spans = problem.output_scale
        self._origin = np.concatenate([problem.nominal_inputs, problem.start_disturbances])
        self._lengths = settings.length_scale * np.concatenate(
            [self._ranges, disturbance_ranges(problem)]
        )
        self._stencil = Stencil(self._ranges.size)
        self.changes = 0
        self._state_lengths = (
            settings.length_scale * problem.state_scale * np.sqrt(problem.state_scale.size)
        )
        self._layout = Layout(self._origin.size + 1, problem.state_scale.size)
        self._history = History(self._layout, np.zeros(self._layout.drivers))
        self._regressions = [
            Regression(Memory(self._layout, settings.memory), output.noise and output.noise / span)
            for output, span in zip(problem.model.outputs, self._spans, strict=True)
        ]
        self._detectors = [ChangeDetector(settings.change_threshold) for _ in self._spans]
        self._readings: list[Array] = []
        self._regressors: list[Array] = []
        self._learned_at = 0.0

    def start(self, sample: Sample) -> None:
        """Take the plant to have run on the first sample's values for long."""
        self._history = History(
            self._layout, self._drivers(sample.inputs[None], sample.disturbances)[0]
        )

    def advance(
        self, inputs: Array, disturbances: Array, duration: float, transient: Array
    ) -> None:
        """Note that the plant has run on these values for `duration` time constants."""
        self._history.advance(
            self._drivers(inputs[None], disturbances)[0], duration, transient / self._state_lengths
        )

    def record(self, residuals: Array) -> None:
        """Note the present residuals, with NaN for each that is missing."""
        self._readings.append(residuals / self._spans)
        self._regressors.append(self._history.regressor)

    def learn(self, wanted: Array) -> None:
        """Remember the mean of the recorded residuals, and refit the `wanted` outputs."""
        readings, regressors = np.array(self._readings), np.array(self._regressors)
        self._readings, self._regressors = [], []
        onsets = []
        for index, regression in enumerate(self._regressions):
            valid = np.isfinite(readings[:, index])
            if not valid.any():
                continue
            row = regressors[valid].mean(axis=0), readings[valid, index].mean(), valid.sum()
            if index in wanted:
                onset = self._detectors[index].step(_surprise(regression, *row), self._learned_at)
                onsets += [] if onset is None else [onset]
            regression.memory.add(*row)
        if onsets:
            self._note_change(min(onsets))
        for index in wanted:
            self._regressions[index].fit()
        self._learned_at = self._history.clock

    def correction(self, inputs: Array, disturbances: Array, wanted: Array) -> Correction:
        """Expand the steady-state residual about `inputs`; it is 0 for outputs not `wanted`."""
        settled = self._settled(inputs, disturbances, self._stencil.steps)
        values = np.zeros((self._spans.size, len(settled)))
        deviation = np.zeros(self._spans.size)
        for index in wanted:
            mean, covariance = self._regressions[index].posterior(settled)
            values[index] = mean * self._spans[index]
            deviation[index] = np.sqrt(max(covariance[0, 0], 0)) * self._spans[index]
        curvature = np.moveaxis(self._stencil.curvature @ values.T, -1, 0)
        return Correction(
            anchor=inputs,
            offset=values[:, 0],
            gradient=values @ self._stencil.gradient.T / self._ranges,
            curvature=curvature / np.outer(self._ranges, self._ranges),
            deviation=deviation,
        )

    def outlook(
        self,
        inputs: Array,
        disturbances: Array,
        prices: Array,
        probes: Array,
        duration: float,
        readings: int,
    ) -> Outlook:
        """What is unknown of the gradient of pricesᵀ·residual, and what each probe would reveal."""
        size = inputs.size
        axes = slice(1, 1 + 2 * size)
        differences = self._stencil.gradient[:, axes]
        settled = self._settled(inputs, disturbances, self._stencil.steps[axes])
        probed = self._history.after(
            self._drivers(inputs + probes * self._ranges, disturbances), duration
        )
        unknown = np.zeros((size, size))
        revealed = np.zeros((len(probes), size, size))
        for index in np.flatnonzero(prices):
            regression = self._regressions[index]
            covariance = regression.posterior(np.vstack([settled, probed]))[1]
            weight = (prices[index] * self._spans[index]) ** 2
            unknown += weight * differences @ covariance[: 2 * size, : 2 * size] @ differences.T
            shared = covariance[2 * size :, : 2 * size] @ differences.T
            spread = covariance.diagonal()[2 * size :] + regression.scatter(probed, readings)
            revealed += weight * shared[:, :, None] * shared[:, None] / spread[:, None, None]
        return Outlook(unknown, revealed)

    def answered_inputs(self) -> Array:
        """The inputs as far as the plant has had time to answer them."""
        drivers = self._history.answered()[:-1] * self._lengths + self._origin
        return drivers[: self._ranges.size]

    def _note_change(self, onset: float) -> None:
        self.changes += 1
        self._layout.add_change(self._history.regressor[None], onset, _CHANGE_SIZE)
        for regression, detector in zip(self._regressions, self._detectors, strict=True):
            self._layout.add_change(regression.memory.regressors, onset, _CHANGE_SIZE)
            detector.reset()

    def _settled(self, inputs: Array, disturbances: Array, steps: Array) -> Array:
        return self._history.settled(self._drivers(inputs + steps * self._ranges, disturbances))

    def _drivers(self, inputs: Array, disturbances: Array) -> Array:
        measured = np.hstack([inputs, np.tile(disturbances, (len(inputs), 1))])
        changed = np.full(len(inputs), self.changes * _CHANGE_SIZE)
        return np.column_stack([(measured - self._origin) / self._lengths, changed])


def _surprise(regression: Regression, regressor: Array, residual: float, count: int) -> float:
    """The error in predicting a row, in standard deviations."""
    mean, covariance = regression.posterior(regressor[None])
    variance = max(covariance[0, 0], 0) + regression.scatter(regressor[None], count)[0]
    return float((residual - mean[0]) / np.sqrt(variance))
