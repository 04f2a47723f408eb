"""Weighted least squares over every log, each output weighted by the error that it is left with."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from controllers import SolverError
from controllers._internal import Array
from cosim._fit.dynamics import Dynamics
from cosim._fit.replay import Replay
from cosim._fit.task import Task

_MOST_EVALUATIONS = 100
_SMALLEST_ERROR = 1e-7  # of an output's size: below this lies the integrator's own error


@dataclass(frozen=True)
class Solution:
    """Values are the unknown parameters, then each log's estimated start states."""

    values: Array
    scale: Array
    errors: list[Array]  # for each log, weighted, by (row, output), NaN where missing
    jacobians: list[Array]  # of those errors, by (row, output, value / scale)
    converged: bool


class Estimation:
    def __init__(self, task: Task) -> None:
        dynamics = Dynamics(task)
        self._replays = [Replay(task, dynamics, experiment) for experiment in task.experiments]
        self._measured = [log.measured[: log.fitted_rows] for log in task.experiments]
        count = len(task.unknowns)
        start = [item.start for item in task.unknowns]
        self._columns = []  # of each replay's values, among all of them
        for replay in self._replays:
            own = range(len(start), len(start) + len(replay.free_states))
            self._columns.append([*range(count), *own])
            start += replay.free_states.values()
        self.start = np.array(start)
        self._bounds = np.array([[-np.inf], [np.inf]]).repeat(len(start), axis=1)
        self._bounds[:, :count] = np.array([(v.minimum, v.maximum) for v in task.unknowns]).T
        self._scale = np.where(self.start != 0, np.abs(self.start), 1.0)
        for index, item in enumerate(task.unknowns):
            self._scale[index] = abs(item.start) or item.nominal or 1.0

    def solve(self) -> Solution:
        """Fit with each output scaled by its spread, and again with it scaled by its error.

        Raise SolverError where the model cannot be simulated.
        """
        measured = np.vstack(self._measured)
        floor = _SMALLEST_ERROR * np.maximum(np.nanmax(np.abs(measured), axis=0), 1e-12)
        self._refine(self.start)
        values, _ = self._minimise(
            self.start, 1 / np.maximum(np.nanstd(measured, axis=0), 1e4 * floor)
        )
        self._refine(values)
        errors, _ = self._linearise(values, np.ones(1))
        weights = 1 / np.maximum(np.sqrt(np.nanmean(np.vstack(errors) ** 2, axis=0)), floor)
        values, converged = self._minimise(values, weights)
        return Solution(values, self._scale, *self._linearise(values, weights), converged)

    def predictions(self, values: Array) -> list[Array]:
        """Return each log's outputs, the held-out rows included."""
        return [replay(own).outputs for replay, own in self._shares(values)]

    def failed_assertions(self, values: Array) -> list[str]:
        found = (replay.failed_assertions(own) for replay, own in self._shares(values))
        return sorted({message for messages in found for message in messages})

    def _shares(self, values: Array) -> list[tuple[Replay, Array]]:
        return [(r, values[own]) for r, own in zip(self._replays, self._columns, strict=True)]

    def _refine(self, values: Array) -> None:
        for replay, own in self._shares(values):
            replay.refine(own)

    def _linearise(self, values: Array, weights: Array) -> tuple[list[Array], list[Array]]:
        errors, jacobians = [], []
        for replay, columns, measured in zip(
            self._replays, self._columns, self._measured, strict=True
        ):
            course = replay(values[columns], len(measured))
            jacobian = np.zeros((*measured.shape, len(values)))
            jacobian[:, :, columns] = course.derivatives
            errors.append((course.outputs - measured) * weights)
            jacobians.append(jacobian * weights[:, None] * self._scale)
        return errors, jacobians

    def _minimise(self, start: Array, weights: Array) -> tuple[Array, bool]:
        present, scale = ~np.isnan(np.vstack(self._measured)), self._scale

        @functools.lru_cache(maxsize=1)
        def linearised(*scaled: float) -> list[Array]:
            return [np.vstack(part)[present] for part in self._linearise(scale * scaled, weights)]

        def errors(scaled: Array) -> Array:
            try:
                return linearised(*scaled)[0]
            except SolverError:
                return np.full(present.sum(), np.inf)  # so a shorter step is tried

        result = least_squares(
            errors,
            start / scale,
            lambda scaled: linearised(*scaled)[1],
            bounds=self._bounds / scale,
            ftol=1e-7,
            max_nfev=_MOST_EVALUATIONS,
        )
        return np.clip(result.x * scale, *self._bounds), bool(result.success)
