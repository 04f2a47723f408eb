"""What holds for every published method, on a plant whose optimum is known in closed form."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controllers
from controllers import Modifiers, SettingError, TMASettings, make_controller
from tests.controllers.estimators.lags import (
    PLANT_GAIN,
    SAMPLE_TIME,
    best_input,
    close_loop,
    problems,
)

# On these lags the published TMA runs to a bound; its own cases are in test_bundled_studies.py.
HELPED = {"tma": TMASettings(static_gain=True, signal="residual", probe=0.01)}
SAMPLES = {
    "tma": 150,
    "exact": 20,
    "broyden": 120,
    "rls": 80,
    "rels": 80,
    "dual": 250,
    "nested": 900,
}
# Gradients from transients are biased, and their estimates stall when the moves die out.
MOST_LOSS = {
    "tma": 0.4,
    "exact": 1e-6,
    "broyden": 0.2,
    "rls": 0.3,
    "rels": 0.3,
    "dual": 0.2,
    "nested": 0.01,
}
LEARNING = [method for method in SAMPLES if method != "exact"]


def final_inputs(run):
    return run.inputs[-len(run.inputs) // 4 :].mean(axis=0)


def loss_left(run, disturbance=0.0):
    """The loss at the final inputs, as a share of the loss at the model's own optimum."""
    best, models = best_input(disturbance=disturbance), best_input(1.0, disturbance)
    return np.mean((final_inputs(run) - best) ** 2) / (models - best) ** 2


def learnt(modifiers):
    names = [
        field.name for field in fields(Modifiers) if field.name.endswith(("gradient", "offset"))
    ]
    values = [getattr(modifiers, name) for name in names]
    return np.concatenate([np.ravel(value) for value in values if value is not None])


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("method", SAMPLES)
def test_nears_the_plants_optimum_with_any_number_of_inputs(method, size):
    run = close_loop(method, SAMPLES[method], problems(size), HELPED)
    assert not run.failures
    assert loss_left(run) < MOST_LOSS[method]


@pytest.mark.parametrize("method", SAMPLES)
def test_ends_on_the_plants_limit_within_the_move_limits(method):
    run = close_loop(method, min(SAMPLES[method], 450), problems(2, 0.3, 0.04), HELPED)
    assert not run.failures
    assert np.abs(np.diff(run.inputs, axis=0)).max() <= 0.04 + 1e-12
    assert PLANT_GAIN * final_inputs(run).sum() == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("method", ["tma", "broyden", "rls", "dual"])
def test_follows_a_measured_disturbance(method):
    step_time = SAMPLES[method] * SAMPLE_TIME / 2

    def conditions(time):
        return np.array([0.3 * (time >= step_time)]), np.array([1.0])

    # Long enough for `dual` to come back from its detour after the step.
    run = close_loop(method, SAMPLES[method] * 5 // 2, settings=HELPED, conditions=conditions)
    assert loss_left(run, disturbance=0.3) < MOST_LOSS[method]


@pytest.mark.parametrize("method", LEARNING)
def test_learns_nothing_while_the_readings_are_missing(method):
    def blackout(sample):
        dark = 60 <= sample.time / SAMPLE_TIME < 85
        return replace(sample, outputs=sample.outputs * np.nan) if dark else sample

    run = close_loop(method, 90, alter=blackout, noise=0.001)
    history = np.array([learnt(decision.modifiers) for decision in run.decisions[59:]])
    assert not run.failures
    assert (history[:26] == history[0]).all()
    assert (history[-1] != history[0]).any()


@pytest.mark.parametrize("method", ["broyden", "rls", "dual"])
def test_a_dead_sensor_that_nothing_needs_does_not_stop_the_learning(method):
    def without_total(sample):
        return replace(sample, outputs=sample.outputs * [1, 1, np.nan])

    run = close_loop(method, SAMPLES[method], alter=without_total)
    assert loss_left(run) < MOST_LOSS[method]


@pytest.mark.parametrize("method", ["tma", "rels"])
def test_a_limit_without_a_sensor_is_kept_on_the_model(method):
    run = close_loop(method, 40, problems(2, 0.6, total_measured=False), HELPED)
    assert final_inputs(run).sum() == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("method", LEARNING)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), share_missing=st.floats(0.05, 0.4))
def test_noisy_gappy_readings_give_finite_modifiers_that_a_replay_repeats(
    method, seed, share_missing
):
    random = np.random.default_rng(seed)

    def with_gaps(sample):
        lost = random.random(sample.outputs.size) < share_missing
        return replace(sample, outputs=np.where(lost, np.nan, sample.outputs))

    run = close_loop(method, 70, settings=HELPED, alter=with_gaps, noise=0.02, seed=seed)
    replay = make_controller(problems()[0], method, settings=HELPED).estimator
    for sample, decision in zip(run.samples, run.decisions, strict=True):
        repeated = learnt(replay.step(sample, decision.estimate))
        assert np.isfinite(repeated).all()
        np.testing.assert_array_equal(repeated, learnt(decision.modifiers))


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("TMA", "step_size", 2.0),
        ("TMA", "form", "outputs"),
        ("TMA", "time_order", 4),
        ("TMA", "delay", -1.0),
        ("TMA", "probe", np.nan),
        ("TMA", "probe_period", 0.0),
        ("TMA", "reuse", 0),
        ("TMA", "reuse", 2.5),
        ("TMA", "prefilter", -1.0),
        ("Exact", "filter_gain", 0.0),
        ("Broyden", "period", 0.0),
        ("RLS", "forgetting", 1.1),
        ("RELS", "signal", "raw"),
        ("Dual", "inverse_condition", -0.01),
        ("Nested", "violation_weight", np.inf),
        ("OffsetFreeMPC", "terminal_tolerance", 0.0),
        ("SteadyStateRTO", "limit_penalty", -1.0),
    ],
)
def test_a_bad_setting_is_refused_by_name(part, name, value):
    with pytest.raises(SettingError, match=f"^{name} must"):
        getattr(controllers, f"{part}Settings")(**{name: value})
