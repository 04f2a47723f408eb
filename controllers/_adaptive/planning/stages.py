"""The corrected model and the cost along a plan, with their derivatives.

A stage of the horizon is read at a third of its length and at its end, the two points of Radau's
quadrature. A stage of the tail is one implicit Euler step, linearised at its planned end, so that
it stays in the model's domain however long it is.
"""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.model import hidden
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.planning.grid import Grid
from controllers._numerics.call import Call, SolverError, all_finite, by_rows
from controllers._types import Array

_POINTS, _WEIGHTS = np.array([1 / 3, 1.0]), np.array([0.75, 0.25])
_NEAR = 3  # stages. Later ones are planned again before they count, and take fewer steps
_GONE = 1e-20  # of a hidden state. Products of smaller ones underflow, which is slow
_NUDGE = 0.02  # of an input's range


class Path(NamedTuple):
    """The state after each stage, and the inputs in it. In the frame's units."""

    states: Array
    inputs: Array


class Linear(NamedTuple):
    """Arrays have the axes (stage, point, state and then output, ...)."""

    values: Array
    by_state: Array  # at the stage's start
    by_input: Array
    by_hidden: Array  # by the hidden terms at that point
    by_channel: Array
    terms: Array  # (stage, point, term)


class Costs(NamedTuple):
    """The cost's rate at each (stage, point), and its derivatives by (y, u)."""

    values: Array
    gradients: Array
    hessians: Array | None  # None for a linear cost


