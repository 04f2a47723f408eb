import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from controllers._diagnosis import diagnose
from controllers._model.definition import Condition, Input, Model, Output, SettingError, State
from controllers._problem import Problem, SolverError
from fmus._c.native import compile_functions
from tests.controllers.core import awkward_plants
from tests.controllers.core.loops import conditions
from tests.controllers.plants import van_de_vusse, williams_otto, write_cost, write_model

REACTORS = ["williams-otto", "van-de-vusse"]
shares = st.tuples(st.floats(0, 1), st.floats(0, 1)).map(np.array)


def test_williams_otto_matches_its_reference_values(reactor):
    plant = reactor("williams-otto", true=True)
    state = plant.steady_state(np.array([250.0, 80.0]), *conditions(plant)).state
    assert state == pytest.approx([1.30973, 3.73294, 0.129661, 1.09001, 1.37561, 0.285592], 1e-5)
    for _ in range(5):
        state = plant.advance(state, np.array([300.0, 90.0]), *conditions(plant))
    assert state == pytest.approx([0.88645, 3.88157, 0.07720, 1.0852, 1.4496, 0.36440], 1e-4)


@pytest.mark.parametrize("name", REACTORS)
@given(share=shares)
def test_a_sample_matches_scipy(reactor, name, share):
    problem = reactor(name)
    inputs = problem.limits.input_min + share * problem.input_range
    drift = 0.1 * problem.state_scale / problem.time_constant
    expected = solve_ivp(
        lambda _, x: problem.model.dynamics(x, inputs, *conditions(problem)).full().ravel() + drift,
        (0, problem.sample_time),
        problem.nominal_state,
        "LSODA",
        rtol=1e-9,
        atol=1e-11,
    ).y[:, -1]
    state = problem.advance(problem.nominal_state, inputs, *conditions(problem), drift)
    assert np.abs((state - expected) / problem.state_scale).max() < 2e-5


@pytest.mark.parametrize("name", REACTORS)
@given(share=shares)
def test_a_steady_state_stays_and_its_gain_matches_differences(reactor, name, share):
    problem = reactor(name)
    inputs = problem.limits.input_min + share * problem.input_range
    state, _, gain = problem.steady_state(inputs, *conditions(problem))
    assert problem.advance(state, inputs, *conditions(problem)) == pytest.approx(state, rel=1e-9)
    for column, change in zip(gain.T, np.diag(1e-4 * problem.input_range), strict=True):
        above = problem.steady_state(inputs + change, *conditions(problem)).outputs
        below = problem.steady_state(inputs - change, *conditions(problem)).outputs
        assert column * change.sum() == pytest.approx((above - below) / 2, rel=1e-4, abs=1e-10)


def test_tangents_of_a_prediction_match_differences(reactor):
    problem = reactor("van-de-vusse")
    predict = problem.prediction(2, [1, 2, 6])
    plan, direction = np.array([[0.5, 8.0], [1.1, 12.0]]), np.array([[1.0, -7.0], [-2.0, 5.0]])
    here, above, below = (
        predict(problem.nominal_state, plan + size * direction, np.full(2, 20), np.zeros(4))
        for size in (0.0, 1e-5, -1e-5)
    )
    expected = (above.outputs - below.outputs) / 2e-5
    assert here.output_tangents @ direction.ravel() == pytest.approx(expected, rel=1e-5)


def test_an_algebraic_state_follows_a_jump_of_the_input():
    problem, base = awkward_plants.neutralisation(), np.array([1.9])
    state = problem.advance(np.array([-0.9, 6.4]), base, *conditions(problem))
    excess = 0.9 - 1.8 * math.exp(-20 / 60)
    pH = brentq(lambda pH: math.atan(4 * (pH - 7)) - excess - 0.27, 0, 14)
    assert state == pytest.approx([excess, pH], abs=1e-4)
    assert problem.outputs(np.array([excess, 8.0]), base, *conditions(problem)) == pytest.approx(pH)


def test_linearising_eliminates_algebraic_states():
    problem = awkward_plants.neutralisation()
    system = problem.linearise(np.array([0.0, 7.0]), np.array([1.0]), *conditions(problem))
    assert np.ravel(system) == pytest.approx([-1 / 60, 1 / 60, 1 / 4, 0.3 / 4])
    assert problem.time_constant == pytest.approx(60)


def test_the_steady_state_is_the_one_that_the_plant_reaches():
    problem = awkward_plants.igniting_reactor()
    # At 300 K of coolant the steady states are near 324.5, 350 (unstable) and 369.7 K.
    cold = problem.steady_state(np.array([300.0]), *conditions(problem), guess=np.array([1.0, 300]))
    assert cold.state[1] == pytest.approx(324.48, abs=0.02)
    assert problem.steady_state(np.array([312.0]), *conditions(problem)).state[1] > 380


def test_a_running_total_does_not_deny_the_rest_a_steady_state():
    problem = awkward_plants.running_total()
    _, outputs, gain = problem.steady_state(np.array([7.0]), *conditions(problem))
    assert (outputs, gain, problem.time_constant) == pytest.approx((7, 1, 10))


def test_leaving_the_models_domain_is_a_solver_error():
    problem = awkward_plants.draining_tank()
    with pytest.raises(SolverError, match="cannot be integrated"):
        problem.advance(np.array([-1.0]), np.array([1.0]), *conditions(problem))
    with pytest.raises(SolverError, match="no steady state"):
        problem.steady_state(np.array([-1.0]), *conditions(problem))


