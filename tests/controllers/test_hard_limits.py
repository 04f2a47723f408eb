"""A limit on a formula of the inputs holds at every sample, whatever the method does."""

from functools import cache

import numpy as np
import pytest

from controllers import Input, Output, Problem, SettingError, State, make_controller
from tests.controllers.plants import run_loop, write_cost, write_model

INPUTS = [Input("a", 0, 1, 0.3), Input("b", 0, 1, 0.3)]
OUTPUTS = [Output("y"), Output("radius", max=0.5, measured=False)]


@cache
def problem(gain, static=False, settling_time=None):
    def equations(x, u, d, p):
        steady, radius = gain * (u[0] + 2 * u[1]), u[0] ** 2 + u[1] ** 2
        return ([], [steady, radius]) if static else ([(steady - x[0]) / 100], [x[0], radius])

    model = write_model(equations, [] if static else [State("x")], INPUTS, OUTPUTS)
    cost = write_cost(model, lambda y, u, d, p: -y[0])
    return Problem(model, cost, 60.0, settling_time=settling_time)


@pytest.mark.parametrize("method", ["none", "residual", "broyden"])
def test_no_move_or_probe_leaves_the_circle(method):
    run = run_loop(problem(0.5), make_controller(problem(1.0), method), 70)
    assert (run.inputs**2).sum(axis=1).max() <= 0.5 + 1e-8
    assert run.inputs[-1] == pytest.approx(np.array([1, 2]) / np.sqrt(10), abs=0.05)


def test_a_static_model_gets_a_lag_on_all_but_its_formulas():
    lagged = problem(1.0, static=True, settling_time=400.0)
    inputs, none = np.array([1.0, 0.0]), np.empty(0)
    state = lagged.advance(np.zeros(1), inputs, none, none)
    assert lagged.outputs(state, inputs, none, none) == pytest.approx([1 - np.exp(-0.6), 1], 1e-4)


def test_a_static_model_needs_a_settling_time():
    with pytest.raises(SettingError, match="settling_time"):
        problem(1.0, static=True)
