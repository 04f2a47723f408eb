"""Small plants that each trouble the numerics in their own way. Each returns a `Problem`."""

import casadi as ca
import numpy as np

from controllers._model.definition import Input, Model, Output, State
from controllers._problem import Problem
from tests.controllers.plants import write_cost, write_model


def _problem(model: Model, cost, sample_time: float, **options) -> Problem:
    return Problem(model, write_cost(model, lambda y, u, d, p: cost(y, u)), sample_time, **options)


def lag(highest=np.inf, max_move=np.inf, **options) -> Problem:
    """y settles at u in about 10 s, and the cost (y − 3)² is least at u = 3."""
    model = write_model(
        lambda x, u, d, p: ([(u[0] - x[0]) / 10], x),
        [State("x", 1.0)],
        [Input("u", 0, 10, 1.0, max_move)],
        [Output("y", max=highest)],
    )
    return _problem(model, lambda y, u: (y[0] - 3) ** 2, 5.0, **options)


def oscillator(highest=np.inf) -> Problem:
    """Damping 0.15, so a step overshoots by 62 %. The cost wants y = 1."""
    model = write_model(
        lambda x, u, d, p: ([x[1], u[0] - x[0] - 0.3 * x[1]], x[:1]),
        [State("position"), State("speed")],
        [Input("u", -1, 2, 0.0)],
        [Output("y", max=highest)],
    )
    return _problem(model, lambda y, u: (y[0] - 1) ** 2, 0.5)


def neutralisation() -> Problem:
    """The pH is an algebraic state on a titration curve, where plain Newton steps diverge."""

    def equations(x, u, d, p):
        excess, pH = x
        return [(u[0] - 1 - excess) / 60, ca.atan(4 * (pH - 7)) - excess - 0.3 * (u[0] - 1)], [pH]

    states = [State("excess", -0.9), State("pH", 0.0, algebraic=True)]
    model = write_model(equations, states, [Input("base", 0, 2, 0.1)], [Output("pH")])
    return _problem(model, lambda y, u: (y[0] - 7.5) ** 2, 20.0)


def draining_tank() -> Problem:
    """Starts empty, where the square root has no derivative. The level settles at u²."""
    model = write_model(
        lambda x, u, d, p: ([(u[0] - ca.sqrt(x[0])) / 100], x),
        [State("level", 0.0, min=0.0)],
        [Input("inflow", 0.2, 2, 1.0)],
        [Output("level", max=2.25)],
    )
    return _problem(model, lambda y, u: -u[0], 30.0)


def igniting_reactor() -> Problem:
    """An exothermic tank with three steady states in part of its input range; time in minutes."""

    def equations(x, u, d, p):
        c, T = x
        rate = 7.2e10 * ca.exp(-8750 / T) * c
        return [1 - c - rate, 350 - T + 209.2 * rate + 2.092 * (u[0] - T)], x

    states = [State("c", 0.9, min=0.0), State("T", 320)]
    outputs = [Output("c"), Output("T", max=322)]
    model = write_model(equations, states, [Input("Tc", 280, 312, 290)], outputs)
    return _problem(model, lambda y, u: y[0], 0.25)


def integrator() -> Problem:
    """A level with no steady state of its own."""
    model = write_model(
        lambda x, u, d, p: ([(u[0] - 1) / 50], x),
        [State("level", 1.0)],
        [Input("inflow", 0, 3, 1.0)],
        [Output("level")],
    )
    return _problem(model, lambda y, u: (y[0] - 2) ** 2, 5.0, prediction_horizon=20)


def running_total() -> Problem:
    """A state that only counts, and so never comes to rest."""
    model = write_model(
        lambda x, u, d, p: ([1e4 * x[1], (u[0] - x[1]) / 10], x[1:]),
        [State("total"), State("flow", 1.0)],
        [Input("u", 0, 10, 1.0)],
        [Output("flow")],
    )
    return _problem(model, lambda y, u: (y[0] - 3) ** 2, 5.0)


def saturating_valve() -> Problem:
    """The optimum u = 4 lies on a kink."""
    model = write_model(
        lambda x, u, d, p: ([(ca.fmin(u[0], 4) - x[0]) / 10], x),
        [State("flow", 1.0)],
        [Input("u", 0, 10, 1.0)],
        [Output("flow")],
    )
    return _problem(model, lambda y, u: 0.3 * u[0] - y[0], 5.0)


def lookup_table() -> Problem:
    """An MX model around a spline, which cannot be expanded to SX. The spline peaks at u = 2."""
    grid = np.linspace(-1, 5, 13)
    table = ca.interpolant("table", "bspline", [grid], 4 - (grid - 2) ** 2)
    x, u = ca.MX.sym("x"), ca.MX.sym("u")
    model = Model(
        ca.Function("f", [x, u], [(table(u) - x) / 10]),
        ca.Function("h", [x], [x]),
        [State("x", 1.75)],
        [Input("u", 0, 4, 0.5)],
        [Output("y")],
    )
    return Problem(model, ca.Function("cost", [x], [-x]), 5.0)


def stiff_pair() -> Problem:
    """Time constants of a microsecond and of an hour. The cost wants u = 2."""
    model = write_model(
        lambda x, u, d, p: ([1e6 * (u[0] ** 2 - x[0] ** 2), (1e5 * x[0] - x[1]) / 3600], x[1:]),
        [State("fast", 1.0), State("pressure", 1e5)],
        [Input("u", 0.5, 3, 1.0)],
        [Output("pressure")],
    )
    return _problem(model, lambda y, u: (y[0] - 2e5) ** 2, 600.0)
