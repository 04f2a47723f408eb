"""The offset-free economic MPC of Vaccari, Pelagagge, Bonvin and Pannocchia (2020)."""

from dataclasses import dataclass

import numpy as np

from controllers._numerics.program import Evaluation, Program
from controllers._numerics.rollout import Trajectory
from controllers._numerics.sqp import Solver
from controllers._optimisers.economics import Economics, Points
from controllers._optimisers.moves import Origin, reachable
from controllers._optimisers.rto import SteadyStateRTO, SteadyStateRTOSettings
from controllers._problem import Problem
from controllers._protocols import Array, Estimate, Modifiers, Move, Sample
from controllers._settings import check_not_negative, check_positive


@dataclass(frozen=True)
class OffsetFreeMPCSettings:
    """Tuning of the offset-free economic MPC."""

    move_suppression: float = 0.1
    """The cost of a move across an input's whole range, as a share of the cost's span over the
    input box, held for one time constant. The paper has none."""

    terminal_tolerance: float = 0.01
    """How near its target each state must end, as a share of the state's span."""

    limit_penalty: float = 1000.0
    """The cost of exceeding an output limit, or that tolerance, by a span, in spans of the cost."""

    def __post_init__(self) -> None:
        check_not_negative("move_suppression", self.move_suppression)
        check_positive("terminal_tolerance", self.terminal_tolerance)
        check_positive("limit_penalty", self.limit_penalty)


class OffsetFreeMPC:
    """Finds the steady-state target (x̄, ū), then the cheapest way there.

    The plan is Nu free moves and then ū. It minimises the stage cost summed over the horizon,
    within the output limits at every sample, and ends at x̄.
    """

    def __init__(self, problem: Problem, settings: OffsetFreeMPCSettings | None = None) -> None:
        self.settings = settings = settings or OffsetFreeMPCSettings()
        self._problem = problem
        self._target = SteadyStateRTO(problem, SteadyStateRTOSettings(settings.limit_penalty))
        self._solver = Solver()
        self._origin = Origin()

        self._moves = moves = problem.control_horizon + 1
        instants = np.arange(1, max(problem.prediction_horizon, moves) + 1)
        self._predict = problem.prediction(moves, instants.tolist())
        self._move_at = np.minimum(instants, moves) - 1
        self._range = np.tile(problem.input_range, moves)
        size, inputs = self._range.size, problem.input_range.size
        self._input_tangents = np.diag(self._range).reshape(moves, inputs, size)[self._move_at]
        self._differences = np.eye(size) - np.eye(size, k=-inputs)
        self._suppression = 2 * settings.move_suppression * self._differences.T @ self._differences

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        economics = Economics(self._problem, sample, estimate, modifiers)
        origin, max_move = self._origin.unprobed(sample), sample.limits.max_move
        lower, upper = reachable(
            origin, economics.input_min, economics.input_max, max_move, self._moves
        )
        target = self._target.solve(sample, economics, lower[-1], upper[-1])
        if target.failure is not None:
            return target
        lower[-1] = upper[-1] = target.inputs
        program = self._program(sample, economics, origin, lower, upper)
        ramp = np.linspace(origin, target.inputs, self._moves + 1)[1:]
        point, failure = self._solver.solve(program, (ramp - origin).ravel() / self._range)
        if failure is not None:
            return Move(sample.inputs, failure)
        inputs = self._plan(point, origin)[0]
        self._origin.remember(inputs, modifiers)
        return Move(inputs)

    def _program(
        self, sample: Sample, economics: Economics, origin: Array, lower: Array, upper: Array
    ) -> Program:
        """The variables are the planned inputs, as shares of their ranges from `origin`."""
        problem = self._problem
        target_state = problem.steady_state(
            lower[-1], sample.disturbances, sample.parameters, economics.drift, economics.state
        ).state

        def evaluate(point: Array) -> Evaluation:
            plan = self._plan(point, origin)
            path = self._predict(economics.state, plan, economics.conditions, economics.drift)
            tangents = path.output_tangents * self._range
            points = economics.correct(
                Points(path.outputs, tangents, plan[self._move_at], self._input_tangents)
            )
            cost, gradient = self._summed_cost(economics, points)
            restraint = self._suppression @ point
            excess, excess_jacobian = economics.excess(points)
            miss, miss_jacobian = self._terminal_miss(path, target_state)
            return Evaluation(
                cost + restraint @ point / 2,
                gradient + restraint,
                np.append(excess, miss),
                np.vstack([excess_jacobian, miss_jacobian]),
                self._suppression,
            )

        limits = economics.limited.size
        groups = np.append(
            np.tile(np.arange(limits), self._move_at.size),
            np.full(2 * problem.differential.sum(), limits),
        )
        largest = np.tile(sample.limits.max_move, self._moves) / self._range
        limited = np.isfinite(largest)
        return Program(
            evaluate,
            (lower - origin).ravel() / self._range,
            (upper - origin).ravel() / self._range,
            groups,
            self.settings.limit_penalty,
            self._differences[limited],
            -largest[limited],
            largest[limited],
        )

    def _summed_cost(self, economics: Economics, points: Points) -> tuple[float, Array]:
        """Σ ℓ(yᵢ, uᵢ), with time counted in time constants so that it stays of order one."""
        weight = self._problem.sample_time / self._problem.time_constant
        stages = (economics.cost(points, instant) for instant in range(self._move_at.size))
        costs, gradients = zip(*stages, strict=True)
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
