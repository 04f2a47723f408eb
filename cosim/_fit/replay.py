"""The model's outputs over one log, with their derivatives."""

import functools
from typing import NamedTuple

import numpy as np

from controllers import SolverError
from controllers._internal import Array, Rollout, Seeds
from cosim._fit.dynamics import Dynamics, drive_of
from cosim._fit.task import Experiment, Task

_STEPS_PER_CALL = 128
_MOST_STEPS_PER_ROW = 256
_ACCURACY = 1e-4  # of an output's span


class Course(NamedTuple):
    states: Array  # (rows, states)
    outputs: Array  # (rows, outputs)
    derivatives: Array  # (rows, outputs, values)


class Replay:
    """Simulates a log, given values: the unknown parameters, followed by `free_states`."""

    def __init__(self, task: Task, dynamics: Dynamics, log: Experiment) -> None:
        self._task, self._dynamics, self._log = task, dynamics, log
        states = {state.name for state in task.equations.states} - task.section.start.keys()
        self.free_states = {
            output.name: float(column[~np.isnan(column)][0])
            for output, column in zip(task.outputs, log.measured.T, strict=True)
            if output.name in states
        }
        """A measured state's first reading is noisy, so it is only the guess of its start value."""
        self._start = dynamics.start(log, list(self.free_states))
        self._drive = drive_of(log)
        self._steps_per_row = 1
        self._rollout = functools.cache(self._build_rollout)

    def __call__(self, values: Array, rows: int | None = None) -> Course:
        """Raise SolverError where the model cannot be simulated."""
        return self._simulate(values, rows or len(self._log.times), self._steps_per_row)

    def refine(self, values: Array) -> None:
        """Halve the step until doing so no longer matters."""
        rows = len(self._log.times)
        coarse = self(values).outputs
        while self._steps_per_row < _MOST_STEPS_PER_ROW:
            fine = self._simulate(values, rows, 2 * self._steps_per_row).outputs
            allowed = _ACCURACY * np.ptp(fine, axis=0) + 1e-9 * np.abs(fine).max(axis=0)
            if (np.sqrt(np.mean((fine - coarse) ** 2, axis=0)) <= allowed).all():
                return
            coarse, self._steps_per_row = fine, 2 * self._steps_per_row
        raise SolverError("the rows are too far apart to integrate the model accurately")

    def failed_assertions(self, values: Array) -> list[str]:
        assertions = self._task.equations.assertions
        if not assertions:
            return []
        unknowns = values[: len(self._task.unknowns)]
        holds = self._dynamics.check(self(values).states.T, unknowns, self._drive.T).full()
        return [item.message for item, row in zip(assertions, holds, strict=True) if not row.all()]

    def _simulate(self, values: Array, rows: int, steps_per_row: int) -> Course:
        state, tangents, is_solved = (result.full() for result in self._start(values))
        if not is_solved.item():
            raise SolverError("the initial equations have no solution near the start values")
        state, count = state.ravel(), len(self._task.unknowns)
        pieces = []
        stride = max(1, _STEPS_PER_CALL // steps_per_row)
        for first in range(0, rows - 1, stride):
            part = slice(first, min(first + stride + 1, rows))
            times = self._log.times[part]
            unknowns = np.tile(values[:count], (len(times), 1))
            piece = self._rollout(len(times) - 1, steps_per_row)(
                state, unknowns, self._drive[part], np.zeros_like(state), np.diff(times)
            )
            # The piece's tangents are by its own first state and the unknowns: the chain rule.
            chain = np.vstack([tangents, np.eye(count, len(values))])
            new = slice(1 if first else 0, None)
            pieces.append(
                (piece.states[new], piece.outputs[new], piece.output_tangents[new] @ chain)
            )
            state, tangents = piece.states[-1], piece.state_tangents[-1] @ chain
        return Course(*map(np.concatenate, zip(*pieces, strict=True)))

    def _build_rollout(self, intervals: int, steps_per_row: int) -> Rollout:
        states, count = self._start.numel_out(0), len(self._task.unknowns)
        by_state, by_unknown = np.vsplit(np.eye(states + count), [states])
        seeds = Seeds(by_state, np.tile(by_unknown, (intervals + 1, 1, 1)), 0 * by_state)
        grid = [np.full(steps_per_row, 1 / steps_per_row)] * intervals
        return Rollout(self._dynamics.integrator, grid, seeds)
