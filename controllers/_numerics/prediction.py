"""Predict the response to a plan of moves, on the coarsest grid of steps that is accurate."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from controllers._numerics.call import SolverError
from controllers._numerics.rollout import Integrator, Rollout, Seeds, Trajectory, graded_steps
from controllers._protocols import Array

ACCURACY = 1e-5  # of a state's scale, after a jump across the input range
_DENSITIES = (0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)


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
        self.density = density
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


def choose_density(
    integrator: Integrator,
    sample_time: float,
    moves: int,
    instants: Sequence[int],
    jumps: Sequence[tuple[Array, Array]],
    conditions: Array,
    scale: Array,
) -> tuple[float, float]:
    """Return the lowest density of steps that meets `ACCURACY`, and the error that it leaves.

    Each of `jumps` is a state and the inputs applied from it. The error is the difference from a
    grid twice as fine. If no density is enough, as on some non-smooth models, the highest is taken.
    """

    def responses(density: float) -> Array:
        predict = Prediction(integrator, sample_time, moves, instants, density, tangents=False)
        states = np.full((len(jumps), len(instants), len(scale)), np.nan)
        for index, (state, inputs) in enumerate(jumps):
            # The model need not be defined in every corner of the input box.
            with suppress(SolverError):
                plan = np.tile(inputs, (moves, 1))
                states[index] = predict(state, plan, conditions, np.zeros_like(state)).states
        return states / scale

    for density in _DENSITIES:
        difference = np.abs(responses(density) - responses(max(2 * density, 2)))
        error = float(np.max(difference, initial=0.0, where=np.isfinite(difference)))
        if error <= ACCURACY:
            break
    return density, error
