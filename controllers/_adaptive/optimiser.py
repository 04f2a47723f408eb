"""The adaptive method's optimiser: an MPC that takes the corrected model to its target.

    minimise   Σ Δ_k·(|y_k − y*|² + |u_k − u*|²) + Σ |u_k − u_{k−1}|²/Δ_k + an LQR's cost at the end
    subject to the input and move limits, and softly the output limits at once and after each step

It takes one Gauss-Newton step of multiple shooting a sample, from the last plan. So every
prediction starts near the path that is wanted, also where the plant is unstable.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.estimator import Target
from controllers._adaptive.model import hidden
from controllers._adaptive.settings import AdaptiveSettings
from controllers._numerics.nlp.soft_quadratic import solve_soft
from controllers._problem import Problem, SolverError
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Modifiers, Move, Sample

_STEPS = 8
_HORIZON = 2.5  # τ
_UNIT_STEP = 0.3  # τ: the step for which a miss and a move weigh the same
_FELT_MOVE = 0.15  # ranges: an excess of the leeway costs as much as this move
_LEEWAYS = 2.0  # the leeway grows so that no excess is more than so many of it
_FIRMEST, _SOFTEST = 1e5, 1e2  # penalties on an excess of one span
_HARD = 1e6
_DOUBLINGS = 4  # the LQR looks 2⁴ of the last steps ahead
_MOST_GROWTH = 3.0  # e-folds in one step
_SQUARINGS = 6  # a stable model forgets its start within 2⁶ samples, as a rule
_UNSHOWN = 1e-4  # the weight of a state that no output shows


class _Grid(NamedTuple):
    durations: Array
    shift: Array  # takes the last plan's states, one sample later, to the starts of the steps
    from_hidden: Array  # (steps, terms, hidden states): the hidden terms that today's z leave
    from_moves: Array  # (steps, terms, steps): those that each move adds
    from_plan: Array  # (steps, 1, steps, terms): their derivatives by each step's inputs


class AdaptiveMPC(Saveable):
    """`plan` has the inputs of each step, in the frame's units."""

    SAVED = ("plan", "_states", "_longest")

    def __init__(self, problem: Problem, settings: AdaptiveSettings | None = None) -> None:
        self.settings = settings or AdaptiveSettings()
        self.plan: Array = np.empty(0)
        self._states: Array = np.empty(0)
        self._longest = 1 << 20  # samples in one step

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        belief, target = estimate.belief, modifiers.target
        assert isinstance(belief, Belief)
        assert isinstance(target, Target)
        with np.errstate(all="ignore"):
            try:
                self._improve(belief, target, sample)
            except (SolverError, np.linalg.LinAlgError):
                self.plan = np.empty(0)  # the last plan may lead out of the model's domain
                self._improve(belief, target, sample)
        return Move(belief.model.frame.unscale_inputs(self.plan[0] + belief.command_offset))

    def _improve(self, belief: Belief, target: Target, sample: Sample) -> None:
        model, frame = belief.model, belief.model.frame
        x, u, grid = model.states, model.inputs, _grid(frame.pace, self._longest)
        applied = frame.scale_inputs(sample.inputs) - belief.command_offset
        if self.plan.size:
            plan, starts = self.plan.copy(), grid.shift @ self._states
            plan[:-1] += (frame.pace / grid.durations[:-1, None]) * np.diff(plan, axis=0)
        else:
            plan, starts = np.tile(applied, (_STEPS, 1)), np.tile(belief.state, (_STEPS, 1))
        starts[0] = belief.state
        states, outputs, last = self._predict(belief, grid, starts, plan)
        target.blend.revise_path(belief, outputs[1:], plan, grid.durations)

        # Each of these is a linear function of (the change of the plan, 1).
        transition, control, shows = last
        shows = shows * (not model.open.is_blank)  # a made-up state is not worth a larger move
        identity, size = np.eye(_STEPS * u), _STEPS * u
        weights = np.sqrt(grid.durations / _UNIT_STEP)
        misses = states.copy()
        misses[..., -1] -= target.state
        away = np.column_stack([identity, (plan - target.inputs).ravel()])
        steps = np.diff(np.vstack([applied, plan]), axis=0).ravel()
        moves = np.column_stack([identity - np.eye(size, k=-u), steps])
        seen = shows.T @ shows + _UNSHOWN * np.eye(x)
        terms = [
            ((shows @ misses) * weights[:, None, None]).reshape(-1, size + 1),
            away * weights.repeat(u)[:, None],
            moves / weights.repeat(u)[:, None] * np.sqrt(self.settings.move_suppression),
        ]
        residuals = np.concatenate(terms)
        final = weights[-1] ** 2 * _lqr_cost(transition, control, seen)
        cost = residuals.T @ residuals + misses[-1].T @ final @ misses[-1]

        limits, ranges = sample.limits, frame.problem.input_range
        reach = (limits.max_move / ranges) * (grid.durations / frame.pace)[:, None]
        down, up = applied - reach.cumsum(axis=0), applied + reach.cumsum(axis=0)
        bounds = (
            ((frame.scale_inputs(side) - belief.command_offset).clip(down, up) - plan).ravel()
            for side in (limits.input_min, limits.input_max)
        )
        # A large excess must not call for a move beyond all that the model was learned on.
        path = outputs[1:, :, -1]
        excess = np.maximum(path - target.highest, target.lowest - path).max(axis=0)
        leeway = np.maximum(target.leeway, excess / _LEEWAYS).clip(min=1e-9)
        penalties = ((_FELT_MOVE / leeway) ** 2).clip(_SOFTEST, _FIRMEST)
        penalties = np.tile(np.where(frame.known, _HARD, penalties), _STEPS + 1)
        rows = np.concatenate([outputs.reshape(-1, size + 1), moves])
        lowest = np.append(np.tile(target.lowest, _STEPS + 1), -reach)
        highest = np.append(np.tile(target.highest, _STEPS + 1), reach)
        # What is outside its bounds already may stay there for that instant.
        now = slice(len(belief.outputs))
        lowest[now] = np.minimum(lowest[now], belief.outputs)
        highest[now] = np.maximum(highest[now], belief.outputs)
        change, _ = solve_soft(
            cost[:-1, :-1],
            cost[:-1, -1],
            (next(bounds), next(bounds)),
            np.concatenate([rows[:, :-1], -rows[:, :-1]]),
            np.concatenate([highest - rows[:, -1], rows[:, -1] - lowest]),
            np.tile(np.append(penalties, np.full(size, _HARD)), 2),
            exact=False,
        )
        self.plan = plan + change.reshape(plan.shape)
        path = (states @ np.append(change, 1.0)).clip(belief.state - 1, belief.state + 1)
        self._states = np.vstack([belief.state, path.clip(frame.state_min, frame.state_max)])

    def _predict(
        self, belief: Belief, grid: _Grid, starts: Array, plan: Array
    ) -> tuple[Array, Array, tuple[Array, Array, Array]]:
        """Return the states and the outputs after each step, and the last step's A, B and C.

        The outputs begin with those straight after the first move.
        """
        model, features = belief.model, belief.model.features
        x, u = model.states, model.inputs
        moves = 2 * np.diff(np.vstack([belief.inputs, plan]), axis=0)
        hidden_terms = grid.from_hidden @ belief.hidden + grid.from_moves @ moves
        step, terms, _ = belief.after(starts, plan, hidden_terms, grid.durations)
        if not step.valid.all():
            raise SolverError("the corrected model cannot be integrated along the plan")

        # The channels follow each step's inputs at once, and earlier ones through z.
        slopes = features.slopes(
            belief.matrix, terms, slice(features.inputs.start, features.hidden.stop)
        )
        by_hidden = slopes[..., u:].reshape(_STEPS, -1, hidden.HIDDEN, u)
        drives = np.zeros((_STEPS, u + slopes.shape[1], _STEPS, u))
        drives[:, u:] = grid.from_plan @ by_hidden
        each = np.arange(_STEPS)
        drives[each, :u, each] = np.eye(u)
        drives[each, u:, each] += 2 * slopes[..., :u]
        drives = drives.reshape(_STEPS, -1, _STEPS * u)

        states = np.concatenate(
            [step.state_slopes[..., x:] @ drives, step.states[..., None]], axis=2
        )
        transitions, shows = step.state_slopes[..., :x], step.output_slopes[..., :x]
        states[1:, :, -1:] -= transitions[1:] @ starts[1:, :, None]
        for k in range(1, _STEPS):
            states[k] += transitions[k].dot(states[k - 1])
        offset = step.outputs[..., None] - shows @ step.states[..., None]
        outputs = shows @ states + np.concatenate(
            [step.output_slopes[..., x:] @ drives, offset], axis=2
        )
        at_once = np.zeros_like(outputs[:1])
        at_once[0, :, :u] = direct = step.output_slopes[0, :, model.by_input]
        at_once[0, :, -1] = belief.outputs + direct @ (plan[0] - belief.inputs)
        outputs = np.concatenate([at_once, outputs])
        # A step over which an unstable mode grows much would hide it from the limits.
        growth = _growth(transitions[0])
        self._longest = 1 << int(np.log2(_MOST_GROWTH / growth).clip(0, 20)) if growth else 1 << 20
        control = step.state_slopes[-1, :, model.by_input]
        control = control + 2 * step.state_slopes[-1, :, model.by_channel] @ slopes[-1, :, :u]
        return states, outputs, (transitions[-1], control, shows[-1])


