"""The best steady state within the limits, by a search of the input box and SciPy's SLSQP."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers import Limits
from controllers._internal import Array
from cosim._scoring.steady_plant import SteadyPoint

SteadyMap = Callable[[Array], SteadyPoint | None]

_POINTS_PER_INPUT = 16
_STARTS = 4
_FAILURES_BEFORE_GIVING_UP = 3
_FEASIBLE = 1e-6  # of a limit's scale
_RESOLUTION = 1e-10  # of the objective's spread over the input box
_UNREACHABLE = 1e3  # scaled loss where the plant has no steady state
_CONTOUR_POINTS = 17


class NoOptimumError(Exception):
    """There is no optimum, or none that can be trusted. The message says why."""


class Optimum(NamedTuple):
    inputs: Array
    objective: float
    outputs: Array


def find_optimum(steady: SteadyMap, limits: Limits, sign: float) -> Optimum:
    """Maximise sign·objective. A limit on an output that `steady` lacks is left out."""
    from scipy.optimize import minimize

    low, span = limits.input_min, limits.input_max - limits.input_min

    @functools.cache
    def at(*scaled: float) -> SteadyPoint | None:
        point = steady(low + span * np.array(scaled))
        return point if point is not None and np.isfinite(point.objective) else None

    survey = _survey(at, len(low))
    spread = np.ptp([point.objective for point in survey.values()]) or 1.0
    outputs = np.array([point.outputs for point in survey.values()])
    scale = np.tile(np.where(np.ptp(outputs, axis=0) > 0, np.ptp(outputs, axis=0), 1.0), 2)
    bounds = np.concatenate([-limits.output_min, limits.output_max])
    counts = np.isfinite(bounds) & np.tile(np.isfinite(outputs[0]), 2)

    def loss(scaled: Array) -> float:
        point = at(*np.clip(scaled, 0, 1))
        return _UNREACHABLE + worst if point is None else -sign * point.objective / spread

    def margins(scaled: Array) -> Array:
        point = at(*np.clip(scaled, 0, 1))
        if point is None:
            return np.full(int(counts.sum()), -_UNREACHABLE)
        room: Array = (bounds - np.concatenate([-point.outputs, point.outputs])) / scale
        return np.compress(counts, room)

    def excess(scaled: Array) -> float:
        return float(-margins(scaled).min(initial=0))

    worst = max(-sign * point.objective / spread for point in survey.values())
    starts = sorted(map(np.array, survey), key=lambda start: loss(start) + 10 * excess(start))
    ends = [
        minimize(
            loss,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * len(low),
            constraints=[{"type": "ineq", "fun": margins}] if counts.any() else [],
            options={"ftol": 1e-11, "maxiter": 60},
        ).x.clip(0, 1)
        for start in starts[:_STARTS]
    ]
    best = min((x for x in (*ends, *starts) if excess(x) <= _FEASIBLE), key=loss, default=None)
    if best is None or (point := at(*best)) is None:
        raise NoOptimumError("no steady state was found within the output limits.")
    is_zero = abs(point.objective) <= _RESOLUTION * spread  # as where a setpoint is met
    return Optimum(low + span * best, 0.0 if is_zero else point.objective, point.outputs)


def objective_grid(steady: SteadyMap, limits: Limits) -> dict[str, list[float] | list[list[float]]]:
    """Return the steady objective over a box of two inputs, with one row for each `y`."""
    x, y = np.linspace(limits.input_min, limits.input_max, _CONTOUR_POINTS).T.tolist()
    points = [[steady(np.array([first, second])) for first in x] for second in y]
    rows = [[np.nan if point is None else point.objective for point in row] for row in points]
    return {"x": x, "y": y, "profit": rows}


def latin_hypercube(count: int, size: int) -> Array:
    """Return `count` rows that spread over the unit cube, the same at every call."""
    random = np.random.default_rng(0)
    # Off the cells' centres, or an inflow would equal an outflow and a level seem to have a rest.
    levels = (np.arange(count) + random.random((size, count))) / count
    return random.permuted(levels, axis=1).T


def _survey(
    at: Callable[..., SteadyPoint | None], size: int
) -> dict[tuple[float, ...], SteadyPoint]:
    """Evaluate a Latin hypercube, so that the search starts near the best of several peaks."""
    found = {}
    for tried, scaled in enumerate(latin_hypercube(_POINTS_PER_INPUT * size, size).tolist(), 1):
        if (point := at(*scaled)) is not None:
            found[tuple(scaled)] = point
        if not found and tried == _FAILURES_BEFORE_GIVING_UP * size:
            raise NoOptimumError("no steady state was found.")
    return found