class Stages:
    """`weights` are the samples that each (stage, point) stands for."""

    def __init__(self, model: CorrectedModel, grid: Grid) -> None:
        self.model, self.grid = model, grid
        rows = model.states + len(model.frame.outputs)
        self._mass = np.eye(rows, model.states) * model.frame.differential
        self._last_hessians: tuple[bytes, Array | None] = b"", None
        durations = grid.samples * model.frame.pace
        self._durations = durations[:, None] * _POINTS
        self._durations[grid.moves :] = durations[grid.moves :, None]
        self.weights = grid.weights[:, None] * _WEIGHTS
        decays = np.array(
            [[hidden.decay(each) for each in row] for row in self._durations.tolist()]
        )
        decays[np.abs(decays) < _GONE] = 0
        self.carried, self.felt = decays[:, 1, 0], decays[:, :, 1]
        """What z after a stage's move becomes: z at its end, and the terms at its points."""
        carried = np.eye(hidden.HIDDEN, hidden.HIDDEN + grid.count)
        self._from_moves = np.empty((grid.count, 2, *carried.shape))
        for stage in range(grid.count):
            carried[:, hidden.HIDDEN + stage] = 1
            self._from_moves[stage] = self.felt[stage] @ carried
            carried = self.carried[stage] @ carried
            carried[np.abs(carried) < _GONE] = 0

    def terms(self, belief: Belief, inputs: Array, conditions: Array) -> Array:
        """Return the terms at each (stage, point). Those of the states are 0."""
        features, terms = self.model.features, belief.terms(inputs)
        terms[:, features.states] = 0
        terms[:, features.disturbances] = self.model.disturbance_terms(conditions)
        terms = terms[:, None].repeat(2, axis=1)
        moves = 2 * (inputs - preceded(belief.inputs, inputs))
        felt = self._from_moves.reshape(-1, hidden.HIDDEN + len(inputs))
        felt = felt.dot(np.concatenate([belief.hidden, moves]))
        terms[..., features.hidden] = felt.reshape(len(inputs), 2, -1)
        return terms

    def linearise(self, belief: Belief, path: Path, conditions: Array) -> Linear:
        return self._at(belief, path, conditions, self.terms(belief, path.inputs, conditions))

    def curvature(
        self, belief: Belief, path: Path, conditions: Array, linear: Linear, prices: Array
    ) -> Array:
        """Return each stage's second derivative of prices·values by its inputs, made convex."""
        size, columns = self.model.inputs, []
        for index in range(size):
            nudge, terms = np.where(path.inputs[:, index] > 0, -_NUDGE, _NUDGE), linear.terms.copy()
            terms[..., self.model.features.inputs.start + index] += 2 * nudge[:, None]
            change = self._at(belief, path, conditions, terms).by_input - linear.by_input
            columns.append((prices[..., None] * change).sum(axis=(1, 2)) / nudge[:, None])
        return convex(np.stack(columns, axis=2))

    def costs(self, linear: Linear, inputs: Array, conditions: Array) -> Costs:
        known = np.concatenate([inputs, conditions], axis=1)[:, None].repeat(2, axis=1)
        points = np.concatenate([linear.values[..., self.model.states :], known], axis=2)
        cost, pattern = self._cost
        values, gradients, nonzeros = cost(points.ravel())
        if not all_finite(values):
            raise SolverError("the cost is not finite along the plan")
        gradients = gradients.reshape(len(inputs), 2, -1)
        # Most costs are at most quadratic, so that their curvature stays the same.
        if (key := nonzeros.tobytes()) != self._last_hessians[0]:
            hessians = np.zeros((*gradients.shape, gradients.shape[2]))
            hessians[..., *pattern.get_triplet()] = nonzeros.reshape(len(inputs), 2, -1)
            self._last_hessians = key, convex(hessians) if nonzeros.any() else None
        return Costs(values.reshape(-1, 2), gradients, self._last_hessians[1])

    @cached_property
    def _cost(self) -> tuple[Call, ca.Sparsity]:
        """The cost, its gradient and its Hessian's nonzeros at all points; and where these are."""
        frame, problem = self.model.frame, self.model.frame.problem
        kind = ca.SX if problem.cost.is_a("SXFunction") else ca.MX
        sizes = len(frame.outputs), self.model.inputs, *map(problem.cost.numel_in, (2, 3))
        y, u, d, p = (kind.sym("v", size) for size in sizes)
        cost = frame.cost(y, u, d, p)
        hessian, gradient = ca.hessian(cost, ca.vertcat(y, u))
        results = [by_rows(cost), by_rows(gradient), hessian]
        function = ca.Function("cost", [ca.vertcat(y, u, d, p)], results, {"cse": True})
        return Call(function.map(2 * self.grid.count)), hessian.sparsity()

    def _at(self, belief: Belief, path: Path, conditions: Array, terms: Array) -> Linear:
        model, features, count = self.model, self.model.features, self.grid.count
        x, u, late = model.states, model.inputs, terms[:, 1]
        drives, feedback = model.drives(belief.matrix, late, belief.levels)
        held = np.concatenate([conditions, feedback], axis=1)
        tables = self._tables(preceded(belief.state, path.states), path.states, drives, held)

        values, by_channel = tables[..., 0], tables[..., 1 + x + u :]
        along = slice(features.inputs.start, features.hidden.stop)
        slopes = features.slopes(belief.matrix, late, along)
        by_term = by_channel.reshape(count, -1, slopes.shape[1]) @ slopes
        by_term = by_term.reshape(*values.shape, -1)
        by_input = tables[..., 1 + x : 1 + x + u] + 2 * by_term[..., :u]
        by_hidden = by_term[..., u:]
        # A stage is integrated under the hidden terms of its end. Its first point has its own.
        earlier = terms[:, 0, features.hidden, None] - late[:, features.hidden, None]
        values[:, 0] += (by_hidden[:, 0] @ earlier)[..., 0]
        return Linear(values, tables[..., 1 : 1 + x], by_input, by_hidden, by_channel, terms)

    def _tables(self, starts: Array, ends: Array, drives: Array, held: Array) -> Array:
        """Return (value, derivatives by x, u and w) for each (stage, point, state or output)."""
        x, moves = self.model.states, self.grid.moves
        near, given = min(_NEAR, moves), (starts, drives, held, self._durations[:, 1])
        parts = [
            self.model.equations.tables_through(*(a[part] for a in given), is_rough=is_rough)
            for part, is_rough in ((slice(0, near), False), (slice(near, moves), True))
            if part.start < part.stop
        ]
        tail, valid = self.model.equations.tables_at(ends[moves:], drives[moves:], held[moves:])
        if not all(valid.tolist()) or not all(all(part.valid.tolist()) for part in parts):
            raise SolverError("the corrected model cannot be integrated along the plan")

        # M·(end − start) = duration·f(end), where M is 0 for an algebraic state.
        tail[:, :x] *= self._durations[moves:, 1:, None]
        by_end = tail[..., 1 : 1 + x].copy()
        tail[..., 1 : 1 + x] = self._mass
        tail[..., 0] += (starts[moves:] - ends[moves:]).dot(self._mass.T)
        # With so many columns, an inverse is quicker than `solve`.
        tail[:, :x] = change = np.linalg.inv(self._mass[:x] - by_end[:, :x]) @ tail[:, :x]
        tail[:, x:] += by_end[:, x:] @ change
        tail[:, :x, 0] += ends[moves:]
        return np.concatenate([*(part.tables for part in parts), tail[:, None].repeat(2, axis=1)])


def preceded(first: Array, rows: Array) -> Array:
    """Return what comes before each row."""
    return np.concatenate([first[None], rows[:-1]])


def convex(matrices: Array) -> Array:
    """Return the nearest positive semidefinite matrices."""
    if matrices.shape[-1] == 1:
        return matrices.clip(min=0)
    sizes, directions = np.linalg.eigh((matrices + matrices.mT) / 2)
    nearest: Array = (directions * sizes.clip(min=0)[..., None, :]) @ directions.mT
    return nearest
