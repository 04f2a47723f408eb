"""The MPC's steps, and the corrected model's path along a plan."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.model import hidden
from controllers._adaptive.model.equations import Linearised
from controllers._numerics.call import SolverError
from controllers._types import Array

STEPS = 8
_HORIZON = 2.5  # τ
_UNIT_STEP = 0.3  # τ: the step for which a miss and a move weigh the same


class Grid(NamedTuple):
    longest: int
    samples: Array
    durations: Array
    weights: Array  # of a miss in each step, as a column
    roots: Array  # of these, for an array of three axes
    differences: Array  # takes a plan to its moves, but for the inputs before it
    shift: Array  # takes the last plan's states, one sample later, to the starts of the steps
    shift_plan: Array
    from_hidden: Array  # (steps, terms, hidden states): the hidden terms that today's z leave
    from_moves: Array  # (steps, terms, steps): those that each move adds
    from_plan: Array  # (steps, 1, steps, terms): their derivatives by each step's inputs


class Path(NamedTuple):
    plan: Array
    step: Linearised  # of each step alone, from the start that it was given
    drives: Array  # (steps, u and w, the plan): their derivatives
    states: Array  # after each step, as a linear function of (the change of the plan, 1)


@lru_cache(maxsize=16)
def make_grid(pace: float, longest: int) -> Grid:
    """Steps of whole samples, which grow from one until they fill the horizon."""
    growth, samples = 1.0, np.ones(STEPS)
    while samples.sum() * pace < _HORIZON and samples[-1] < longest:
        growth *= 1.02
        samples = np.minimum(np.round(growth ** np.arange(STEPS)), longest)
    durations, differences = samples * pace, np.eye(STEPS) - np.eye(STEPS, k=-1)
    edges, weights = np.append(0, durations.cumsum()), durations[:, None] / _UNIT_STEP
    shift = [np.interp(edges[:-1] + pace, edges, column) for column in np.eye(STEPS + 1)]
    shift_plan = np.eye(STEPS)
    shift_plan[:-1] += differences[1:] / samples[:-1, None]
    carried = np.eye(hidden.HIDDEN, hidden.HIDDEN + STEPS)
    terms = np.empty((STEPS, *carried.shape))
    for k, duration in enumerate(durations.tolist()):
        end, mean = hidden.decay(duration)
        carried[:, hidden.HIDDEN + k] = 1
        terms[k], carried = mean @ carried, end @ carried
    from_hidden, from_moves = np.split(terms, [hidden.HIDDEN], axis=2)
    return Grid(
        longest,
        samples,
        durations,
        weights,
        np.sqrt(weights)[..., None],
        differences,
        np.transpose(shift),
        shift_plan,
        from_hidden,
        from_moves,
        -2 * np.diff(from_moves, axis=2, append=0).mT[:, None],
    )


def predict(belief: Belief, grid: Grid, starts: Array, plan: Array) -> Path:
    """Integrate each step from its own start, and join the steps to first order."""
    model, features = belief.model, belief.model.features
    x, u, moves = model.states, model.inputs, grid.differences.dot(plan)
    moves[0] -= belief.inputs
    hidden_terms = grid.from_hidden @ belief.hidden + grid.from_moves @ (2 * moves)
    step, terms, _ = belief.after(starts, plan, hidden_terms, grid.durations)
    if np.count_nonzero(step.valid) < STEPS:
        raise SolverError("the corrected model cannot be integrated along the plan")

    # The channels follow each step's inputs at once, and earlier ones through z.
    along = slice(features.inputs.start, features.hidden.stop)
    slopes = features.slopes(belief.matrix, terms, along)
    drives, each = np.zeros((STEPS, u + slopes.shape[1], STEPS, u)), np.arange(STEPS)
    drives[:, u:] = grid.from_plan @ slopes[..., u:].reshape(STEPS, -1, hidden.HIDDEN, u)
    drives[each, :u, each] = np.eye(u)
    drives[each, u:, each] += 2 * slopes[..., :u]
    drives = drives.reshape(STEPS, -1, STEPS * u)

    states = np.concatenate([step.state_slopes[..., x:] @ drives, step.states[..., None]], axis=2)
    transitions = step.state_slopes[1:, :, :x]
    states[1:, :, -1] -= np.vecdot(transitions, starts[1:, None])
    for transition, before, after in zip(transitions, states, states[1:], strict=False):
        after += transition.dot(before)
    return Path(plan, step, drives, states)
