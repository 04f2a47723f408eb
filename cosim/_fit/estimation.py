"""Weighted least squares over every log, each output weighted by the error that it is left with."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from controllers._protocols import Array
from cosim._fit.replay import Replay
from cosim._fit.task import Task
from fmus._errors import RunError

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
        self.replays = [Replay(task, experiment) for experiment in task.experiments]
        self._measured = [log.measured[: log.fitted_rows] for log in task.experiments]
        count = len(task.unknowns)
        start = [item.start for item in task.unknowns]
        self._columns = []  # of each replay's values, among all of them
        for replay in self.replays:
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
        """Fit with each output scaled by its spread, and again with it scaled by its error."""
        measured = np.vstack(self._measured)
        floor = _SMALLEST_ERROR * np.maximum(np.nanmax(np.abs(measured), axis=0), 1e-12)
        self.predictions(self.start)  # says so if the model fails from the start
        weights = 1 / np.maximum(np.nanstd(measured, axis=0), 1e4 * floor)
        values, converged = self._minimise(self.start, weights)
        left = np.sqrt(np.nanmean(np.vstack(self._errors(values, np.ones(1))) ** 2, axis=0))
        weights = 1 / np.maximum(left, floor)
        if len(weights) > 1:
            values, converged = self._minimise(values, weights)
        errors, jacobians = self._errors(values, weights), self._jacobians(values, weights)
        return Solution(values, self._scale, errors, jacobians, converged)

    def predictions(self, values: Array) -> list[Array]:
        """Return each log's outputs, the held-out rows included."""
        return [replay.whole(own) for replay, own in self._shares(values)]

    def failed_assertions(self, values: Array) -> list[str]:
        found = (replay.failed_assertions(own) for replay, own in self._shares(values))
        return sorted({message for messages in found for message in messages})

    def _shares(self, values: Array) -> list[tuple[Replay, Array]]:
        return [(r, values[own]) for r, own in zip(self.replays, self._columns, strict=True)]

    def _errors(self, values: Array, weights: Array) -> list[Array]:
        pairs = zip(self._shares(values), self._measured, strict=True)
        return [(replay.fitted(own) - measured) * weights for (replay, own), measured in pairs]

    def _jacobians(self, values: Array, weights: Array) -> list[Array]:
        blocks = []
        for (replay, own), columns in zip(self._shares(values), self._columns, strict=True):
            own_block = replay.jacobian(own)
            block = np.zeros((*own_block.shape[:2], len(values)))
            block[:, :, columns] = own_block
            blocks.append(block * weights[:, None] * self._scale)
        return blocks

    def _minimise(self, start: Array, weights: Array) -> tuple[Array, bool]:
        present, scale = ~np.isnan(np.vstack(self._measured)), self._scale
        try:
            result = least_squares(
                lambda scaled: np.vstack(self._errors(scaled * scale, weights))[present],
                start / scale,
                lambda scaled: np.vstack(self._jacobians(scaled * scale, weights))[present],
                bounds=self._bounds / scale,
                ftol=1e-7,
                max_nfev=_MOST_EVALUATIONS,
            )
        except ValueError as error:  # a NaN from the model
            raise RunError(f"The fit failed: {error} Try other start values.") from None
        return np.clip(result.x * scale, *self._bounds), bool(result.success)
