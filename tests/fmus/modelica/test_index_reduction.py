"""Equations that tie states together, and the choice of states."""

import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from scipy.integrate import solve_ivp

from tests.fmus.modelica.instant import values_of

JOINED = "equation 2*der(a) = 10 - q; 3*der(b) = q; a = b;"
PENDULUM = """
    Real x(start={x}, fixed=true), y(start=-0.5), vx(start=0, fixed=true), vy, pull;
    equation
      der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81; x^2 + y^2 = 1;
"""


def state_names(equations):
    return [state.name for state in equations.states]


@pytest.mark.parametrize(
    ("declarations", "state"),
    [
        ("a(start=300), b", "a"),
        ("a, b(start=300)", "b"),
        ("a(start=1), b(start=300, fixed=true)", "b"),
        ("a(start=300), b(stateSelect=StateSelect.prefer)", "b"),
        ("a(start=300, fixed=true, stateSelect=StateSelect.never), b", "b"),
    ],
)
def test_the_state_follows_state_select_and_the_start_value_is_kept(model, declarations, state):
    equations = model(f"Real {declarations}, q; {JOINED}", events=False)
    assert state_names(equations) == [state]
    expected = {"a": 300, "b": 300, "q": 6, f"der({state})": 2}
    assert values_of(equations, expected) == pytest.approx(expected)


def test_a_preferred_variable_becomes_a_state_although_its_derivative_is_not_written(model):
    equations = model("""
        Real T(start=350, stateSelect=StateSelect.prefer), m(start=2), U;
        equation U = m*4*T; der(m) = 1; der(U) = 8;
    """)
    assert state_names(equations) == ["T", "m"]
    assert values_of(equations, ["der(T)"])["der(T)"] == pytest.approx((8 - 4 * 350) / 8)


def test_initial_conditions_that_agree_are_a_warning_and_others_a_fault(model, refusal):
    body = "Real a(start=300, fixed=true), b(start={}, fixed=true), q;" + JOINED
    assert "initial condition is ignored" in model(body.format(300)).warnings[0]
    assert "too many initial conditions" in refusal(body.format(310))


def test_a_second_derivative(simulate):
    result = simulate("Real x(start=1, fixed=true); equation der(der(x)) = -4*x;", ["x"])
    assert result["x"][-1] == pytest.approx(math.cos(2))


def test_a_pendulum_against_its_angle(simulate):
    result = simulate(PENDULUM.format(x=math.sin(1)), ["x", "y"], stop=3)
    angle = solve_ivp(
        lambda _, s: [s[1], -9.81 * math.sin(s[0])],
        (0, 3),
        [1, 0],
        t_eval=result["time"],
        rtol=1e-10,
        atol=1e-12,
    ).y[0]
    np.testing.assert_allclose(result["x"], np.sin(angle), atol=1e-6)
    np.testing.assert_allclose(result["y"], -np.cos(angle), atol=1e-6)


def test_a_choice_of_states_that_stops_working_ends_the_run(simulate):
    """Past the horizontal, x no longer tells y."""
    body = PENDULUM.format(x=0.1).replace("vx(start=0", "vx(start=6")
    log = []
    with pytest.raises(FMICallException):
        simulate(body, ["y"], logger=lambda *entry: log.append(entry[-1].decode()))
    assert "The states no longer determine y" in log[-1]


def test_a_constraint_on_an_input_is_refused(refusal):
    assert "derivative of an input" in refusal(
        "input Real u; Real x, q; equation der(x) = q; x = u;"
    )
