"""Integrate and evaluate the open model at many points in one call, with its Jacobians."""

from functools import cache, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.channels import OpenModel
from controllers._numerics.call import Call, by_rows
from controllers._numerics.integration.kernels import build_kernels
from controllers._numerics.integration.newton import CONVERGED
from controllers._numerics.integration.rollout import Integrator
from controllers._types import Array

# Tried in turn: the shares of an interval that are steps, and Newton's largest change of a state.
_RETRIES = (((0.05, 0.15, 0.3, 0.5), 0.3), ((1 / 16,) * 16, 0.03))
_ACCURACY = 3e-3  # of a span, for a jump across the whole input box
_MOST_STEPS = 3


class Linearised(NamedTuple):
    """Values, one row a point, and their Jacobians with respect to (x, u, w).

    After an interval, the first pair is the state at its end and its dependence on the start,
    and the outputs are differentiated by the state at the end. Otherwise it is dx/dt.
    """

    states: Array
    state_slopes: Array
    outputs: Array
    output_slopes: Array
    valid: NDArray[np.bool_]


class OpenEquations:
    """`drives` are (u, w₀), and `conditions` are (d, p, W)."""

    def __init__(self, model: OpenModel) -> None:
        problem, self._size = model.frame.problem, len(model.frame.states)
        outputs, drives = (
            ca.SX.sym("v", len(v)) for v in (model.model.outputs, model.model.inputs)
        )
        unused = ca.Function("cost", [outputs, drives, ca.SX(0, 1), ca.SX(0, 1)], [ca.SX(0)])
        self._kernels = build_kernels(model.model, unused, problem.compile)
        ones = np.ones(self._size)
        self._integrator = Integrator(self._kernels, ones, ones, not model.frame.differential.all())
        self._constants = ca.DM(model.constants)
        steps = min(len(problem.substeps(_ACCURACY)), _MOST_STEPS)
        self._first_try = tuple(np.diff(np.linspace(0, 1, steps + 1) ** 2).tolist()), None
        self._interval = cache(self._build_interval)
        self._mapped = lru_cache(maxsize=6)(lambda function, count: Call(function.map(count)))
        self._instant = self._build_instant()

    def at(self, states: Array, drives: Array, conditions: Array) -> Linearised:
        """Return dx/dt and the outputs."""
        return self._call(self._instant, states, drives, conditions)

    def after(
        self, states: Array, drives: Array, during: Array, at_end: Array, durations: Array
    ) -> Linearised:
        """Hold the drives and the conditions `during`; read the outputs under those `at_end`."""
        arguments = states, drives, during, at_end, durations
        result = self._call(self._interval(*self._first_try), *arguments)
        for retry in _RETRIES:
            for row in np.flatnonzero(~result.valid):
                again = self._call(self._interval(*retry), *(a[row : row + 1] for a in arguments))
                for whole, part in zip(result, again, strict=True):
                    whole[row] = part[0]
        return result

    def _call(self, function: ca.Function, *arguments: Array) -> Linearised:
        count = len(arguments[0])
        (flat,) = self._mapped(function, count)(*(argument.ravel() for argument in arguments))
        rows = flat.reshape(count, -1)
        table = rows[:, 1:].reshape(count, -1, 1 + self._size + arguments[1].shape[1])
        first, second = table[:, : self._size], table[:, self._size :]
        valid = np.isfinite(rows.sum(axis=1)) & (rows[:, 0] <= CONVERGED)
        return Linearised(first[..., 0], first[..., 1:], second[..., 0], second[..., 1:], valid)

    def _symbols(self) -> tuple[ca.MX, ca.MX, ca.MX]:
        state, drives, conditions = self._kernels.measure.mx_in()
        return state, drives, ca.MX.sym("c", conditions.numel() - self._constants.numel())

    def _build_instant(self) -> ca.Function:
        state, drives, conditions = self._symbols()
        point = state, drives, ca.vertcat(conditions, self._constants)
        table = ca.blockcat([self._kernels.dynamics(*point), self._kernels.measure(*point)])
        return ca.Function("instant", [state, drives, conditions], [ca.vertcat(0, by_rows(table))])

    def _build_interval(self, shares: tuple[float, ...], largest_step: float | None) -> ca.Function:
        start, drives, during = self._symbols()
        at_end, duration = ca.MX.sym("c", during.numel()), ca.MX.sym("duration")
        held, final = (ca.vertcat(each, self._constants) for each in (during, at_end))
        size, directions = self._size, self._size + drives.numel()
        step = self._integrator.step(directions, largest_step)
        seeds = ca.DM(np.eye(drives.numel() + size, directions, k=size))
        steps = [(held, share * duration) for share in shares]
        if self._integrator.has_algebraics:
            steps.append((final, 0.0))  # solves them for the conditions at the end
        state, tangents, error = start, ca.DM(np.eye(size, directions)), ca.MX(0)
        for conditions, length in steps:
            state, tangents, missed = step(state, tangents, drives, conditions, 0, length, seeds)
            error += missed
        table = ca.vertcat(
            ca.horzcat(state, tangents), ca.horzcat(*self._kernels.measure(state, drives, final))
        )
        arguments = [start, drives, during, at_end, duration]
        return ca.Function("interval", arguments, [ca.vertcat(error, by_rows(table))])
