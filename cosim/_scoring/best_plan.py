"""The best that a plant's equations allow over a stretch of a run, with all of it known ahead.

Radau collocation has an element for each row, and IPOPT starts from what the run did. The inputs
change at the samples, as the controller's do.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._internal import RADAU, Array
from cosim._scoring.optimum import NoOptimumError
from cosim._scoring.plant_equations import PlantEquations
from cosim._scoring.smoothing import rounded

MAX_UNKNOWNS = 200_000
# On an excess of a variable's range, for one row, beside a row's range of the objective.
_LIMIT_PENALTY, _SETPOINT_PENALTY = 1e3, 1e4
_END_PENALTY, _END_BAND = 5e2, 1e-3  # the same for ending elsewhere than the run, beyond a band
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 200, "mu_strategy": "adaptive"}


class Stretch(NamedTuple):
    """One row for each step of the run. The last only ends the stretch."""

    time: Array
    unknowns: Array  # v
    inputs: Array
    conditions: Array  # c
    outputs: Array  # NaN where the true value is not known
    objective: Array
    move: NDArray[np.intp]  # counts the samples
    input_min: Array
    input_max: Array
    max_move: Array
    output_min: Array
    output_max: Array


class BestPlan(NamedTuple):
    """At each row but the last, as a run would have recorded them."""

    inputs: Array
    outputs: Array
    objective: Array


def find_best_plan(equations: PlantEquations, run: Stretch, sign: float) -> BestPlan:
    """Return the best way from the run's first state to its last, so both leave the same stores."""
    if 4 * run.unknowns.size > MAX_UNKNOWNS:
        raise NoOptimumError(
            f"the best plan would have more than {MAX_UNKNOWNS:,} unknowns. Lengthen `step`."
        )
    if smooth := rounded(equations.function, 2, run.unknowns, run.inputs, run.conditions):
        with suppress(NoOptimumError):  # a rounded guard may let a root's argument below 0
            return _optimise(smooth, equations.is_state, run, sign)
    return _optimise(equations.function, equations.is_state, run, sign)


def _optimise(
    plant: ca.Function, is_state: NDArray[np.bool_], run: Stretch, sign: float
) -> BestPlan:
    count, size = len(run.time) - 1, len(is_state)
    states = np.flatnonzero(is_state).tolist()
    origin, scale = run.unknowns.mean(axis=0), _spans(run.unknowns)
    low = run.input_min.min(axis=0)
    span = run.input_max.max(axis=0) - low
    is_limited = (np.isfinite(run.output_min) | np.isfinite(run.output_max)).any(axis=0)
    limited = np.flatnonzero(is_limited & np.isfinite(run.outputs[0])).tolist()
    sizes, worth = _spans(run.outputs)[limited], _spans(run.objective[:, None])[0]
    move = run.move[:-1] - run.move[0]
    firsts = np.flatnonzero(np.diff(move, prepend=-1))

    element = _element(plant, is_state, (origin, scale), (low, span), run)
    points, moves = ca.MX.sym("v", 4 * size, count), ca.MX.sym("u", len(low), len(firsts))
    excess, missed = ca.MX.sym("s", len(limited), count), ca.MX.sym("e", len(states))
    scaled = (run.unknowns - origin) / scale
    starts = ca.horzcat(scaled[0], points[3 * size :, :-1])
    given = run.conditions[:-1].T, np.diff(run.time)[None]
    residuals, mean, objective, first, last = element.map(count)(
        points, starts, moves[:, move.tolist()], *given
    )

    lowest, highest = (side[:-1, limited].T / sizes[:, None] for side in run[-2:])
    is_setpoint = lowest == highest
    cost = -sign * ca.sum2(mean) / worth + _END_PENALTY * ca.sum1(missed)
    cost += ca.sum(_LIMIT_PENALTY * ca.DM(~is_setpoint * 1.0) * excess)
    cost += ca.sum(_SETPOINT_PENALTY * ca.DM(is_setpoint * 1.0) * excess**2)
    end = points[3 * size :, -1][states] - scaled[-1, states]
    reach = (run.max_move[firsts[1:]] / span).T
    constraints: list[tuple[Any, Any, Any]] = [
        (residuals, 0, 0),
        (end - missed, -np.inf, _END_BAND),
        (end + missed, -_END_BAND, np.inf),
        (ca.diff(moves, 1, 1), -reach, reach),
    ]
    for outputs in (first, last) if limited else ():
        values = outputs[limited, :] / ca.repmat(ca.DM(sizes), 1, count)
        # Where a setpoint steps, no output that is a state can be on both sides of the step.
        counts = ~is_setpoint | (outputs is first)
        constraints.append((values - excess, -np.inf, np.where(counts, highest, np.inf)))
        constraints.append((values + excess, np.where(counts, lowest, -np.inf), np.inf))
    bounds = [((side[firsts] - low) / span).T for side in (run.input_min, run.input_max)]
    variables: list[tuple[Any, Any, Any]] = [
        (points, -np.inf, np.inf),
        (moves, *bounds),
        (excess, 0, np.inf),
        (missed, 0, np.inf),
    ]
    shares = np.append(0, RADAU.sum(axis=1))[:, None, None]
    guess = (scaled[:-1] + shares * np.diff(scaled, axis=0)).transpose(1, 0, 2)
    guess = np.append(guess, (run.inputs[firsts] - low) / span)
    solution, unknowns = _solve(cost, variables, constraints, guess)
    found = ca.Function("plan", [unknowns], [moves[:, move.tolist()], first, objective])(solution)
    inputs, outputs, objective = (each.full().T for each in found)
    return BestPlan(low + span * inputs, outputs, objective[:, 0])


