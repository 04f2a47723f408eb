"""Integrate and evaluate the open model at many points in one call, with its Jacobians."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.channels import OpenModel
from controllers._numerics.integration.intervals import GraphIntervals, Intervals, Scheme, Tables
from controllers._numerics.integration.native_intervals import NativeIntervals
from controllers._numerics.native import Linker
from controllers._types import Array

_RETRIES = (Scheme((0.05, 0.15, 0.3, 0.5), 0.3), Scheme((1 / 16,) * 16, 0.03))  # tried in turn
_ACCURACY = 3e-3  # of a span, for a jump across the whole input box
_MOST_STEPS = 3
_ROUGH_TOLERANCE = 1e-3  # still less than what the steps' length costs


class Linearised(NamedTuple):
    """Values, one row a point, and their Jacobians with respect to (x, u, w).

    After an interval, the first pair is the state at its end and its dependence on the start,
    and the outputs are differentiated by the state at the end. Otherwise it is dx/dt.
    """

    states: Array
    state_slopes: Array
    outputs: Array
    output_slopes: Array
    valid: NDArray[np.bool_]


class OpenEquations:
    """`drives` are (u, w₀), and `conditions` are (d, p, W)."""

    def __init__(self, model: OpenModel) -> None:
        problem, self._size = model.frame.problem, len(model.frame.states)
        self._intervals: Intervals = (
            NativeIntervals(model.model, model.constants, problem.compile)
            if isinstance(problem.compile, Linker)
            else GraphIntervals(model.model, model.constants, problem.compile)
        )
        steps = min(len(problem.substeps(_ACCURACY)), _MOST_STEPS)
        self._first_try = Scheme(_graded(steps))
        self._rough = Scheme(_graded(max(steps - 1, 1)), tolerance=_ROUGH_TOLERANCE)

    def at(self, states: Array, drives: Array, conditions: Array) -> Linearised:
        """Return dx/dt and the outputs."""
        return self._split(*self._intervals.at(states, drives, conditions))

    def after(
        self, states: Array, drives: Array, during: Array, at_end: Array, durations: Array
    ) -> Linearised:
        """Hold the drives and the conditions `during`; read the outputs under those `at_end`."""
        given = states, drives, during, at_end, durations
        return self._split(*_retried(self._intervals.after, self._first_try, *given))

    def tables_at(self, states: Array, drives: Array, conditions: Array) -> Tables:
        """As `at`, with a row (value, derivatives) for each state and then each output."""
        return self._intervals.at(states, drives, conditions)

    def tables_through(self, *given: Array, is_rough: bool) -> Tables:
        """`given` are states, drives, conditions and durations, as for `Intervals.through`."""
        scheme = self._rough if is_rough else self._first_try
        return _retried(self._intervals.through, scheme, *given)

    def _split(self, tables: Array, valid: NDArray[np.bool_]) -> Linearised:
        x = self._size
        return Linearised(
            tables[:, :x, 0], tables[:, :x, 1:], tables[:, x:, 0], tables[:, x:, 1:], valid
        )


def _graded(steps: int) -> tuple[float, ...]:
    return tuple(np.diff(np.linspace(0, 1, steps + 1) ** 2).tolist())


def _retried(integrate: Callable[..., Tables], first_try: Scheme, *given: Array) -> Tables:
    result = integrate(first_try, *given)
    for scheme in _RETRIES:
        if np.count_nonzero(result.valid) == len(result.valid):
            break
        for row in np.flatnonzero(~result.valid):
            again = integrate(scheme, *(each[row : row + 1] for each in given))
            result.tables[row], result.valid[row] = again.tables[0], again.valid[0]
    return result
