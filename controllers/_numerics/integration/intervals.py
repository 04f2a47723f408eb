"""Integrate a model over many intervals in one call, each from its own start, with derivatives.

The model is scaled, so that 1 is a large change of any state. Its parameters are constants, and
its disturbances are the `conditions`. A table has a row for each state and then each output: the
value, and its derivatives by (x, u).
"""

from functools import cache, lru_cache
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._model.definition import Model
from controllers._numerics.call import Call, by_rows
from controllers._numerics.integration.kernels import Compiler, build_kernels
from controllers._numerics.integration.newton import CONVERGED
from controllers._numerics.integration.rollout import Integrator
from controllers._types import Array


class Scheme(NamedTuple):
    """The shares of an interval that are steps, and Newton's largest change of a state.

    Newton's method may stop at a correction of `tolerance`. That is the derivatives' error, and
    the values' is about its square.
    """

    shares: tuple[float, ...]
    largest_change: float | None = None
    tolerance: float = 1e-5


class Tables(NamedTuple):
    """The first axis of both is the interval, or the instant."""

    tables: Array
    valid: NDArray[np.bool_]


class Intervals(Protocol):
    """Each array has a row for each interval. `given` are x, u and the conditions."""

    def at(self, *given: Array) -> Tables:
        """Return the tables of dx/dt and the outputs."""

    def after(self, scheme: Scheme, *given: Array) -> Tables:
        """`given` goes on with the conditions at the end, and the durations.

        The outputs are differentiated by the state at the end.
        """

    def through(self, scheme: Scheme, *given: Array) -> Tables:
        """`given` goes on with the durations. All is differentiated by the state at the start.

        Each interval has two tables: the points of Radau's quadrature, which have the weights ¾
        and ¼. The second is its end. The first is at a third of it, or else the state near there
        for which the quadrature gives the state's true mean.
        """


class GraphIntervals:
    """`Intervals` as a CasADi graph, which needs no compiler and can call back into Python."""

    def __init__(self, model: Model, constants: Array, compile: Compiler | None) -> None:
        outputs, inputs = (ca.SX.sym("v", len(v)) for v in (model.outputs, model.inputs))
        unused = ca.Function("cost", [outputs, inputs, ca.SX(0, 1), ca.SX(0, 1)], [ca.SX(0)])
        self._kernels, self._size = build_kernels(model, unused, compile), len(model.states)
        ones, has_algebraics = np.ones(self._size), any(x.algebraic for x in model.states)
        self._integrator = Integrator(self._kernels, ones, ones, has_algebraics)
        self._constants = ca.DM(constants)
        self._interval = cache(self._build_interval)
        self._mapped = lru_cache(maxsize=8)(lambda function, count: Call(function.map(count)))
        self._instant = self._build_instant()

    def at(self, *given: Array) -> Tables:
        return self._call(self._instant, *given)

    def after(self, scheme: Scheme, *given: Array) -> Tables:
        return self._call(self._interval(scheme), *given)

    def through(self, scheme: Scheme, *given: Array) -> Tables:
        states, inputs, held, durations = (each.repeat(2, axis=0) for each in given)
        durations[::2] /= 3
        tables, valid = self.after(scheme, states, inputs, held, held, durations)
        by_state = tables[:, self._size :, 1 : 1 + self._size]
        through_states = by_state @ tables[:, : self._size, 1:]
        by_state[:] = 0
        tables[:, self._size :, 1:] += through_states
        return Tables(tables.reshape(-1, 2, *tables.shape[1:]), valid[::2] & valid[1::2])

    def _call(self, function: ca.Function, *given: Array) -> Tables:
        count = len(given[0])
        (flat,) = self._mapped(function, count)(*(each.ravel() for each in given))
        rows = flat.reshape(count, -1)
        tables = rows[:, 1:].reshape(count, -1, 1 + self._size + given[1].shape[1])
        return Tables(tables, np.isfinite(rows.sum(axis=1)) & (rows[:, 0] <= CONVERGED))

    def _symbols(self) -> tuple[ca.MX, ca.MX, ca.MX]:
        state, inputs, conditions = self._kernels.measure.mx_in()
        return state, inputs, ca.MX.sym("c", conditions.numel() - self._constants.numel())

    def _build_instant(self) -> ca.Function:
        state, inputs, conditions = self._symbols()
        point = state, inputs, ca.vertcat(conditions, self._constants)
        table = ca.blockcat([self._kernels.dynamics(*point), self._kernels.measure(*point)])
        return ca.Function("instant", [state, inputs, conditions], [ca.vertcat(0, by_rows(table))])

    def _build_interval(self, scheme: Scheme) -> ca.Function:
        start, inputs, during = self._symbols()
        at_end, duration = ca.MX.sym("c", during.numel()), ca.MX.sym("duration")
        held, final = (ca.vertcat(each, self._constants) for each in (during, at_end))
        size, directions = self._size, self._size + inputs.numel()
        step = self._integrator.step(directions, scheme.largest_change)
        seeds = ca.DM(np.eye(inputs.numel() + size, directions, k=size))
        steps = [(held, share * duration) for share in scheme.shares]
        if self._integrator.has_algebraics:
            steps.append((final, 0.0))  # solves them for the conditions at the end
        state, tangents, error = start, ca.DM(np.eye(size, directions)), ca.MX(0)
        for conditions, length in steps:
            state, tangents, missed = step(state, tangents, inputs, conditions, 0, length, seeds)
            error += missed
        table = ca.vertcat(
            ca.horzcat(state, tangents), ca.horzcat(*self._kernels.measure(state, inputs, final))
        )
        arguments = [start, inputs, during, at_end, duration]
        return ca.Function("interval", arguments, [ca.vertcat(error, by_rows(table))])