def _element(
    plant: ca.Function,
    is_state: NDArray[np.bool_],
    units: tuple[Array, Array],
    box: tuple[Array, Array],
    run: Stretch,
) -> ca.Function:
    """One step: its residuals, its mean objective, and the objective and outputs at its ends.

    Its points are the start, under the new inputs and conditions, and Radau's three.
    """
    (origin, scale), size = units, len(is_state)
    points, before = ca.SX.sym("v", size, 4), ca.SX.sym("v0", size)
    moved, length = ca.SX.sym("u", len(box[0])), ca.SX.sym("h")
    conditions = plant.sx_in(2)
    results = []
    for index, share in enumerate([0.0, *RADAU.sum(axis=1)]):
        later = ca.vertcat(conditions[0] + share * length, conditions[1:, 0])
        point = origin + scale * points[:, index], box[0] + box[1] * moved, later
        results.append(plant(*point))
    rates, objectives, outputs = (ca.horzcat(*each) for each in zip(*results, strict=True))

    slopes = ca.Function(
        "slopes", [points, moved, conditions, length], [ca.jacobian(rates[:, 0], points)]
    )
    at = np.tile(((run.unknowns[0] - origin) / scale)[:, None], 4), 0.5, run.conditions[0], 0
    reach = np.nan_to_num(np.abs(slopes(*at).full()).sum(axis=1), posinf=0)
    changes = ca.horzcat(ca.SX.zeros(size), length * rates[:, 1:] @ RADAU.T)
    residuals = [
        points[row, :] - before[row] - changes[row, :] / scale[row]
        if is_state[row]
        else rates[row, :] / (reach[row] or 1.0)
        for row in range(size)
    ]
    return ca.Function(
        "element",
        [ca.vec(points), before, moved, conditions, length],
        [
            ca.densify(ca.vec(ca.vertcat(ca.SX(0, 4), *residuals))),
            objectives[1:] @ RADAU[-1],
            objectives[0],
            outputs[:, 0],
            outputs[:, -1],
        ],
    )


def _solve(
    cost: ca.MX,
    variables: list[tuple[Any, Any, Any]],
    constraints: list[tuple[Any, Any, Any]],
    guess: Array,
) -> tuple[ca.DM, ca.MX]:
    """Each entry is a matrix with its two bounds. `guess` is for the first of the variables."""

    def stacked(entries: list[tuple[Any, Any, Any]]) -> tuple[ca.MX, Array, Array]:
        lower, upper = (
            np.concatenate([np.broadcast_to(e[side], e[0].shape).ravel("F") for e in entries])
            for side in (1, 2)
        )
        return ca.veccat(*(entry[0] for entry in entries)), lower, upper

    x, lbx, ubx = stacked(variables)
    g, lbg, ubg = stacked(constraints)
    used = np.flatnonzero(np.isfinite(lbg) | np.isfinite(ubg))
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    program = {"x": x, "f": cost, "g": g[used.tolist()]}
    solver = ca.nlpsol("hindsight", "ipopt", program, quiet | {"ipopt": _IPOPT})
    start = np.pad(guess, (0, len(lbx) - len(guess)))
    solution = solver(x0=start, lbx=lbx, ubx=ubx, lbg=lbg[used], ubg=ubg[used])["x"]
    if not (stats := solver.stats())["success"]:
        raise NoOptimumError(f"IPOPT did not find the best plan: {stats['return_status']}.")
    return solution, x


def _spans(rows: Array) -> Array:
    """Return how far each column ranges, or a share of its size if it hardly does."""
    rows = np.nan_to_num(rows)
    spans = np.maximum(np.ptp(rows, axis=0), 0.02 * np.abs(rows).max(axis=0))
    return np.where(spans > 1e-12, spans, 1.0)
