"""The adaptive method's optimiser: an MPC that takes the corrected model to its target.

    minimise   Σ Δ_k·(|y_k − y*|² + |u_k − u*|²) + Σ |u_k − u_{k−1}|²/Δ_k + an LQR's cost at the end
               + the distance of each output from a limit that it should ride, by that limit's price
    subject to the input and move limits, and softly the output limits at once and after each step

It takes one Gauss-Newton step of multiple shooting a sample, from the last plan. So every
prediction starts near the path that is wanted, also where the plant is unstable.
"""

from functools import lru_cache

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.horizon import STEPS, Grid, Path, make_grid, predict
from controllers._adaptive.control.soft_limits import output_limits, stack_limits
from controllers._adaptive.control.target import Target
from controllers._adaptive.settings import AdaptiveSettings
from controllers._numerics.call import within
from controllers._numerics.nlp.soft_quadratic import solve_soft
from controllers._problem import Problem, SolverError
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Modifiers, Move, Sample

_DASH = 0.5  # of the trust radius
_UNBOUNDED = 1 << 20  # samples: the longest step of a stable model
_REVIEW = 4  # samples between two LQRs for a stable model
_DOUBLINGS = 4  # the LQR looks 2⁴ of the last steps ahead
_MOST_GROWTH = 3.0  # e-folds in one step
_SQUARINGS = 6  # a stable model forgets its start within 2⁶ samples, as a rule
_UNSHOWN = 1e-4  # the weight of a state that no output shows


class AdaptiveMPC(Saveable):
    """`plan` has the inputs of each step, in the frame's units."""

    SAVED = ("plan", "_states", "_longest", "_shows", "_final", "_wait")

    def __init__(self, problem: Problem, settings: AdaptiveSettings | None = None) -> None:
        self.settings = settings or AdaptiveSettings()
        self.plan: Array = np.empty(0)
        self._states: Array = np.empty(0)
        self._longest = _UNBOUNDED  # samples in one step
        self._shows: Array = np.empty(0)  # dy/dx at the end
        self._final: Array = np.empty(0)  # the LQR's cost
        self._wait = 0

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
        frame, grid = belief.model.frame, make_grid(belief.model.frame.pace, self._longest)
        applied = frame.scale_inputs(sample.inputs) - belief.command_offset
        if self.plan.size:
            plan, starts = grid.shift_plan.dot(self.plan), grid.shift.dot(self._states)
        else:
            plan, starts = np.tile(applied, (STEPS, 1)), np.tile(belief.state, (STEPS, 1))
            self._wait = 0
        starts[0] = belief.state
        path = predict(belief, grid, starts, plan)
        self._review(belief, path, 1 - target.blend.weight)
        moves = grid.differences.dot(plan)
        moves[0] -= applied

        reach = target.limits.max_move * grid.samples[:, None]
        farthest, inputs = reach.cumsum(axis=0), belief.model.by_input
        down, up = applied - farthest, applied + farthest
        if target.limits.limited.size and self._longest == _UNBOUNDED:
            # Only an unstable plant is worth a dash far beyond the target, on the model's word.
            down = np.maximum(down, np.minimum(applied, target.inputs) - _DASH * target.radius)
            up = np.minimum(up, np.maximum(applied, target.inputs) + _DASH * target.radius)
        lower, upper = (
            (within(side[inputs] - belief.command_offset, down, up) - plan).ravel()
            for side in target.limits.box
        )
        hessian, gradient = self._cost(belief, target, grid, path, moves)
        outputs = output_limits(belief, target, grid, path) if target.limits.limited.size else None
        if outputs is not None:
            hessian += outputs.riding[:-1, :-1]
            gradient += outputs.riding[:-1, -1]
        rows = stack_limits(outputs, reach, moves)
        change, _ = solve_soft(hessian, gradient, (lower, upper), *rows, exact=False)
        self.plan = plan + change.reshape(plan.shape)
        states = path.states[..., :-1].dot(change) + path.states[..., -1]
        states = within(states, belief.state - 1, belief.state + 1)
        self._states = np.concatenate([belief.state[None], frame.within_bounds(states)])

    def _review(self, belief: Belief, path: Path, credit: float) -> None:
        """Renew the longest step and, now and then, the weights of a miss.

        `credit` is the model's share in the slopes.
        """
        model, step = belief.model, path.step
        # A step over which an unstable mode grows much would hide it from the limits.
        longest, growth = self._longest, _growth(step.state_slopes[0, :, model.by_state])
        self._longest = (
            1 << int(np.log2(_MOST_GROWTH / growth).clip(0, 20)) if growth else _UNBOUNDED
        )
        self._wait -= 1
        if self._wait >= 0 and longest == self._longest and not growth:
            return
        # A made-up state is not worth a larger move, nor is that of a model which is outweighed.
        self._shows = step.output_slopes[-1, :, model.by_state] * (
            credit * (not model.open.is_blank)
        )
        seen = self._shows.T.dot(self._shows) + _UNSHOWN * np.eye(model.states)
        slopes = step.state_slopes[-1]
        control = slopes[:, model.states :].dot(path.drives[-1, :, -model.inputs :])
        self._final = _lqr_cost(slopes[:, model.by_state], control, seen)
        self._wait = _REVIEW - 1

    def _cost(
        self, belief: Belief, target: Target, grid: Grid, path: Path, moves: Array
    ) -> tuple[Array, Array]:
        """Return the Hessian and the gradient by the change of the plan."""
        misses = path.states.copy()
        misses[..., -1] -= target.state
        shown = ((self._shows @ misses) * grid.roots).reshape(-1, misses.shape[2])
        cost = shown.T.dot(shown) + misses[-1].T.dot(grid.weights[-1] * self._final).dot(misses[-1])
        suppression = self.settings.move_suppression
        by_plan = grid.weights * (path.plan - target.inputs)
        by_plan += suppression * grid.differences.T.dot(moves / grid.weights)
        own = _input_curvature(
            belief.model.frame.pace, grid.longest, len(target.inputs), suppression
        )
        return cost[:-1, :-1] + own, cost[:-1, -1] + by_plan.ravel()


@lru_cache(maxsize=16)
def _input_curvature(pace: float, longest: int, inputs: int, suppression: float) -> Array:
    grid = make_grid(pace, longest)
    by_move = suppression * grid.differences.T @ (grid.differences / grid.weights)
    return np.asarray(np.kron(np.diag(grid.weights[:, 0]) + by_move, np.eye(inputs)), float)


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
