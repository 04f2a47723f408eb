"""The quadratic program for a change of the plan.

A stage's states are the changes of (x, the inputs before it, z), and its controls those of the
inputs, and a slack for each limit. Costs are in a typical sample's range of cost.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._adaptive.model import hidden
from controllers._adaptive.planning.stages import Costs, Linear, Path, Stages
from controllers._numerics.nlp.staged_quadratic import FAR, StagedProgram
from controllers._types import Array

_FELT = (
    2e-3  # spans for a move across the range: a hidden response that is less is not planned with
)
_WIDTH = 1e-6  # of a bound that leaves no room, since the method is an interior one


class Bounds(NamedTuple):
    """What a plan must keep, in the frame's units. Arrays have a row for each stage."""

    points: tuple[tuple[int, int], ...]  # the (point, output) of each limit
    lowest: Array
    highest: Array
    penalties: Array  # on the squared excess
    input_min: Array
    input_max: Array
    reach: Array  # the largest move
    applied: Array  # the inputs before the plan


class Layout:
    """Where each part is among a stage's variables, and what is the same for every plan."""

    def __init__(self, stages: Stages, kept: tuple[int, ...], limits: int, has_reach: bool) -> None:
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


_layout = lru_cache(maxsize=16)(Layout)


def build_program(
    stages: Stages,
    path: Path,
    linear: Linear,
    costs: Costs,
    bounds: Bounds,
    curvature: Array,
    move_weight: float,
) -> tuple[StagedProgram, Layout]:
    """`curvature` is added to the cost's, by each stage's inputs."""
    x, u, count = stages.model.states, stages.model.inputs, stages.grid.count
    has_reach = bool(np.isfinite(bounds.reach).any())
    layout = _layout(stages, _felt(stages, linear), len(bounds.points), has_reach)
    slopes = linear.by_hidden @ layout.to_terms
    slopes[..., :x] += linear.by_state
    slopes[..., layout.inputs] += linear.by_input

    priced = costs.gradients * stages.weights[..., None]
    gradients = (priced[..., None, :-u] @ slopes[:, :, x:]).sum(axis=(1, 2))
    gradients[:, layout.inputs] += priced[..., -u:].sum(axis=1)
    moves = path.inputs - np.vstack([bounds.applied, path.inputs[:-1]])
    weights = move_weight / stages.grid.samples[:, None]
    gradients += (weights * moves) @ layout.move
    hessians = weights[..., None] * (layout.move.T @ layout.move)
    hessians[:, layout.inputs, layout.inputs] += curvature
    slacks = np.arange(layout.slacks.start, layout.width)
    hessians[:, slacks, slacks] = bounds.penalties
    if costs.hessians is not None:
        own = np.broadcast_to(np.eye(layout.width)[layout.inputs], (count, 2, u, layout.width))
        both = np.concatenate([slopes[:, :, x:], own], axis=2)
        hessians += (both.mT @ (costs.hessians * stages.weights[..., None, None]) @ both).sum(1)

    point, output = np.array(bounds.points, np.intp).reshape(-1, 2).T
    rows, limited = layout.rows.copy(), linear.values[:, point, x + output]
    rows[:, :x] = slopes[:, 1, :x]
    rows[:, layout.limits] += slopes[:, point, x + output]
    lowest = np.zeros(rows.shape[:2])
    lowest[:, :x] = path.states - linear.values[:, 1, :x]
    highest = lowest.copy()
    lowest[:, layout.limits] = bounds.lowest - limited - _WIDTH
    highest[:, layout.limits] = bounds.highest - limited + _WIDTH
    if has_reach:
        lowest[:, -u:], highest[:, -u:] = -bounds.reach - moves, bounds.reach - moves

    upper = np.full((count, layout.width), FAR)
    upper[0, : layout.states] = 0
    lower = -upper
    lower[:, layout.inputs] = bounds.input_min - path.inputs - _WIDTH
    upper[:, layout.inputs] = bounds.input_max - path.inputs + _WIDTH
    return StagedProgram(hessians, gradients, rows, lowest, highest, lower, upper), layout


def _felt(stages: Stages, linear: Linear) -> tuple[int, ...]:
    """Return the hidden states that matter. The others still act, as they do on the last plan."""
    moves, x = stages.grid.moves, stages.model.states
    effects = np.abs(linear.by_hidden[:moves, 1]).max(axis=0)
    effects[:x] /= stages.model.frame.pace  # a state gathers its rate for a time constant
    effects = 2 * effects.reshape(len(effects), hidden.HIDDEN, -1).max(axis=(0, 2))
    kept, start = list[int](), 0
    for _, length in hidden.SERIES:  # each state of a series drives the later ones
        felt = np.flatnonzero(effects[start : start + length] > _FELT)
        kept += range(start, start + int(felt.max(initial=-1)) + 1)
        start += length
    return tuple(kept)
