"""The offset-free economic MPC of Vaccari, Pelagagge, Bonvin and Pannocchia (2020)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controllers._numerics.integration.rollout import Trajectory
from controllers._numerics.nlp.program import Evaluation, Program
from controllers._numerics.nlp.sqp import Solver
from controllers._optimisers.modified_problem import ModifiedProblem, Points
from controllers._optimisers.moves import Origin, reachable
from controllers._optimisers.rto import SteadyStateRTO, SteadyStateRTOSettings
from controllers._problem import Problem
from controllers._settings import check_not_negative, check_positive
from controllers._types import Array, Estimate, Modifiers, Move, Sample


@dataclass(frozen=True)
class OffsetFreeMPCSettings:
    """Tuning of `offset_free`, the offset-free economic MPC."""

    move_suppression: float = 0.3
    """The cost of a move across an input's whole range, as a share of the cost's span over the
    input box, held for one time constant. The paper has none."""

    terminal_tolerance: float = 0.001
    """How near its target each state must end, as a share of the state's span."""

    limit_penalty: float = 1000.0
    """The cost of exceeding an output limit by the output's span, in spans of the cost."""

    def __post_init__(self) -> None:
        check_not_negative("move_suppression", self.move_suppression)
        check_positive("terminal_tolerance", self.terminal_tolerance)
        check_positive("limit_penalty", self.limit_penalty)


