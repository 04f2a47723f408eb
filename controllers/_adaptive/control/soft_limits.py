"""The limits on the outputs and on the moves, as soft constraints on the change of a plan."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.horizon import STEPS, Grid, Path
from controllers._adaptive.control.target import Target
from controllers._numerics.call import within
from controllers._types import Array

_FELT_MOVE = 0.15  # ranges: an excess of the leeway costs as much as this move
_LEEWAYS = 2.0  # the leeway grows so that no excess is more than so many of it
_FIRMEST, _SOFTEST = 1e5, 1e2  # penalties on an excess of one span
_HARD = 1e6
# Straying from a limit that has a price loses profit to first order. A loss of the whole profit
# weighs as much as this many ranges of a miss, but never more than this share of an excess.
_PRICED_MISS, _OF_EXCESS = 2.5, 0.4


class OutputLimits(NamedTuple):
    """The limited outputs straight after the first move, and after each step."""

    rows: Array  # as linear functions of (the change of the plan, 1)
    lowest: Array
    highest: Array
    penalties: Array
    riding: Array  # the quadratic form of their cost for missing their targets


def output_limits(belief: Belief, target: Target, grid: Grid, path: Path) -> OutputLimits:
    known, limited = belief.model.frame.known, target.limits.limited
    outputs = _outputs(belief, path)
    target.blend.revise_path(belief, outputs[1:], path.plan, grid.samples.cumsum())
    lowest, highest = (side[None].repeat(STEPS + 1, axis=0) for side in target.bounds)
    # What is outside its bounds already may stay there for that instant.
    lowest[0] = np.minimum(lowest[0], belief.outputs)
    highest[0] = np.maximum(highest[0], belief.outputs)
    # A large excess must not call for a move beyond all that the model was learned on.
    excess = np.maximum(outputs[..., -1] - highest, lowest - outputs[..., -1])[1:].max(axis=0)
    leeway = np.maximum(np.maximum(target.leeway, excess / _LEEWAYS), 1e-9)
    penalties = within((_FELT_MOVE / leeway) ** 2, _SOFTEST, _FIRMEST) * target.firmness
    weights = np.minimum(_PRICED_MISS * target.prices, np.sqrt(_OF_EXCESS * penalties)) * ~known
    penalties[known] = _HARD

    misses = outputs[1:, limited]
    misses[..., -1] -= target.outputs[limited]
    misses = (misses * weights[limited, None]).reshape(-1, outputs.shape[2])
    return OutputLimits(
        outputs[:, limited].reshape(-1, outputs.shape[2]),
        lowest[:, limited].ravel(),
        highest[:, limited].ravel(),
        penalties[None, limited].repeat(STEPS + 1, axis=0).ravel(),
        misses.T.dot(misses),
    )


def stack_limits(
    outputs: OutputLimits | None, reach: Array, moves: Array
) -> tuple[Array, Array, Array]:
    """Return the rows, their room and their penalties. `reach` bounds the `moves`."""
    size = moves.size
    parts = [(np.empty((0, size + 1)), *np.empty((3, 0))) if outputs is None else outputs[:4]]
    if min(reach[0].tolist()) < np.inf:
        by_plan = np.eye(size) - np.eye(size, k=-moves.shape[1])
        rows = np.column_stack([by_plan, moves.ravel()])
        parts.append((rows, -reach.ravel(), reach.ravel(), np.full(size, _HARD)))
    rows, lowest, highest, penalties = map(np.concatenate, zip(*parts, strict=True))
    return (
        np.concatenate([rows[:, :-1], -rows[:, :-1]]),
        np.concatenate([highest - rows[:, -1], rows[:, -1] - lowest]),
        np.concatenate([penalties, penalties]),
    )


def _outputs(belief: Belief, path: Path) -> Array:
    model, step = belief.model, path.step
    outputs = np.zeros((STEPS + 1, len(belief.outputs), path.states.shape[2]))
    outputs[0, :, : model.inputs] = direct = step.output_slopes[0, :, model.by_input]
    outputs[0, :, -1] = belief.outputs + direct.dot(path.plan[0] - belief.inputs)
    shows = step.output_slopes[..., model.by_state]
    outputs[1:] = shows @ path.states
    outputs[1:, :, :-1] += step.output_slopes[..., model.states :] @ path.drives
    outputs[1:, :, -1] += step.outputs - np.vecdot(shows, step.states[:, None])
    return outputs