def test_compiled_code_gives_the_same_numbers(reactor):
    compiled, interpreted = van_de_vusse().problem(compile_functions), reactor("van-de-vusse")
    arguments = (interpreted.start_state, interpreted.limits.input_max, *conditions(interpreted))
    assert compiled.advance(*arguments) == pytest.approx(interpreted.advance(*arguments), 1e-12)


def test_starts_limits_and_timing_stay_out_of_the_compiled_code():
    sources = []

    def record(functions):
        sources.append([function.serialize() for function in functions])
        return functions

    williams_otto().problem(record)
    other = williams_otto(start=(300, 95), constrained=True)
    replace(other, sample_time=45.0, prediction_horizon=77).problem(record)
    assert sources[0] == sources[1]


X, U, D, P = (ca.SX.sym(name) for name in "xudp")


def scalar_model(dynamics=None, **changes) -> Model:
    fields = {
        "dynamics": dynamics or ca.Function("f", [X, U], [U - X]),
        "measure": ca.Function("h", [X], [X]),
        "states": [State("x")],
        "inputs": [Input("u", 0, 1, 0.5)],
        "outputs": [Output("y")],
    }
    return Model(**fields | changes)


def test_a_function_may_leave_out_what_it_does_not_use():
    only_parameters = scalar_model(
        ca.Function("f", [X, U, P], [P * U - X]), parameters=[Condition("gain", 3)]
    )
    assert float(only_parameters.dynamics(1, 2, [], 3)) == 5
    named = scalar_model(
        ca.Function("f", [X, U, P], [P * U - X], ["x", "u", "p"], ["rate"]),
        disturbances=[Condition("unused", 7)],
        parameters=[Condition("gain", 3)],
    )
    assert float(named.dynamics(1, 2, 7, 3)) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": lambda x, u: u}, "dynamics must be a casadi.Function"),
        ({"states": [State("a"), State("b")]}, "dynamics must return one vector of 2 values"),
        ({"measure": ca.Function("h", [ca.SX.sym("x", 2)], [0])}, r"measure must take .*x\[1\]"),
        ({"inputs": [Input("u", 2, 1, 1)]}, "input u: min 2 is above max 1"),
        ({"inputs": [Input("u", 0, math.inf, 1)]}, "input u needs a finite min"),
        ({"inputs": [Input("u", 0, 1, 1, max_move=0)]}, "max_move must be above 0"),
        ({"outputs": []}, "at least one output"),
        ({"states": [State("x"), State("x")]}, "2 states are named x"),
        (
            {
                "dynamics": ca.Function("f", [X, U, D], [D]),
                "disturbances": [Condition("d", 0)],
                "parameters": [Condition("p", 0)],
            },
            "cannot tell which",
        ),
    ],
)
def test_a_wrong_model_is_refused(changes, message):
    with pytest.raises(SettingError, match=message):
        scalar_model(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_time": 0}, "sample_time must be above 0"),
        ({"prediction_horizon": 2.5}, "prediction_horizon must be a whole number"),
        ({"prediction_horizon": 2, "control_horizon": 3}, "must not exceed"),
        ({"cost": ca.Function("J", [X], [ca.vertcat(X, X)])}, "cost must return one vector of 1"),
        ({"cost": ca.Function("J", [X], [ca.log(-X)])}, "cost is not finite"),
        ({"model": scalar_model(ca.Function("f", [X], [ca.log(-1 - X**2)]))}, "equations of x"),
    ],
)
def test_a_wrong_problem_is_refused(changes, message):
    arguments = {"model": scalar_model(), "cost": ca.Function("J", [X], [X]), "sample_time": 1}
    with pytest.raises(SettingError, match=message):
        Problem(**arguments | changes)


@pytest.mark.parametrize("name", REACTORS)
def test_the_reactors_need_no_warning(reactor, name):
    assert diagnose(reactor(name)) == []


def test_diagnosis_names_the_states_that_no_measurement_shows():
    case = williams_otto()
    # Nothing depends on E or G, so only their own measurements can show them.
    outputs = [replace(entry, measured=entry.name == "c_P") for entry in case.model.outputs]
    [warning] = diagnose(replace(case, model=replace(case.model, outputs=outputs)).problem())
    assert "cannot determine" in warning
    assert "c_E, c_G:" in warning
    assert "c_P" not in warning


def test_diagnosis_warns_of_a_short_horizon():
    [warning] = diagnose(awkward_plants.lag(prediction_horizon=4))
    assert "(20 s) is shorter than the model's settling time (40 s)" in warning
    assert diagnose(awkward_plants.lag(prediction_horizon=11)) == []


def test_diagnosis_warns_of_a_model_that_does_not_settle():
    assert "no single steady state" in diagnose(awkward_plants.integrator())[0]
    unstable = scalar_model(ca.Function("f", [X, U], [X - U]))
    assert "unstable" in diagnose(Problem(unstable, ca.Function("J", [X], [X]), 0.1))[0]


def test_diagnosis_warns_of_a_sample_that_cannot_be_integrated_accurately():
    ringing = write_model(
        lambda x, u, d, p: ([100 * x[1], 100 * (u[0] - x[0]) - x[1]], x),
        [State("a"), State("b")],
        [Input("u", 0, 1, 0)],
        [Output("a"), Output("b")],
    )
    problem = Problem(ringing, write_cost(ringing, lambda y, u, d, p: y[0]), 0.5)
    assert "integrated only to" in diagnose(problem)[0]
