"""IPOPT on a `Program`: slower than SQP, and the second opinion when SQP fails."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from controllers._numerics.call import SolverError
from controllers._numerics.nlp.program import Program, Solution
from controllers._types import Array


class _NumericFunction(ca.Callback):  # type: ignore[misc]
    """A Python function of the first of its arguments, for CasADi to call."""

    def __init__(
        self,
        name: str,
        function: Callable[[Array], Array],
        lengths: Sequence[int],
        shape: tuple[int, int],
        jacobian: "_NumericFunction | None" = None,
    ) -> None:
        super().__init__()
        self._function, self._lengths, self._shape = function, lengths, shape
        self._jacobian = jacobian
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._lengths)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._lengths[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shape)

    def eval(self, arguments: Sequence[ca.DM]) -> list[Array]:
        try:
            return [self._function(arguments[0].full().ravel())]
        except SolverError:  # IPOPT answers NaN with a shorter step
            return [np.full(self._shape, np.nan)]

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> ca.Function:
        assert self._jacobian is not None
        arguments = self._jacobian.mx_in()
        return ca.Function(name, arguments, [self._jacobian(*arguments)], inputs, outputs)


def solve_with_ipopt(program: Program, start: Array) -> Solution:
    """Solve with one slack for each group, and IPOPT's limited-memory Hessian."""

    @lru_cache(maxsize=1)
    def evaluate(point: bytes) -> tuple[Array, Array]:
        at = program.evaluate(np.frombuffer(point))
        return np.append(at.cost, at.excess), np.vstack([at.gradient, at.jacobian])

    size, count, groups = len(start), 1 + len(program.groups), program.group_count
    jacobian = _NumericFunction(
        "derivatives", lambda point: evaluate(point.tobytes())[1], [size, count], (count, size)
    )
    values = _NumericFunction(
        "values", lambda point: evaluate(point.tobytes())[0], [size], (count, 1), jacobian
    )
    point, slacks = ca.MX.sym("x", size), ca.MX.sym("s", groups)
    cost, excess = ca.vertsplit(values(point), [0, 1, count])
    membership = ca.DM(np.eye(groups)[program.groups])
    solver = ca.nlpsol(
        "fallback",
        "ipopt",
        {
            "x": ca.vertcat(point, slacks),
            "f": cost + program.penalty * ca.sum1(slacks + slacks**2 / 2),
            "g": ca.vertcat(
                excess - membership @ slacks, ca.DM(program.rows.reshape(-1, size)) @ point
            ),
        },
        {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "ipopt.print_level": 0,
            "ipopt.sb": "yes",
            "ipopt.hessian_approximation": "limited-memory",
            "ipopt.limited_memory_max_history": 30,
            "ipopt.bound_relax_factor": 0.0,
            "ipopt.tol": 1e-9,
            "ipopt.max_iter": 300,
        },
    )
    result = solver(
        x0=np.append(start, np.zeros(groups)),
        lbx=np.append(program.lower, np.zeros(groups)),
        ubx=np.append(program.upper, np.full(groups, np.inf)),
        lbg=np.append(np.full(count - 1, -np.inf), program.row_min),
        ubg=np.append(np.zeros(count - 1), program.row_max),
    )
    status = solver.stats()
    failure = None if status["success"] else f"IPOPT ended with {status['return_status']}"
    return Solution(result["x"].full().ravel()[:size], failure)
