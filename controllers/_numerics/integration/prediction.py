"""Predict the response to a plan of moves, on the coarsest grid of steps that is accurate."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from controllers._numerics.integration.rollout import (
    Integrator,
    Rollout,
    Seeds,
    Trajectory,
    graded_steps,
)
from controllers._types import Array


class Prediction:
    """The model under a plan: one row of inputs for each of `moves` samples, the last then held.

    Results are given at `instants`, counted in samples from now. Their tangents are with respect
    to the flattened plan.
    """

    def __init__(
        self,
        integrator: Integrator,
        sample_time: float,
        moves: int,
        instants: Sequence[int],
        density: float,
        tangents: bool = True,
    ) -> None:
        self.instants = np.array(instants)
        ends = np.union1d(np.arange(moves), self.instants)
        self._reported = np.searchsorted(ends, self.instants)
        self._move_at = np.clip(ends - 1, 0, moves - 1)
        self._durations = np.diff(ends) * float(sample_time)
        grid = [
            graded_steps(start - changed, end - changed, density)
            for (start, end), changed in zip(pairwise(ends), self._move_at[1:], strict=True)
        ]
        seeds = None
        if tangents:
            states, inputs = (integrator.kernels.dynamics.numel_in(index) for index in (0, 1))
            by_move = np.eye(moves * inputs).reshape(moves, inputs, -1)
            unmoved = np.zeros((states, moves * inputs))
            seeds = Seeds(unmoved, by_move[self._move_at], unmoved)
        self._rollout = Rollout(integrator, grid, seeds)

    def __call__(self, state: Array, plan: Array, conditions: Array, drift: Array) -> Trajectory:
        """Predict from `state`, with the disturbances and parameters `conditions` held."""
        held = conditions[None].repeat(len(self._move_at), axis=0)
        trajectory = self._rollout(state, plan[self._move_at], held, drift, self._durations)
        return Trajectory(*(values[self._reported] for values in trajectory))
