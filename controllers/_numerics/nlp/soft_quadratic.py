"""One convex quadratic program with soft constraints, in one call."""

import threading
from functools import lru_cache

import casadi as ca
import numpy as np

from controllers._numerics.call import Call, SolverError, all_finite, within
from controllers._types import Array

_FEASIBLE = 1e-9


def solve_soft(
    hessian: Array,
    gradient: Array,
    bounds: tuple[Array, Array],
    rows: Array,
    room: Array,
    penalties: Array,
    exact: bool = True,
) -> tuple[Array, Array]:
    """Minimise gᵀv + ½·vᵀHv + Σ penalty·(s + s²/2) within `bounds`, where rows·v ≤ room + s.

    Return v and the rows' multipliers. A row with infinite `room` is left out. Unless `exact`, the
    penalty has no linear term, so a row gives way a little to any pull.
    """
    if not all_finite(hessian, gradient, rows):
        raise SolverError("the corrected model's derivatives are not finite")
    multipliers = np.zeros(len(room))
    free = np.asarray(np.linalg.solve(hessian, -gradient), float)
    step = within(free, *bounds)
    holds = rows.dot(step) <= room
    if np.count_nonzero(holds) == len(room) and not np.count_nonzero(step != free):
        return step, multipliers
    if np.isnan(room).any():
        raise SolverError("the corrected model's values are not finite")
    # Few rows ever bind, and each costs a slack, so only those that get broken are put in.
    kept = ~holds
    while True:
        step, multipliers[kept] = _solve(
            hessian, gradient, bounds, rows[kept], room[kept], penalties[kept], exact
        )
        broken = (rows.dot(step) > room + _FEASIBLE) & ~kept
        if not np.count_nonzero(broken):
            return step, multipliers
        kept |= broken


def _solve(
    hessian: Array,
    gradient: Array,
    bounds: tuple[Array, Array],
    rows: Array,
    room: Array,
    penalties: Array,
    exact: bool,
) -> tuple[Array, Array]:
    size, count = len(gradient), len(room)
    unit = penalties**-0.5  # gives each slack curvature 1, for DAQP's tolerances
    whole = size + count
    curvature, columns = np.zeros((whole, whole)), np.zeros((whole, count))
    curvature.ravel()[:: whole + 1] = 1
    curvature[:size, :size], columns[:size] = hessian, rows.T
    columns[size:].ravel()[:: count + 1] = -unit
    linear, lower, upper = np.empty((3, whole))
    linear[:size], lower[:size], upper[:size] = gradient, *bounds
    linear[size:], lower[size:], upper[size:] = exact / unit, 0.0, np.inf
    solution, _, multipliers, _ = _solver(whole, count, threading.get_ident())(
        curvature.ravel(), linear, columns.ravel(), -np.inf, room, lower, upper
    )
    if not all_finite(solution):
        raise SolverError("DAQP did not solve the quadratic program")
    return within(solution[:size], *bounds), multipliers


@lru_cache(maxsize=64)
def _solver(size: int, rows: int, thread: int) -> Call:
    """Each thread gets its own, since a `Call` keeps its buffers."""
    solver = ca.conic(
        "soft",
        "daqp",
        {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(rows, size)},
        {"error_on_fail": False, "daqp": {"primal_tol": _FEASIBLE}},
    )
    return Call(solver, arguments=7)
