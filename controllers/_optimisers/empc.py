"""The economic MPC of Oliveira-Silva et al. (2023)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers._numerics.integration.prediction import Prediction
from controllers._numerics.nlp.program import Evaluation, Program, Solution
from controllers._numerics.nlp.sqp import Solver
from controllers._optimisers.modified_problem import ModifiedProblem, Points
from controllers._optimisers.moves import Origin, reachable
from controllers._problem import Problem
from controllers._settings import check_names, check_not_negative, check_positive
from controllers._types import Array, Estimate, Modifiers, Move, Sample

_RESTING_ERROR = 3e-4  # of an input's range


@dataclass(frozen=True)
class EconomicMPCSettings:
    """Tuning of `empc`, the economic MPC."""

    move_suppression: float | None = None
    """The cost of a move across an input's whole range, as a share of the cost's span over the
    input box. Raise it for gentler moves. By default 0.01, or up to 1 if the horizon is short."""

    move_weights: Mapping[str, float] | None = None
    """The published weights β by input name, in units of the cost per squared unit of the input.
    An input that is left out gets its weight from `move_suppression`."""

    limits_along_horizon: bool = False
    """Hold the output limits at every sample of the horizon, and not only at its end."""

    limit_penalty: float = 1000.0
    """The cost of exceeding an output limit by the output's span, in spans of the cost."""

    def __post_init__(self) -> None:
        check_not_negative("move_suppression", self.move_suppression or 0.0)
        check_positive("limit_penalty", self.limit_penalty)
        for name, weight in (self.move_weights or {}).items():
            check_not_negative(f"move_weights.{name}", weight)


