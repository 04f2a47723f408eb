"""The residual estimator on a plant whose optimum is known exactly, and on Williams-Otto."""

import math
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from controllers._controller import Controller
from controllers._estimators.residual import Residual, ResidualSettings
from controllers._model.definition import Condition, Input, Output, SettingError, State
from controllers._observers.mhe.observer import MHE
from controllers._optimisers.empc import EconomicMPC
from controllers._problem import Problem
from controllers._types import Sample
from tests.controllers.plants import run_loop, williams_otto, write_cost, write_model

MODEL_PEAK, PLANT_PEAK = np.array([0.3, 0.7]), np.array([0.6, 0.4])


def hill(peak, time_constant, *, sample_time=30.0, most_waste=math.inf, max_move=math.inf):
    """Maximise a yield that peaks at `peak` + (d, p). The waste is proportional to the inputs."""

    def equations(x, u, d, p):
        height = 1 - (u[0] - peak[0] - d[0]) ** 2 - (u[1] - peak[1] - p[0]) ** 2
        waste = 2 * peak[0] * u[0] + u[1]
        return [(height - x[0]) / time_constant, (waste - x[1]) / time_constant], x

    model = write_model(
        equations,
        [State("yield", 1), State("waste", 1)],
        [Input("a", 0, 1, 0.2, max_move), Input("b", 0, 1, 0.2, max_move)],
        [Output("yield"), Output("waste", max=most_waste)],
        [Condition("feed", 0.0)],
        [Condition("catalyst", 0.0)],
    )
    return Problem(model, write_cost(model, lambda y, u, d, p: -y[0]), sample_time)


def control(problem, settings=None):
    estimator = Residual(problem, settings)
    return Controller(problem, MHE(problem), estimator, EconomicMPC(problem))


def climb(samples, peak=PLANT_PEAK, settings=None, limits=None, **options):
    """A run in which the model has the wrong peak, and is faster than the plant."""
    model, plant = hill(MODEL_PEAK, 80, **limits or {}), hill(peak, 100, **limits or {})
    return run_loop(plant, control(model, settings), samples, **options)


def probes(run):
    return np.array([decision.modifiers.probe for decision in run.decisions])


def changes(run):
    return np.array([decision.modifiers.diagnostics["changes"] for decision in run.decisions])


@pytest.fixture(scope="module")
def plain_run():
    return climb(100)


def test_williams_otto_reaches_the_published_optimum():
    case = williams_otto()
    plant = case.true_problem()
    run = run_loop(plant, control(case.problem()), 60)
    inputs, conditions = run.inputs[-1], (plant.start_disturbances, plant.start_parameters)
    outputs = plant.steady_state(inputs, *conditions).outputs
    assert -plant.cost_terms(outputs, inputs, *conditions)[0] == pytest.approx(11594.25, rel=2e-3)
    assert not run.failures


def test_it_finds_the_plants_peak_and_then_stops_probing(plain_run):
    np.testing.assert_allclose(plain_run.inputs[-1], PLANT_PEAK, atol=0.02)
    assert probes(plain_run)[:10].any()
    assert not probes(plain_run)[-20:].any()
    assert not changes(plain_run).any()


def test_replaying_the_samples_gives_the_same_modifiers(plain_run):
    estimator = Residual(hill(MODEL_PEAK, 80))
    for sample, decision in zip(plain_run.samples, plain_run.decisions, strict=True):
        modifiers = estimator.step(sample, decision.estimate)
        np.testing.assert_array_equal(modifiers.output_gradient, decision.modifiers.output_gradient)
        np.testing.assert_array_equal(modifiers.probe, decision.modifiers.probe)


def test_a_peak_outside_the_box_leaves_it_at_rest_in_the_corner():
    run = climb(80, peak=(1.3, -0.3))
    np.testing.assert_allclose(run.inputs[-15:], [[1, 0]] * 15, atol=1e-3)
    assert not probes(run)[-15:].any()


def test_it_keeps_to_an_output_limit_that_the_model_misjudges():
    run = climb(100, limits={"most_waste": 0.9, "max_move": 0.05})
    normal = np.array([1.2, 1])
    nearest = PLANT_PEAK - normal * (normal @ PLANT_PEAK - 0.9) / (normal @ normal)
    np.testing.assert_allclose(run.inputs[-1], nearest, atol=0.03)
    assert run.outputs[40:, 1].max() <= 0.9 * 1.002
    assert np.abs(np.diff(run.inputs, axis=0)).max() <= 0.05 + 1e-12


def test_probes_along_a_limit_make_room_for_their_overshoot():
    case = williams_otto(constrained=True)
    outputs = [replace(case.model.outputs[0], max=math.inf), *case.model.outputs[1:]]
    case = replace(case, model=replace(case.model, outputs=outputs))
    controller = control(case.problem())
    run = run_loop(case.true_problem(), controller, 120, noise=[0, 0.01, 0, 0])
    assert controller.estimator._margins.overshoot[3] > 0
    assert np.maximum(run.outputs[60:, 3] / 0.3 - 1, 0).mean() < 0.004


