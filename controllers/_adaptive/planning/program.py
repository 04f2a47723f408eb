"""The quadratic program for a change of the plan.

A stage's states are the changes of (x, the inputs before it, z), and its controls those of the
inputs, and a slack for each limit. Costs are in a typical sample's range of cost.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._adaptive.model import hidden
from controllers._adaptive.planning.stages import Costs, Linear, Path, Stages, preceded
from controllers._numerics.nlp.staged_quadratic import FAR, StagedProgram
from controllers._types import Array

_FELT = 2e-3  # spans for a move across the range: a smaller hidden response is not planned with
_WIDTH = 1e-6  # of a bound that leaves no room, since the method is an interior one

Points = tuple[tuple[int, int], ...]  # the (point, output) of each limit


class Bounds(NamedTuple):
    """What a plan must keep, in the frame's units. Arrays have a row for each stage."""

    points: Points
    lowest: Array
    highest: Array
    penalties: Array  # on the squared excess
    input_min: Array
    input_max: Array
    reach: Array  # the largest move
    applied: Array  # the inputs before the plan


class Layout:
    """Where each part is among a stage's variables, and what is the same for every plan."""

    def __init__(
        self, stages: Stages, kept: tuple[int, ...], points: Points, has_reach: bool
    ) -> None:
        limits = len(points)
        x, u, count = stages.model.states, stages.model.inputs, stages.grid.count
        self.states = x + u + len(kept) * u
        self.inputs = slice(self.states, self.states + u)
        self.slacks = slice(self.states + u, None)
        self.width = self.states + u + limits
        unit = np.eye(self.width)
        self.move = unit[self.inputs] - unit[x : x + u]
        moved = unit[x + u : self.states] + 2 * np.tile(self.move, (len(kept), 1))
        self.to_terms = np.kron(stages.felt[..., kept], np.eye(u)) @ moved
        self.rows = np.zeros((count, self.states + limits + u * has_reach, self.width))
        self.rows[:, x : x + u] = unit[self.inputs]
        self.rows[:, x + u : self.states] = (
            np.kron(stages.carried[:, kept][..., kept], np.eye(u)) @ moved
        )
        self.limits = slice(self.states, self.states + limits)
        self.rows[:, self.limits] = -unit[self.slacks]
        self.rows[:, self.limits.stop :] = self.move[: u * has_reach]
        self.point, self.output = np.array(points, np.intp).reshape(-1, 2).T
        self.to_output = np.eye(len(stages.model.frame.outputs))[self.output]
        self.move_curvature = (self.move.T @ self.move) / stages.grid.samples[:, None, None]
        self.upper = np.full((count, self.width), FAR)
        self.upper[0, : self.states] = 0
        self.own = np.tile(unit[self.inputs], (count, 2, 1, 1))


class Change(NamedTuple):
    """The program, and how the states and outputs at each stage's end follow its variables."""

    program: StagedProgram
    layout: Layout
    slopes: Array


_layout = lru_cache(maxsize=16)(Layout)


def build_program(
    stages: Stages,
    path: Path,
    linear: Linear,
    costs: Costs,
    bounds: Bounds,
    curvature: Array,
    move_weight: float,
) -> Change:
    """`curvature` is added to the cost's, by each stage's inputs."""
    x, u, count = stages.model.states, stages.model.inputs, stages.grid.count
    has_reach = bool(np.count_nonzero(np.isfinite(bounds.reach)))
    layout = _layout(stages, _felt(stages, linear), bounds.points, has_reach)
    slopes = linear.by_hidden @ layout.to_terms
    slopes[..., :x] = linear.by_state
    slopes[..., layout.inputs] += linear.by_input

    # The cost's arguments (y, u) at both points, by the stage's variables.
    arguments = np.concatenate([slopes[:, :, x:], layout.own], axis=2)
    stacked = arguments.reshape(count, -1, layout.width)
    priced = (costs.gradients * stages.weights[..., None]).reshape(count, 1, -1)
    moves = path.inputs - preceded(bounds.applied, path.inputs)
    gradients = (move_weight / stages.grid.samples[:, None] * moves).dot(layout.move)
    gradients += (priced @ stacked)[:, 0]
    hessians = move_weight * layout.move_curvature
    hessians[:, layout.inputs, layout.inputs] += curvature
    diagonals = hessians.reshape(count, -1)[:, :: layout.width + 1]
    diagonals[:, layout.slacks] = bounds.penalties
    if costs.hessians is not None:
        curved = (costs.hessians * stages.weights[..., None, None]) @ arguments
        hessians += stacked.mT @ curved.reshape(stacked.shape)

    rows, lowest = layout.rows.copy(), np.zeros(layout.rows.shape[:2])
    rows[:, :x] = slopes[:, 1, :x]
    lowest[:, :x] = path.states - linear.values[:, 1, :x]
    highest = lowest.copy()
    if bounds.points:
        limited = slice(None), layout.point, x + layout.output
        rows[:, layout.limits] += slopes[limited]
        values = linear.values[limited]
        lowest[:, layout.limits] = bounds.lowest - values - _WIDTH
        highest[:, layout.limits] = bounds.highest - values + _WIDTH
    if has_reach:
        lowest[:, -u:], highest[:, -u:] = -bounds.reach - moves, bounds.reach - moves

    lower, upper = -layout.upper, layout.upper.copy()
    lower[:, layout.inputs] = bounds.input_min - path.inputs - _WIDTH
    upper[:, layout.inputs] = bounds.input_max - path.inputs + _WIDTH
    program = StagedProgram(hessians, gradients, rows, lowest, highest, lower, upper)
    return Change(program, layout, slopes[:, 1])


def _felt(stages: Stages, linear: Linear) -> tuple[int, ...]:
    """Return the hidden states that matter. The others still act, as they do on the last plan."""
    moves, x = stages.grid.moves, stages.model.states
    effects = np.abs(linear.by_hidden[:moves, 1]).max(axis=0)
    effects[:x] /= stages.model.frame.pace  # a state gathers its rate for a time constant
    largest = effects.T.reshape(hidden.HIDDEN, -1).max(axis=1).tolist()
    kept, start = list[int](), 0
    for _, length in hidden.SERIES:  # each state of a series drives the later ones
        felt = [z + 1 for z in range(start, start + length) if 2 * largest[z] > _FELT]
        kept += range(start, max(felt, default=start))
        start += length
    return tuple(kept)
