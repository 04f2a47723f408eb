"""The quadratic subproblem of SQP, solved by DAQP's dual active-set method."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._numerics.call import SolverError
from controllers._numerics.nlp.program import Evaluation, Program
from controllers._types import Array

_FEASIBLE = 1e-10


class Step(NamedTuple):
    """The solution of one subproblem."""

    change: Array
    violations: Array  # that the linearised constraints predict after the change
    multipliers: Array  # of the soft constraints
    binding: Array  # the gradients of the constraints that the change rests against, one a row


class Subproblem:
    """Serves every program with these numbers of variables, groups and constraints."""

    def __init__(self, variables: int, groups: int, soft: int, hard: int) -> None:
        self._variables, self._soft = variables, soft
        size, constraints = variables + groups, soft + hard
        solver = ca.conic(
            "subproblem",
            "daqp",
            {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(constraints, size)},
            {"error_on_fail": False, "daqp": {"primal_tol": _FEASIBLE}},
        )
        self._buffer, self._run = solver.buffer()
        self._hessian, self._gradient = np.zeros((size, size)), np.zeros(size)
        # CasADi reads a matrix by columns, so this is the transpose of the constraints' rows.
        self._columns = np.zeros((size, constraints))
        self._lower, self._upper = np.zeros(size), np.full(size, np.inf)
        self._row_min, self._row_max = np.full(constraints, -np.inf), np.zeros(constraints)
        self._solution, self._multipliers = np.zeros(size), np.zeros(size + constraints)
        self._normals = np.eye(variables + constraints, variables)
        arguments = {
            "h": self._hessian,
            "g": self._gradient,
            "a": self._columns,
            "lbx": self._lower,
            "ubx": self._upper,
            "lba": self._row_min,
            "uba": self._row_max,
        }
        results = {
            "x": self._solution,
            "lam_x": self._multipliers[:size],
            "lam_a": self._multipliers[size:],
        }
        for name, array in arguments.items():
            self._buffer.set_arg(solver.index_in(name), array.ravel().data)
        for name, array in results.items():
            self._buffer.set_res(solver.index_out(name), array.data)
        self._not_slack = np.r_[:variables, size : size + constraints]
        self._constrained = False
        self._free_step = Step(np.zeros(variables), np.zeros(groups), np.zeros(soft), np.empty(0))

    def solve(self, program: Program, point: Array, at: Evaluation, hessian: Array) -> Step:
        """Minimise the quadratic model at `point`. `hessian` must be positive definite."""
        if not self._constrained:
            # Usually nothing binds, and Newton's step is the answer.
            change = np.asarray(np.linalg.solve(hessian, -at.gradient), float)
            if _is_feasible(program, point + change, at.excess + at.jacobian @ change):
                return self._free_step._replace(change=change)
        step = self._solve_constrained(program, point, at, hessian)
        self._constrained = bool(self._multipliers[self._not_slack].any())
        return step

    def _solve_constrained(
        self, program: Program, point: Array, at: Evaluation, hessian: Array
    ) -> Step:
        variables, soft = self._variables, self._soft
        self._hessian[:variables, :variables] = hessian
        self._gradient[:variables] = at.gradient
        self._lower[:variables] = program.lower - point
        self._upper[:variables] = program.upper - point
        if soft:
            # A slack is measured in units that give it curvature 1, for DAQP's tolerances.
            unit = program.penalty**-0.5
            np.fill_diagonal(self._hessian[variables:, variables:], 1.0)
            self._gradient[variables:] = 1 / unit
            self._columns[:variables, :soft] = at.jacobian.T
            self._columns[variables:] = 0.0
            self._columns[variables + program.groups, np.arange(soft)] = -unit
            self._row_max[:soft] = -at.excess
        if program.rows.size:
            self._columns[:variables, soft:] = program.rows.T
            self._row_min[soft:] = program.row_min - program.rows @ point
            self._row_max[soft:] = program.row_max - program.rows @ point
        self._run()
        status = self._buffer.stats()
        if self._buffer.ret() or not status["success"] or not np.isfinite(self._solution).all():
            raise SolverError(f"DAQP ended with status {status.get('return_status')}")

        violations = self._solution[variables:] * program.penalty**-0.5
        multipliers = self._multipliers[self._not_slack]
        binds = multipliers != 0
        binds[variables : variables + soft] &= violations[program.groups] <= _FEASIBLE
        self._normals[variables:] = self._columns[:variables].T
        return Step(
            self._solution[:variables].copy(),
            violations,
            multipliers[variables : variables + soft],
            self._normals[binds],
        )


def _is_feasible(program: Program, point: Array, excess: Array) -> bool:
    if not ((program.lower <= point) & (point <= program.upper)).all() or (excess > 0).any():
        return False
    if not program.rows.size:
        return True
    values = program.rows @ point
    return bool(((program.row_min <= values) & (values <= program.row_max)).all())
