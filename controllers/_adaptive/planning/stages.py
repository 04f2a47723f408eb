"""The corrected model and the cost along a plan, with their derivatives.

A stage of the horizon is integrated to a third of its length and to its end, the two points of
Radau's quadrature. A stage of the tail is one implicit Euler step, linearised at its planned end,
so that it stays in the model's domain however long it is.
"""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.model import hidden
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.planning.grid import Grid
from controllers._numerics.call import Call, SolverError, by_rows
from controllers._types import Array

_POINTS, _WEIGHTS = np.array([1 / 3, 1.0]), np.array([0.75, 0.25])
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
        durations = grid.samples * model.frame.pace
        self._durations = durations[:, None] * _POINTS
        self._durations[grid.moves :] = durations[grid.moves :, None]
        self.weights = grid.weights[:, None] * _WEIGHTS
        decays = np.array(
            [[hidden.decay(each) for each in row] for row in self._durations.tolist()]
        )
        self.carried, self.felt = decays[:, 1, 0], decays[:, :, 1]
        """What z after a stage's move becomes: z at its end, and the terms at its points."""
        carried = np.eye(hidden.HIDDEN, hidden.HIDDEN + grid.count)
        self._from_moves = np.empty((grid.count, 2, *carried.shape))
        for stage in range(grid.count):
            carried[:, hidden.HIDDEN + stage] = 1
            self._from_moves[stage] = self.felt[stage] @ carried
            carried = self.carried[stage] @ carried

    def terms(self, belief: Belief, inputs: Array, conditions: Array) -> Array:
        """Return the terms at each (stage, point), but for the states."""
        features, terms = self.model.features, belief.terms(inputs)
        terms[:, features.disturbances] = self.model.disturbance_terms(conditions)
        terms = terms[:, None].repeat(2, axis=1)
        moves = 2 * (inputs - np.vstack([belief.inputs, inputs[:-1]]))
        felt = self._from_moves.reshape(-1, hidden.HIDDEN + len(inputs))
        terms[..., features.hidden] = (felt @ np.vstack([belief.hidden, moves])).reshape(
            len(inputs), 2, -1
        )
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
        known = np.hstack([inputs, conditions])[:, None].repeat(2, axis=1)
        points = np.concatenate([linear.values[..., self.model.states :], known], axis=2)
        values, gradients, hessians = self._cost(points.ravel())
        if not np.isfinite(values).all():
            raise SolverError("the cost is not finite along the plan")
        gradients = gradients.reshape(len(inputs), 2, -1)
        curved = convex(hessians.reshape(*gradients.shape, -1)) if hessians.any() else None
        return Costs(values.reshape(-1, 2), gradients, curved)

    @cached_property
    def _cost(self) -> Call:
        frame, problem = self.model.frame, self.model.frame.problem
        kind = ca.SX if problem.cost.is_a("SXFunction") else ca.MX
        sizes = len(frame.outputs), self.model.inputs, *map(problem.cost.numel_in, (2, 3))
        y, u, d, p = (kind.sym("v", size) for size in sizes)
        outputs = kind(problem.nominal_outputs)
        outputs[frame.outputs.tolist()] = frame.output_origin + frame.output_scale * y
        cost = problem.cost(outputs, frame.input_origin + problem.input_range * u, d, p)
        hessian, gradient = ca.hessian(cost, ca.vertcat(y, u))
        results = [by_rows(each) for each in (cost, gradient, hessian)]
        return Call(ca.Function("cost", [ca.vertcat(y, u, d, p)], results).map(2 * self.grid.count))

    def _at(self, belief: Belief, path: Path, conditions: Array, terms: Array) -> Linear:
        model, moves, x = self.model, self.grid.moves, self.model.states
        starts = np.vstack([belief.state, path.states[:-1]])
        held = conditions[:moves].repeat(2, axis=0)
        step, early, _ = model.after(
            belief.matrix,
            starts[:moves].repeat(2, axis=0),
            terms[:moves].reshape(2 * moves, -1),
            belief.levels,
            (held, held),
            self._durations[:moves].ravel(),
        )
        ends = path.states[moves:]
        rest, late, _ = model.at(
            belief.matrix, ends, terms[moves:, 1], belief.levels, conditions[moves:]
        )
        if not (step.valid.all() and rest.valid.all()):
            raise SolverError("the corrected model cannot be integrated along the plan")

        durations, kept = self._durations[moves:, 1:], model.frame.differential
        implicit = np.diag(kept) - durations[..., None] * rest.state_slopes[..., :x]
        given = durations[..., None] * rest.state_slopes
        given[..., :x] = np.diag(kept)
        missed = kept * (starts[moves:] - ends) + durations * rest.states
        solved = np.linalg.solve(implicit, np.concatenate([missed[..., None], given], axis=2))
        outputs = rest.outputs + (rest.output_slopes[..., :x] @ solved[..., :1])[..., 0]

        def joined(horizon: Array, tail: Array) -> Array:
            both = np.concatenate([horizon, tail.repeat(2, axis=0)])
            return both.reshape(-1, 2, *both.shape[1:])

        values = joined(
            np.hstack([step.states, step.outputs]), np.hstack([ends + solved[..., 0], outputs])
        )
        states = joined(step.state_slopes, solved[..., 1:])
        shows, terms = joined(step.output_slopes, rest.output_slopes), joined(early, late)
        through = shows[..., :x] @ states
        through[..., x:] += shows[..., x:]
        slopes = np.concatenate([states, through], axis=2)

        features, u = model.features, model.inputs
        along = slice(features.inputs.start, features.hidden.stop)
        channels = features.slopes(belief.matrix, terms.reshape(-1, features.width), along)
        by_channel = slopes[..., model.by_channel]
        by_term = by_channel @ channels.reshape(-1, 2, *channels.shape[1:])
        by_input = slopes[..., model.by_input] + 2 * by_term[..., :u]
        return Linear(values, slopes[..., :x], by_input, by_term[..., u:], by_channel, terms)


def convex(matrices: Array) -> Array:
    """Return the nearest positive semidefinite matrices."""
    if matrices.shape[-1] == 1:
        return matrices.clip(min=0)
    sizes, directions = np.linalg.eigh((matrices + matrices.mT) / 2)
    nearest: Array = (directions * sizes.clip(min=0)[..., None, :]) @ directions.mT
    return nearest
