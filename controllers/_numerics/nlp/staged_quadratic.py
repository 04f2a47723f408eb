"""A convex quadratic program in stages, solved by HPIPM in time that is linear in their number.

minimise    Σ ½·v_kᵀ·H_k·v_k + g_kᵀ·v_k         v_k = (s_k, c_k): a stage's states and controls
subject to  s_{k+1} = F_k·v_k + f_k,   lower_k ≤ v_k ≤ upper_k,   lowest_k ≤ G_k·v_k ≤ highest_k

The first stage's bounds fix its states. Where v = 0 is the last plan, the bounds that bind are
mostly those that it rests on. So with a compiler, `active_set.c` tries that guess first.
"""

import threading
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._numerics.call import Call, SolverError, all_finite
from controllers._numerics.native import Linker, pointer
from controllers._types import Array

FAR = 1e4  # stands for no bound: CasADi's interface to HPIPM needs finite ones
_TOLERANCES = {"res_g_max": 1e-5, "res_b_max": 1e-6, "res_d_max": 1e-6, "res_m_max": 1e-6}
_ATTEMPTS = (("speed", 30, 10.0), ("robust", 100, 1e4))  # mode, iterations, first barrier weight
_FEASIBLE = 1e-4


class StagedProgram(NamedTuple):
    """Each array's first axis is the stage. `rows` are F above G, and so are their bounds."""

    hessians: Array
    gradients: Array
    rows: Array
    lowest: Array  # −f, and then G's bounds
    highest: Array
    lower: Array
    upper: Array


class _Hpipm(Call):
    """CasADi's interface reads a first guess even if none is given, and at each call overwrites
    the pointers to its results. Unless they are set again, later calls give the first answer.
    """

    def solve(self, *arguments: Array) -> tuple[Array, Array, bool]:
        """Return the solution, the constraints' multipliers, and whether it has converged."""
        for index, array in enumerate(self._results):
            self._buffer.set_res(index, array.data)
        solution, _, multipliers, _ = self(*arguments, 0.0)
        return solution, multipliers, all_finite(solution) and self._buffer.stats()["success"]


class StagedSolver:
    """`compile` is the problem's."""

    def __init__(self, compile: object) -> None:
        source = Path(__file__).with_name("active_set.c")
        self._guess = compile.load(source).solve if isinstance(compile, Linker) else None

    def solve(self, program: StagedProgram, states: int) -> tuple[Array, Array]:
        """Return each stage's v, and the cost's derivative by the states that it leads to."""
        if self._guess is not None:
            count, height, width = program.rows.shape
            found = np.empty((count, width)), np.empty((count, states))
            arrays = [np.ascontiguousarray(each, float) for each in (*program, *found)]
            guesses = self._guess(count, states, width, height, *map(pointer, arrays))
            if guesses and all_finite(*found):
                return found
        return solve_stages(program, states)


def solve_stages(program: StagedProgram, states: int) -> tuple[Array, Array]:
    """Solve as `StagedSolver` does, by HPIPM alone."""
    count, height, width = program.rows.shape
    if not all_finite(program.hessians, program.gradients, program.rows):
        raise SolverError("the derivatives along the plan are not finite")
    last = np.ones(states)
    arguments = (
        program.hessians.ravel(),
        np.append(program.gradients, 0 * last),
        np.append(program.rows, -1.0)[_layout(count, height, width, states)[1]],
        program.lowest.clip(-FAR, FAR).ravel(),
        program.highest.clip(-FAR, FAR).ravel(),
        np.append(program.lower.clip(-FAR, FAR), -FAR * last),
        np.append(program.upper.clip(-FAR, FAR), FAR * last),
    )
    for attempt in _ATTEMPTS:
        solver = _solver(count, height, width, states, attempt, threading.get_ident())
        solution, multipliers, has_converged = solver.solve(*arguments)
        if has_converged:
            break
    else:
        values = (program.rows @ solution[:-states].reshape(count, width, 1))[..., 0]
        following = np.append(solution[width:], np.zeros(width - states)).reshape(count, width)
        values[:, :states] -= following[:, :states]
        # Short of its tolerances, a point that keeps the constraints is still a good step.
        if not np.maximum(program.lowest - values, values - program.highest).max() <= _FEASIBLE:
            raise SolverError("HPIPM did not solve the plan's quadratic program")
    return solution[:-states].reshape(count, width), multipliers.reshape(count, height)[:, :states]


@lru_cache(maxsize=16)
def _layout(
    count: int, height: int, width: int, states: int
) -> tuple[ca.Sparsity, NDArray[np.intp]]:
    """Return the constraints' pattern, and where its entries are in the rows and a last −1."""
    stage, row, column = np.indices((count, height, width)).reshape(3, -1)
    following, state = np.indices((count, states)).reshape(2, -1)
    rows = np.append(stage * height + row, following * height + state)
    columns = np.append(stage * width + column, (following + 1) * width + state)
    order = np.lexsort((rows, columns))
    shape = count * height, count * width + states
    pattern = ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist())
    return pattern, order.clip(max=len(stage))


@lru_cache(maxsize=16)
def _solver(
    count: int, height: int, width: int, states: int, attempt: tuple[str, int, float], thread: int
) -> _Hpipm:
    """Each thread gets its own, since a `Call` keeps its buffers."""
    blocks = [ca.Sparsity.dense(width, width)] * count + [ca.Sparsity(states, states)]
    patterns = {"h": ca.diagcat(*blocks), "a": _layout(count, height, width, states)[0]}
    options = {
        "N": count,
        "nx": [states] * (count + 1),
        "nu": [width - states] * count + [0],
        "ng": [height - states] * count + [0],
        "hpipm": dict(zip(("mode", "iter_max", "mu0"), attempt, strict=True)) | _TOLERANCES,
        "error_on_fail": False,
    }
    return _Hpipm(ca.conic("stages", "hpipm", patterns, options), arguments=8)
