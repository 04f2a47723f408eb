"""Real-time optimisation: the modified steady-state problem alone."""

from dataclasses import dataclass

import numpy as np

from controllers._numerics.nlp.program import Evaluation, Program
from controllers._numerics.nlp.sqp import Solver
from controllers._optimisers.modified_problem import ModifiedProblem, Points
from controllers._problem import Problem
from controllers._settings import check_positive
from controllers._types import Array, Estimate, Modifiers, Move, Sample

_TOLERANCE = 1e-6  # of each input's range


@dataclass(frozen=True)
class SteadyStateRTOSettings:
    """Tuning of `rto`, the steady-state optimiser."""

    limit_penalty: float = 1000.0
    """The cost of exceeding an output limit by the output's span, in spans of the cost."""

    def __post_init__(self) -> None:
        check_positive("limit_penalty", self.limit_penalty)


class SteadyStateRTO:
    """Minimises the modified steady-state cost, within the modified limits.

    It is solved at every sample, so the inputs rest for as long as the modifiers do, yet answer a
    measured disturbance, a price or a limit at once. The controller ramps them at the move limits.
    """

    def __init__(self, problem: Problem, settings: SteadyStateRTOSettings | None = None) -> None:
        self.settings = settings or SteadyStateRTOSettings()
        self._problem = problem
        self._solver = Solver(_TOLERANCE)

    def step(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        economics = ModifiedProblem(self._problem, sample, estimate, modifiers)
        return self.solve(sample, economics, economics.input_min, economics.input_max)

    def solve(
        self,
        sample: Sample,
        economics: ModifiedProblem,
        lowest: Array,
        highest: Array,
        move_suppression: float = 0.0,
    ) -> Move:
        """Return the best steady-state inputs between `lowest` and `highest`.

        The scaled square of their distance from the present inputs costs `move_suppression`.
        """
        problem, span = self._problem, self._problem.input_range
        conditions = sample.disturbances, sample.parameters

        def evaluate(change: Array) -> Evaluation:
            inputs = sample.inputs + change * span
            steady = problem.steady_state(inputs, *conditions, economics.drift, economics.state)
            point = steady.outputs, steady.gain * span, inputs, np.diag(span)
            corrected = economics.correct(Points(*(values[None] for values in point)))
            cost, gradient = economics.cost(corrected)
            return Evaluation(
                cost + move_suppression * float(change @ change),
                gradient + 2 * move_suppression * change,
                *economics.excess(corrected),
            )

        program = Program(
            evaluate,
            lower=(lowest - sample.inputs) / span,
            upper=(highest - sample.inputs) / span,
            groups=np.arange(economics.limited.size),
            penalty=self.settings.limit_penalty,
        )
        change, failure = self._solver.solve(program, np.zeros_like(span))
        if failure is not None or np.abs(change).max() <= _TOLERANCE:
            return Move(sample.inputs, failure)
        return Move(sample.inputs + change * span)