@lru_cache(maxsize=16)
def _grid(pace: float, longest: int) -> _Grid:
    """Steps of whole samples, which grow from one until they fill the horizon."""
    growth, samples = 1.0, np.ones(_STEPS)
    while samples.sum() * pace < _HORIZON and samples[-1] < longest:
        growth *= 1.02
        samples = np.minimum(np.round(growth ** np.arange(_STEPS)), longest)
    durations = samples * pace
    edges = np.append(0, durations.cumsum())
    shift = np.array(
        [np.interp(edges[:-1] + pace, edges, column) for column in np.eye(_STEPS + 1)]
    ).T
    carried = np.zeros((hidden.HIDDEN, hidden.HIDDEN + _STEPS))
    carried[:, : hidden.HIDDEN] = np.eye(hidden.HIDDEN)
    terms = np.empty((_STEPS, *carried.shape))
    for k, duration in enumerate(durations.tolist()):
        end, mean = hidden.decay(duration)
        carried[:, hidden.HIDDEN + k] = 1
        terms[k], carried = mean @ carried, end @ carried
    from_hidden, from_moves = np.split(terms, [hidden.HIDDEN], axis=2)
    from_plan = -2 * np.diff(from_moves, axis=2, append=0).mT[:, None]
    return _Grid(durations, shift, from_hidden, from_moves, from_plan)


def _growth(transition: Array) -> float:
    """Return the e-folds by which the fastest mode grows, or 0 if none does."""
    power = transition
    for _ in range(_SQUARINGS):
        power = power.dot(power)
    if np.vdot(power, power) < 1:  # a norm bounds the eigenvalues, and costs far less
        return 0.0
    return float(np.log(max(np.abs(np.linalg.eigvals(transition)).max(), 1.0)))


def _lqr_cost(transition: Array, control: Array, weight: Array) -> Array:
    """Return the cost to go of Σ xᵀ·weight·x + |u|², by doubling the horizon (Anderson, 1978)."""
    reach, cost, identity = control @ control.T, weight, np.eye(len(weight))
    for _ in range(_DOUBLINGS):
        closed = np.linalg.inv(identity + reach.dot(cost))
        onward = closed.dot(transition)
        cost, reach, transition = (
            cost + transition.T.dot(cost).dot(onward),
            reach + transition.dot(closed).dot(reach).dot(transition.T),
            transition.dot(onward),
        )
    return (cost + cost.T) / 2 - weight
