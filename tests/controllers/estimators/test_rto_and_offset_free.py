"""The observer and the two optimisers that the periodic estimators run with, each alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from controllers import Controller, Modifiers, OffsetFreeMPCSettings, make_controller
from controllers._observers.output_bias import OutputBias
from controllers._optimisers.offset_free import OffsetFreeMPC
from controllers._optimisers.rto import SteadyStateRTO
from tests.controllers.estimators.lags import SAMPLE_TIME, TIME_CONSTANT, at_rest, problems
from tests.controllers.plants import NoModifiers, run_loop, van_de_vusse, williams_otto

DECAY = np.exp(-SAMPLE_TIME / TIME_CONSTANT)


def test_output_bias_runs_the_model_open_loop_and_keeps_a_bias_it_cannot_read():
    problem, _ = problems(1)
    observer = OutputBias(problem)
    first = observer.step(at_rest(problem, [0.2])[0])
    np.testing.assert_allclose(first.output_error, [-0.1, -0.1])

    sample, _ = at_rest(problem, [0.8], SAMPLE_TIME, disturbance=5.0)  # yet to act
    second = observer.step(replace(sample, outputs=np.array([1.0, np.nan])))
    state = 0.8 - 0.6 * DECAY
    np.testing.assert_allclose(second.state, [state], atol=1e-4)
    np.testing.assert_allclose(second.output_error, [1 - state, -0.1], atol=1e-4)


@given(st.lists(st.floats(-4, 4), min_size=2, max_size=2))
def test_rto_solves_the_modified_problem(modifier):
    problem, _ = problems()
    modifiers = Modifiers(cost_gradient=np.array(modifier))
    move = SteadyStateRTO(problem).step(*at_rest(problem, [0.2, 0.9]), modifiers)
    np.testing.assert_allclose(move.inputs, np.clip((2 - np.array(modifier)) / 4, 0, 1), atol=1e-5)


@pytest.mark.parametrize(
    ("constrained", "optimum"), [(False, [293.587, 89.990]), (True, [305.519, 87.163])]
)
@pytest.mark.parametrize("optimiser", [SteadyStateRTO, OffsetFreeMPC])
def test_a_perfect_model_reaches_the_known_optimum(optimiser, constrained, optimum):
    plant = williams_otto(constrained=constrained).true_problem()
    run = run_loop(plant, Controller(plant, OutputBias(plant), NoModifiers(), optimiser(plant)), 25)
    assert not run.failures
    np.testing.assert_allclose(run.inputs[-1], optimum, rtol=3e-4)


def test_the_first_move_is_that_of_the_least_summed_cost():
    problem, _ = problems(1)

    def summed_cost(moves):
        state, total = 0.2, 0.0
        for move in [*moves, *[0.5] * (problem.prediction_horizon - 3)]:
            state = DECAY * state + (1 - DECAY) * move
            total += (state - 1) ** 2 + move**2
        return total

    expected = minimize(summed_cost, [0.5] * 3, tol=1e-10).x[0]
    optimiser = OffsetFreeMPC(problem, OffsetFreeMPCSettings(move_suppression=0.0))
    move = optimiser.step(*at_rest(problem, [0.2]), Modifiers())
    assert expected > 0.55  # more than the target, to get there sooner
    assert move.inputs[0] == pytest.approx(expected, abs=1e-3)


def test_the_output_limit_holds_on_the_way_to_the_target():
    _, plant = problems(2, 0.3)
    controller = Controller(plant, OutputBias(plant), NoModifiers(), OffsetFreeMPC(plant))
    total = run_loop(plant, controller, 12).outputs[:, -1]
    assert total.max() == pytest.approx(0.3, abs=1e-4)


def test_an_output_modifier_cannot_be_used_to_cheat_a_limit():
    # The model overrates the coolant, so an instant Λ would show less coolant as a cooler tank.
    case = replace(van_de_vusse(start=(1.2, 6.0), constrained=True), sample_time=120.0)
    case = replace(case, prediction_horizon=30)
    problem, plant = case.problem(), case.true_problem()
    conditions = plant.start_disturbances, plant.start_parameters
    controller = make_controller(
        problem, "exact", plant_gradients=lambda u: plant.steady_state(u, *conditions)[1:]
    )
    run = run_loop(plant, controller, 40)
    np.testing.assert_allclose(run.inputs[-1], [1.2, 9.710], rtol=5e-3)