def test_it_wakes_when_the_plant_changes():
    run = climb(130, conditions=lambda time: (np.zeros(1), np.array([0.3 * (time >= 2100)])))
    assert changes(run)[69] == 0
    assert changes(run)[74] > 0
    np.testing.assert_allclose(run.inputs[-10:].mean(axis=0), [0.6, 0.7], atol=0.04)


def test_it_follows_a_measured_disturbance():
    run = climb(100, conditions=lambda time: (np.array([0.2 * (time >= 1500)]), np.zeros(1)))
    np.testing.assert_allclose(run.inputs[-10:].mean(axis=0), [0.8, 0.4], atol=0.04)


def test_it_starts_away_from_steady_state():
    run = climb(80, state=np.array([-1.0, 3.0]))
    np.testing.assert_allclose(run.inputs[-10:].mean(axis=0), PLANT_PEAK, atol=0.04)


def test_it_finds_the_peak_through_noise_that_nobody_stated():
    run = climb(150, noise=0.01)
    assert run.final_profit > 0.99


def test_fast_sampling_finds_the_same_peak():
    run = climb(400, limits={"sample_time": 5.0})
    np.testing.assert_allclose(run.inputs[-50:].mean(axis=0), PLANT_PEAK, atol=0.04)


def test_one_wild_reading_moves_nothing(plain_run):
    def spike(sample):
        return replace(sample, outputs=sample.outputs + (sample.time == 2700))

    run = climb(100, alter=spike)
    np.testing.assert_allclose(run.inputs, plain_run.inputs, atol=2e-3)


def test_nothing_is_learned_or_probed_while_the_readings_are_missing():
    def blind(sample):
        return replace(sample, outputs=np.full(2, np.nan)) if sample.time < 600 else sample

    run = climb(90, alter=blind)
    for decision in run.decisions[:20]:
        assert not decision.modifiers.output_gradient.any()
        assert not decision.modifiers.probe.any()
    np.testing.assert_allclose(run.inputs[-10:].mean(axis=0), PLANT_PEAK, atol=0.04)


def test_probing_can_be_turned_off():
    assert not probes(climb(15, settings=ResidualSettings(max_probe=0))).any()


def shadow(estimator, samples):
    """Let an operator move the plant, whatever the estimator asks for; yield its answers."""
    plant, random = hill(PLANT_PEAK, 100), np.random.default_rng(0)
    zero, inputs = np.zeros(1), np.array([0.5, 0.5])
    state = plant.steady_state(inputs, zero, zero).state
    for index in range(samples):
        yield estimator.step(Sample(30.0 * index, state, inputs, zero, zero, plant.limits), None)
        if index % 4 == 0:
            inputs = random.uniform(0.35, 0.65, 2)
        state = plant.advance(state, inputs, zero, zero)


def test_a_shadow_run_learns_the_true_gradient_from_the_applied_inputs():
    *_, modifiers = shadow(Residual(hill(MODEL_PEAK, 80)), 80)
    expected = 2 * (PLANT_PEAK - MODEL_PEAK)
    np.testing.assert_allclose(modifiers.output_gradient[0], expected, atol=0.03)


def test_what_it_keeps_stops_growing():
    estimator = Residual(hill(MODEL_PEAK, 80), ResidualSettings(memory=24))
    # The regression holds the memory, and all that is computed from it.
    sizes = [len(pickle.dumps(estimator._learner._regression)) for _ in shadow(estimator, 90)]
    assert sizes[10] < sizes[30] == pytest.approx(max(sizes), rel=0.01)


def test_it_leaves_a_start_at_which_the_model_has_no_steady_state():
    def tank(largest_outflow):
        model = write_model(
            lambda x, u, d, p: ([(u[0] - largest_outflow * ca.tanh(x[0])) / 100], x),
            [State("level", 0.5)],
            [Input("inflow", 0, 1, 1)],
            [Output("level")],
        )
        return Problem(model, write_cost(model, lambda y, u, d, p: (y[0] - 0.5) ** 2), 30.0)

    run = run_loop(tank(1.2), control(tank(0.9)), 80)
    assert run.outputs[-1, 0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [(lambda x, u: u + 1, "comes to rest"), (lambda x, u: x - u, "unstable")],
)
def test_a_model_that_cannot_run_open_loop_is_refused(rate, complaint):
    model = write_model(
        lambda x, u, d, p: ([rate(x[0], u[0])], x),
        [State("x", 0.5)],
        [Input("u", 0, 1, 0.5)],
        [Output("x")],
    )
    problem = Problem(model, write_cost(model, lambda y, u, d, p: y[0] ** 2), 0.1, 10)
    with pytest.raises(SettingError, match=complaint):
        Residual(problem)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_constant", 0),
        ("length_scale", math.nan),
        ("trust_radius", -1),
        ("max_probe", 0.6),
        ("payback_time", math.inf),
        ("tolerance", -1),
        ("backoff", -1),
        ("change_threshold", 0),
        ("memory", 5),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(SettingError, match=f"^{name} "):
        ResidualSettings(**{name: value})


def test_defaults_follow_the_models_time_constant():
    settings = Residual(hill(MODEL_PEAK, 80)).settings
    assert settings.time_constant == pytest.approx(80)
    assert settings.payback_time == pytest.approx(1600)