class OffsetFreeMPC:
    """Finds the steady-state target (x̄, ū), then the cheapest way there.

    The plan is Nu free moves and then ū. It minimises the stage cost summed over the horizon,
    within the output limits at every sample, and ends at x̄. Where going straight to ū would miss
    one of these, the plan may miss it by as much, so there is always an answer.

    The paper adds Λ·(u − ū₋) to an output the instant that u moves, which lets a plan meet a limit
    with a move that in truth breaks it. Here Λ acts on ũ, the inputs lagged by the model's time
    constant, from the present ũ. The steady states are the same.
    """

    def __init__(self, problem: Problem, settings: OffsetFreeMPCSettings | None = None) -> None:
        self.settings = settings = settings or OffsetFreeMPCSettings()
        self._problem = problem
        self._target = SteadyStateRTO(problem, SteadyStateRTOSettings(settings.limit_penalty))
        self._solver = Solver()
        self._origin = Origin()
        self._lagged: Array | None = None

        self._moves = moves = problem.control_horizon + 1
        instants = np.arange(1, max(problem.prediction_horizon, moves) + 1)
        self._predict = problem.prediction(moves, instants.tolist())
        self._move_at = np.minimum(instants, moves) - 1
        self._decay = np.exp(-problem.sample_time / problem.time_constant)
        self._lag = _lag_matrix(self._decay, self._move_at)

        # The variables are the planned inputs, as shares of their ranges from the present ones.
        self._range = np.tile(problem.input_range, moves)
        size, inputs = self._range.size, problem.input_range.size
        by_move = np.diag(self._range).reshape(moves, inputs, size)
        self._input_tangents = by_move[self._move_at]
        self._lag_tangents = np.tensordot(self._lag, by_move, axes=1)
        self._differences = np.eye(size) - np.eye(size, k=-inputs)
        self._suppression = 2 * settings.move_suppression * self._differences.T @ self._differences

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        before = sample.inputs if self._lagged is None else self._lagged
        self._lagged = lagged = self._decay * before + (1 - self._decay) * sample.inputs
        if modifiers.anchor is None:
            modifiers = replace(modifiers, anchor=lagged)
        economics = ModifiedProblem(self._problem, sample, estimate, modifiers)
        origin, max_move = self._origin.unprobed(sample), sample.limits.max_move
        lower, upper = reachable(
            origin, economics.input_min, economics.input_max, max_move, self._moves
        )
        # Restrained too, or the targets cycle where the model is flatter than the plant.
        target = self._target.solve(
            sample, economics, lower[-1], upper[-1], self.settings.move_suppression
        )
        if target.failure is not None:
            return target
        lower[-1] = upper[-1] = target.inputs

        evaluate = self._evaluator(sample, economics, origin, lagged, target.inputs)
        plans = lower, upper, target.inputs.clip(lower, upper)
        lower, upper, straight = ((plan - origin).ravel() / self._range for plan in plans)
        program = self._program(evaluate, lower, upper, straight, max_move)
        point, failure = self._solver.solve(program, straight)
        if failure is not None:
            return Move(sample.inputs, failure)
        inputs = self._plan(point, origin)[0]
        self._origin.remember(inputs, modifiers)
        return Move(inputs)

    def _evaluator(
        self,
        sample: Sample,
        economics: ModifiedProblem,
        origin: Array,
        lagged: Array,
        target: Array,
    ) -> Callable[[Array], Evaluation]:
        target_state = self._problem.steady_state(
            target, sample.disturbances, sample.parameters, economics.drift, economics.state
        ).state

        def evaluate(point: Array) -> Evaluation:
            plan = self._plan(point, origin)
            path = self._predict(economics.state, plan, economics.conditions, economics.drift)
            tangents = path.output_tangents * self._range
            lagged_plan = lagged + self._lag @ (plan - lagged)
            points = economics.correct(
                Points(path.outputs, tangents, lagged_plan, self._lag_tangents)
            )
            excess, excess_jacobian = economics.excess(points)
            miss, miss_jacobian = self._terminal_miss(path, target_state)
            cost, gradient = self._summed_cost(economics, points, plan)
            restraint = self._suppression @ point
            return Evaluation(
                cost + float(restraint @ point) / 2,
                gradient + restraint,
                np.append(excess, miss),
                np.vstack([excess_jacobian, miss_jacobian]),
                self._suppression,
            )

        return evaluate

    def _program(
        self,
        evaluate: Callable[[Array], Evaluation],
        lower: Array,
        upper: Array,
        straight: Array,
        max_move: Array,
    ) -> Program:
        allowed = evaluate(straight).excess.clip(min=0)

        def relaxed(point: Array) -> Evaluation:
            evaluation = evaluate(point)
            return evaluation._replace(excess=evaluation.excess - allowed)

        largest = np.tile(max_move, self._moves) / self._range
        limited = np.isfinite(largest)
        return Program(
            relaxed,
            lower,
            upper,
            np.zeros(allowed.size, np.intp),
            self.settings.limit_penalty,
            self._differences[limited],
            -largest[limited],
            largest[limited],
        )

    def _summed_cost(
        self, economics: ModifiedProblem, points: Points, plan: Array
    ) -> tuple[float, Array]:
        """Σ ℓ(yᵢ, uᵢ), with time counted in time constants so that it stays of order one."""
        points = points._replace(inputs=plan[self._move_at], input_tangents=self._input_tangents)
        stages = (economics.cost(points, instant) for instant in range(self._move_at.size))
        costs, gradients = zip(*stages, strict=True)
        weight = self._problem.sample_time / self._problem.time_constant
        return weight * sum(costs), weight * np.sum(gradients, axis=0)

    def _terminal_miss(self, path: Trajectory, target_state: Array) -> tuple[Array, Array]:
        """±(x at the horizon's end − x̄) − tolerance, and its Jacobian."""
        kept = self._problem.differential
        scale = self._problem.state_scale[kept]
        miss = (path.states[-1] - target_state)[kept] / scale
        jacobian = path.state_tangents[-1][kept] * self._range / scale[:, None]
        excess = np.append(miss, -miss) - self.settings.terminal_tolerance
        return excess, np.vstack([jacobian, -jacobian])

    def _plan(self, point: Array, origin: Array) -> Array:
        return origin + (point * self._range).reshape(self._moves, -1)


def _lag_matrix(decay: float, move_at: NDArray[np.intp]) -> Array:
    """How much of each planned input has come through a first-order lag, at each instant."""
    moves = np.eye(move_at[-1] + 1)
    shares = [np.zeros(len(moves))]
    for move in move_at:
        shares.append(decay * shares[-1] + (1 - decay) * moves[move])
    return np.array(shares[1:])
