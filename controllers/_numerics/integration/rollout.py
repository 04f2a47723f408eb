"""Integrate the model over a run of intervals, with the sensitivities that a solver needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._numerics.call import Call, SolverError, all_finite, by_rows
from controllers._numerics.integration.kernels import STAGES, Kernels
from controllers._numerics.integration.newton import CONVERGED, Newton
from controllers._types import Array

# Tried in turn until Newton's method converges: into how many parts each step is cut, and the
# largest change in a scaled state that one iteration may make.
_ATTEMPTS = ((1, None), (4, 0.3), (16, 0.03))


class Trajectory(NamedTuple):
    """Values at the start and at the end of each interval, and their tangents."""

    states: Array  # (instants, states)
    outputs: Array  # (instants, outputs)
    state_tangents: Array  # (instants, states, directions)
    output_tangents: Array  # (instants, outputs, directions)


@dataclass(frozen=True)
class Seeds:
    """The directions in which to differentiate, one a column."""

    state: Array  # (states, directions)
    inputs: Array  # (instants, inputs, directions)
    drift: Array  # (states, directions)


def graded_steps(start: float, end: float, density: float) -> Array:
    """Split an interval, in samples since the inputs last changed, into shares that sum to 1.

    Fast modes die out after a change, so steps are even in the square root of time, `density` of
    them in the first sample.
    """
    first, last = math.sqrt(start), math.sqrt(end)
    count = max(1, math.ceil(density * (last - first) - 1e-9))
    return np.diff(np.linspace(first, last, count + 1) ** 2) / (end - start)


class Integrator:
    """Radau steps and outputs of one model, as pieces of a CasADi graph."""

    def __init__(self, kernels: Kernels, scale: Array, weight: Array, has_algebraics: bool) -> None:
        self.kernels = kernels
        self._scale, self._weight = ca.DM(scale), ca.DM(weight)
        self.has_algebraics = has_algebraics
        self.step = cache(self._build_step)

    def no_seeds(self, instants: int) -> Seeds:
        """Return the seeds of a rollout without tangents."""
        states, inputs = (self.kernels.dynamics.numel_in(index) for index in (0, 1))
        return Seeds(np.zeros((states, 0)), np.zeros((instants, inputs, 0)), np.zeros((states, 0)))

    def _build_step(self, directions: int, largest_step: float | None) -> ca.Function:
        """Return (x, dx, u, c, w, h, [du; dw]) -> x, dx, error."""
        _, state, inputs, conditions, drift, length, _, _ = self.kernels.collocation.mx_in()
        size = state.numel()
        tangents = ca.MX.sym("dx", size, directions)
        other_tangents = ca.MX.sym("du_dw", inputs.numel() + size, directions)
        newton = Newton(self.kernels.collocation, 1e-9, largest_step)
        stages, stage_tangents, error = newton.solve(
            ca.repmat(state / self._scale, STAGES),
            [state, inputs, conditions, drift, length, self._scale, self._weight],
            ca.vertcat(tangents, other_tangents),
        )
        last = slice((STAGES - 1) * size, None)
        return ca.Function(
            "step",
            [state, tangents, inputs, conditions, drift, length, other_tangents],
            [self._scale * stages[last], ca.diag(self._scale) @ stage_tangents[last, :], error],
        )


class Rollout:
    """The model over intervals with held inputs; `grid` has each interval's shares of steps."""

    def __init__(
        self, integrator: Integrator, grid: Sequence[Array], seeds: Seeds | None = None
    ) -> None:
        self._integrator = integrator
        self._grid = grid
        self._seeds = seeds or integrator.no_seeds(len(grid) + 1)
        self._call = cache(self._build)
        self._call(*_ATTEMPTS[0])  # now, rather than in the time of the first sample

    def __call__(
        self, state: Array, inputs: Array, conditions: Array, drift: Array, durations: Array
    ) -> Trajectory:
        """Integrate from `state`. `inputs` and `conditions` have a row for each instant.

        An instant's inputs are those of the interval that ends there; its conditions hold over
        the interval that starts there.
        """
        for attempt in _ATTEMPTS:
            states, outputs, state_tangents, output_tangents, error = self._call(*attempt)(
                state, inputs.ravel(), conditions.ravel(), drift, durations
            )
            if error[0] <= CONVERGED:
                break
        else:
            raise SolverError("the model cannot be integrated from this state with these inputs")
        if not all_finite(outputs, output_tangents):
            raise SolverError("the model's outputs or their derivatives are not finite")
        states, outputs = states.reshape(len(inputs), -1), outputs.reshape(len(inputs), -1)
        directions = self._seeds.state.shape[1]
        return Trajectory(
            states,
            outputs,
            state_tangents.reshape(*states.shape, directions),
            output_tangents.reshape(*outputs.shape, directions),
        )

    def _build(self, parts: int, largest_step: float | None) -> Call:
        integrator, seeds, instants = self._integrator, self._seeds, len(self._grid) + 1
        measure = integrator.kernels.measure
        step = integrator.step(seeds.state.shape[1], largest_step)
        start, drift = (ca.MX.sym(name, measure.numel_in(0)) for name in "xw")
        all_inputs = ca.MX.sym("u", measure.numel_in(1), instants)
        all_conditions = ca.MX.sym("c", measure.numel_in(2), instants)
        durations = ca.MX.sym("durations", instants - 1)

        state, tangents, error = start, ca.MX(ca.DM(seeds.state)), ca.MX(0)
        results = []
        for instant in range(instants):
            inputs, conditions = all_inputs[:, instant], all_conditions[:, instant]
            steps = []
            if instant:
                duration, held = durations[instant - 1], all_conditions[:, instant - 1]
                shares = np.repeat(self._grid[instant - 1] / parts, parts)
                steps = [(held, share * duration) for share in shares.tolist()]
            if integrator.has_algebraics:
                steps.append((conditions, 0.0))  # solves them for this instant's conditions
            other = ca.MX(ca.DM(np.vstack([seeds.inputs[instant], seeds.drift])))
            for held, length in steps:
                state, tangents, missed = step(state, tangents, inputs, held, drift, length, other)
                error += missed
            outputs, by_state, by_input = measure(state, inputs, conditions)
            output_tangents = by_state @ tangents + by_input @ ca.DM(seeds.inputs[instant])
            results.append((state, outputs, by_rows(tangents), by_rows(output_tangents)))
        columns = [ca.vertcat(*column) for column in zip(*results, strict=True)]
        arguments = [start, all_inputs, all_conditions, drift, durations]
        return Call(ca.Function("rollout", arguments, [*columns, error]))
