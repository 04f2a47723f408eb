"""Sequential quadratic programming for small dense programs that are solved again and again."""

from dataclasses import replace
from functools import cache

import numpy as np

from controllers._numerics.call import SolverError
from controllers._numerics.nlp.curvature import Curvature
from controllers._numerics.nlp.ipopt import solve_with_ipopt
from controllers._numerics.nlp.program import Evaluation, Program, Solution
from controllers._numerics.nlp.quadratic import Step, Subproblem
from controllers._types import Array

_MOST_ITERATIONS = 60
_MOST_EVALUATIONS = 300
_FAILED_EVALUATION = 15  # counts as so many more, since the integrator has tried everything
_REFRESH_EVERY = 8  # iterations; so many mean that the learned curvature is out of date
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-14
_BEST_RATE = 0.2


class Solver:
    """SQP with a line search, and IPOPT where that fails. Keep one for each series of programs.

    With `gauss_newton` each evaluation's `hessian` is positive definite and used as it is;
    otherwise the rest of the curvature is learned, and carried from one solve to the next.
    The iteration ends with a step that leaves no variable more than `tolerance` to go.
    """

    def __init__(self, tolerance: float = 1e-6, gauss_newton: bool = False) -> None:
        self.fallbacks = 0
        self.is_penalised = False  # SQP's last answer exceeds a soft constraint
        self._tolerance = tolerance
        self._gauss_newton = gauss_newton
        self._subproblem = cache(Subproblem)
        self._shape = (0, 0, 0, 0)
        self._curvature: Curvature | None = None
        self._multipliers: Array = np.empty(0)
        self._binding: Array = np.empty(0)

    def solve(self, program: Program, start: Array) -> Solution:
        """Find a local minimum from `start`, which must satisfy the hard rows."""
        start = start.clip(program.lower, program.upper)
        rationed = _rationed(program)
        shape = (len(start), rationed.group_count, len(program.groups), len(program.rows))
        if shape != self._shape:
            self._forget(shape)
        try:
            return Solution(self._iterate(rationed, start))
        except (SolverError, np.linalg.LinAlgError) as error:
            self._forget(shape)
            self.fallbacks, self.is_penalised = self.fallbacks + 1, False
            point, failure = solve_with_ipopt(_rationed(program), start)
            return Solution(point, failure and f"{error}, and {failure}")

    def _forget(self, shape: tuple[int, int, int, int]) -> None:
        self._shape, self._curvature = shape, None
        self._multipliers, self._binding = np.zeros(shape[2]), np.empty(0)

    def _iterate(self, program: Program, point: Array) -> Array:
        subproblem = self._subproblem(*self._shape)
        at = previous = program.evaluate(point)
        size = 0.0
        for iteration in range(1, _MOST_ITERATIONS + 1):
            if iteration % _REFRESH_EVERY == 0:
                self._curvature = None
            step = subproblem.solve(program, point, at, self._hessian(program, point, at))
            # The Hessian may be too stiff across a constraint that has just let go.
            settled = len(step.binding) >= len(self._binding)
            self._multipliers, self._binding = step.multipliers, step.binding
            self.is_penalised = bool((step.violations > self._tolerance).any())
            size, last_size = np.abs(step.change).max(), size
            # What a step leaves is estimated from how fast the steps shrink.
            rate = max(size / max(last_size, size, _ROUNDING), _BEST_RATE)
            if settled and size * rate <= self._tolerance:
                return (point + step.change).clip(program.lower, program.upper)
            # Early on, a step need only improve on the point before: full steps along a curved
            # constraint raise the merit once, and would otherwise be cut short.
            reference = previous if iteration < _REFRESH_EVERY else at
            found = self._search(program, point, at, reference, step)
            if found is None:
                return point
            if self._curvature is not None:
                self._curvature.learn(found[0] - point, at, found[1])
            previous, (point, at) = at, found
        raise SolverError(f"SQP did not converge in {_MOST_ITERATIONS} iterations")

    def _hessian(self, program: Program, point: Array, at: Evaluation) -> Array:
        if self._gauss_newton:
            return np.asarray(at.hessian)
        if self._curvature is None:
            self._curvature = Curvature(program, point, at)
        return self._curvature.convex_hessian(at, self._multipliers, self._binding)

    def _search(
        self, program: Program, point: Array, at: Evaluation, reference: Evaluation, step: Step
    ) -> tuple[Array, Evaluation] | None:
        """Backtrack along the step. None: the minimum is here, at a kink or within rounding."""
        # The lightest weights for which the step descends; the full penalty would stall it.
        weights = np.bincount(program.groups, 2 * step.multipliers).clip(max=program.penalty)

        def penalty(violations: Array) -> float:
            return float(weights @ (violations + violations**2 / 2))

        def merit(evaluation: Evaluation) -> float:
            if not weights.any():
                return evaluation.cost
            return evaluation.cost + penalty(program.violations(evaluation))

        now = merit(at)
        decrease = now - at.cost - at.gradient @ step.change - penalty(step.violations)
        if abs(decrease) <= _ROUNDING * (1 + abs(now)):
            return None
        ceiling = max(now, merit(reference))
        share, size = 1.0, np.abs(step.change).max()
        while True:
            trial = (point + share * step.change).clip(program.lower, program.upper)
            try:
                there = program.evaluate(trial)
            except SolverError:
                if share * size <= self._tolerance:
                    raise
            else:
                if merit(there) <= ceiling - _SUFFICIENT_DECREASE * share * decrease:
                    return trial, there
                if share * size <= self._tolerance:
                    return None
            share /= 3


def _rationed(program: Program) -> Program:
    """Limit the work on a hopeless program. A count, unlike a clock, keeps runs repeatable."""
    left = _MOST_EVALUATIONS + 10 * len(program.lower)

    def evaluate(point: Array) -> Evaluation:
        nonlocal left
        if left <= 0:
            raise SolverError("the solver used up its evaluations")
        left -= 1
        try:
            return program.evaluate(point)
        except SolverError:
            left -= _FAILED_EVALUATION
            raise

    return replace(program, evaluate=evaluate)