class EconomicMPC:
    """Nu moves and then a hold, to minimise the modified cost at the horizon's end + Σ ΔuᵀβΔu.

    The variables are the planned inputs, as shares of their ranges from the present ones. The
    states are eliminated by integration, so the program's size does not depend on the horizon.
    """

    def __init__(self, problem: Problem, settings: EconomicMPCSettings | None = None) -> None:
        settings = settings or EconomicMPCSettings()
        self.solver = Solver(tolerance=1e-5)
        self.plan: Array | None = None  # the last answer, with a row for each move
        self._problem = problem
        self._origin = Origin()

        moves, horizon = problem.control_horizon, problem.prediction_horizon
        instants = np.arange(1 if settings.limits_along_horizon else horizon, horizon + 1)
        self._predict = problem.prediction(moves, instants.tolist())
        suppression = settings.move_suppression
        if suppression is None:
            suppression = _least_suppression(problem, self._predict)
        self.move_weights = weights = _move_weights(
            problem, suppression, settings.move_weights or {}
        )
        # The derived weights stay out, so that a saved study still follows `move_suppression`.
        self.settings = replace(settings, move_suppression=suppression)
        self._move_at = np.minimum(instants, moves) - 1
        self._unevenness: Array = np.zeros((moves, len(weights)))
        self._range = np.tile(problem.input_range, moves)
        by_move = np.diag(self._range).reshape(moves, len(weights), -1)
        self._input_tangents = by_move[self._move_at]
        self._differences = np.eye(self._range.size) - np.eye(self._range.size, k=-len(weights))
        scaled = np.tile(weights, moves) * self._range**2 / problem.cost_scale
        self._suppression = 2 * self._differences.T @ np.diag(scaled) @ self._differences

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        origin = self._origin.unprobed(sample)
        economics = ModifiedProblem(self._problem, sample, estimate, modifiers)
        point, failure = self._solve(economics, origin, sample.limits.max_move)
        if failure is not None:
            self.plan, self._unevenness = None, np.zeros_like(self._unevenness)
            return Move(sample.inputs, failure)
        self.plan = self._plan(point, origin)
        moves = ((self._differences @ point) * self._range).reshape(self.plan.shape)
        self._unevenness = moves - (self.plan[-1] - origin) / len(moves)
        self._origin.remember(self.plan[0], modifiers)
        return Move(self.plan[0].copy())

    def _solve(self, economics: ModifiedProblem, origin: Array, max_move: Array) -> Solution:
        program = self._program(self._predict, economics, origin, max_move)
        start = self._warm_start(economics, origin, max_move)
        solution = self.solver.solve(program, start)
        if solution.failure is not None and start.any():
            # From the new estimate, the last plan may lead to where the model runs away.
            solution = self.solver.solve(program, np.zeros_like(start))
        if self.solver.is_penalised and not self.settings.limits_along_horizon:
            # The penalty magnifies the integration error too.
            program = self._program(self._predict_finely, economics, origin, max_move)
            solution = self.solver.solve(program, solution.point)
        return solution

    @cached_property
    def _predict_finely(self) -> Prediction:
        problem = self._problem
        return problem.prediction(problem.control_horizon, [problem.prediction_horizon], fineness=3)

    def _program(
        self, predict: Prediction, economics: ModifiedProblem, origin: Array, max_move: Array
    ) -> Program:
        def evaluate(point: Array) -> Evaluation:
            plan = self._plan(point, origin)
            path = predict(economics.state, plan, economics.conditions, economics.drift)
            tangents = path.output_tangents * self._range
            points = economics.correct(
                Points(path.outputs, tangents, plan[self._move_at], self._input_tangents)
            )
            cost, gradient = economics.cost(points)
            restraint = self._suppression @ point
            return Evaluation(
                cost + restraint @ point / 2,
                gradient + restraint,
                *economics.excess(points),
                self._suppression + economics.modifier_hessian(points),
            )

        moves = self._problem.control_horizon
        lower, upper = reachable(origin, economics.input_min, economics.input_max, max_move, moves)
        # The bounds already limit the first move.
        largest = np.concatenate([np.full_like(max_move, np.inf), *[max_move] * (moves - 1)])
        limited = np.isfinite(largest)
        largest = (largest / self._range)[limited]
        # The end of the horizon has its own groups, so that an excess which cannot be avoided on
        # the way does not excuse one there.
        limits = np.arange(len(economics.limited))
        groups = np.concatenate([*[limits + len(limits)] * (len(self._move_at) - 1), limits])
        return Program(
            evaluate,
            (lower - origin).ravel() / self._range,
            (upper - origin).ravel() / self._range,
            groups,
            self.settings.limit_penalty,
            self._differences[limited],
            -largest,
            largest,
        )

    def _warm_start(self, economics: ModifiedProblem, origin: Array, max_move: Array) -> Array:
        """Go to the last plan's end in equal moves, and stray from them as the last plan did."""
        target = origin if self.plan is None else self.plan[-1]
        distance = target.clip(economics.input_min, economics.input_max) - origin
        moves = (distance / len(self._unevenness) + self._unevenness).clip(-max_move, max_move)
        start: Array = moves.cumsum(axis=0).ravel() / self._range
        return start

    def _plan(self, point: Array, origin: Array) -> Array:
        return origin + (point * self._range).reshape(-1, len(origin))


def _least_suppression(problem: Problem, predict: Prediction) -> float:
    """Return the suppression that keeps the plan from playing with its own transient.

    What the early moves leave at the horizon's end rewards a plan that swings, and the loop then
    rests beside the optimum by about that effect over the suppression.
    """
    inputs, conditions = (
        problem.nominal_inputs,
        (problem.start_disturbances, problem.start_parameters),
    )
    plan, state = np.tile(inputs, (problem.control_horizon, 1)), problem.nominal_state
    path = predict(state, plan, np.concatenate(conditions), np.zeros_like(state))
    by_move = path.output_tangents[-1].reshape(-1, *plan.shape) * problem.input_range
    early = np.abs(by_move[:, :-1]).max(axis=(1, 2), initial=0.0)
    _, by_output, _ = problem.cost_terms(path.outputs[-1], inputs, *conditions)
    effect = np.abs(by_output) @ early / problem.cost_scale
    return float(f"{np.clip(effect / _RESTING_ERROR, 0.01, 1.0):.2g}")


def _move_weights(problem: Problem, suppression: float, given: Mapping[str, float]) -> list[float]:
    names = [entry.name for entry in problem.model.inputs]
    check_names("move_weights", given, "input", names)
    derived = suppression * problem.cost_scale / problem.input_range**2
    return [given.get(name, weight) for name, weight in zip(names, derived.tolist(), strict=True)]
