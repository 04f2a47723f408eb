from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from controllers._model.definition import Input, Output, SettingError, State
from controllers._observers.mhe.observer import MHE, MHESettings
from controllers._problem import Problem
from controllers._types import Sample
from tests.controllers.core import awkward_plants
from tests.controllers.core.loops import at_rest, conditions, control
from tests.controllers.plants import write_cost, write_model


def observe(problem, state, samples, drift=None, settings=None, alter=None, feed=None):
    """Swing the inputs of the model itself; return its states and the MHE's estimates."""
    observer, inputs, (d, p) = MHE(problem, settings), problem.start_inputs, conditions(problem)
    states, estimates = [], []
    for index in range(samples):
        d = d if feed is None else feed[index]
        outputs = problem.outputs(state, inputs, d, p)
        sample = Sample(index * problem.sample_time, outputs, inputs, d, p, problem.limits)
        states.append(state)
        estimates.append(observer.step(alter(index, sample) if alter else sample))
        inputs = problem.nominal_inputs + 0.2 * problem.input_range * np.sin(index / 3)
        state = problem.advance(state, inputs, d, p, drift)
    return np.array(states), estimates


def errors(problem, states, estimates):
    assert [estimate.failure for estimate in estimates] == [None] * len(estimates)
    estimated = np.array([estimate.state for estimate in estimates])
    return np.abs((estimated - states) / problem.state_scale).max(axis=1)


@pytest.fixture(scope="module")
def two_lags():
    model = write_model(
        lambda x, u, d, p: ([(u[0] - x[0]) / 10, (x[0] - x[1]) / 4], x[1:]),
        [State("hidden"), State("seen")],
        [Input("u", -0.5, 0.5, 0)],
        [Output("y", noise=0.02)],
    )
    return Problem(model, write_cost(model, lambda y, u, d, p: y[0]), 2.0)


def test_recovers_a_hidden_state_and_a_disturbance_from_a_wrong_start(reactor):
    problem = reactor("williams-otto")
    drift = np.array([4e-4, 0, -2e-4, 3e-4, 1e-4])
    # c_B is not measured, and starts 60 % from the model's start value.
    states, estimates = observe(problem, np.array([2.0, 6.0, 0.5, 0.7, 0.1]), 30, drift)
    missed = errors(problem, states, estimates)
    assert missed[0] > 0.5
    assert missed[-1] < 1e-3
    assert estimates[-1].drift == pytest.approx(drift, abs=2e-6)
    assert np.abs(estimates[-1].output_error).max() < 1e-4


def test_a_measured_disturbance_is_not_taken_for_drift(reactor):
    problem = reactor("williams-otto")
    feed = np.repeat([[112.35], [140.0]], 6, axis=0)
    states, estimates = observe(problem, problem.start_state, 12, feed=feed)
    assert errors(problem, states, estimates).max() < 1e-3


@given(
    missing=st.lists(st.booleans(), min_size=32, max_size=32),
    blank=st.sampled_from([np.nan, np.inf]),
)
def test_missing_readings_are_skipped(reactor, missing, blank):
    problem, missing = reactor("van-de-vusse"), np.reshape(missing, (8, 4))

    def lose(index, sample):
        return replace(sample, outputs=np.where(missing[index], blank, sample.outputs))

    states, estimates = observe(problem, problem.start_state, 8, alter=lose)
    assert errors(problem, states, estimates).max() < 2e-3
    assert not np.array([estimate.output_error for estimate in estimates])[missing].any()


def test_a_skipped_sample_is_bridged_by_the_time_stamps():
    problem = awkward_plants.lag()
    observer, (sample, _) = MHE(problem), at_rest(problem)
    observer.step(sample)
    blind = replace(sample, time=15.0, inputs=np.array([5.0]), outputs=np.array([np.nan]))
    assert observer.step(blind).state == pytest.approx(5 - 4 * np.exp(-1.5), abs=1e-2)


@given(readings=st.lists(st.floats(-1, 1), min_size=12, max_size=12), window=st.integers(1, 6))
def test_on_a_linear_model_it_is_the_kalman_filter(two_lags, readings, window):
    # The window has no wander of its own, so the two are the same where that is negligible.
    observer = MHE(two_lags, MHESettings(window, drift_change=1e-7, state_change=1e-7))
    sample, _ = at_rest(two_lags)
    # Every span is 1, and a unit of drift is 1/4 + 0.05/10 per second.
    transition = expm(2.0 * np.array([[-0.1, 0, 0], [0.25, -0.25, 0.255], [0, 0, 0]]))
    mean, covariance = np.zeros(3), np.diag([1.0, 1.0, 0.3]) ** 2
    for index, reading in enumerate(readings):
        gain = covariance[1] / (covariance[1, 1] + 0.02**2)
        mean, covariance = (
            mean + gain * (reading - mean[1]),
            covariance - np.outer(gain, covariance[1]),
        )
        estimate = observer.step(replace(sample, time=2.0 * index, outputs=np.array([reading])))
        assert estimate.state == pytest.approx(mean[:2], abs=2e-3)
        mean, covariance = transition @ mean, transition @ covariance @ transition.T


@given(readings=st.lists(st.floats(0.2, 1), min_size=8, max_size=8), bound=st.floats(1e-3, 0.1))
def test_with_fixed_weights_it_solves_the_papers_bounded_least_squares(two_lags, readings, bound):
    observer = MHE(two_lags, MHESettings(2, weights="fixed", drift_bounds={"seen": bound}))
    sample, _ = at_rest(two_lags)
    transition = expm(2.0 * np.array([[-0.1, 0, 0], [0.25, -0.25, 1], [0, 0, 0]]))
    last, limits = np.zeros(3), np.array([np.inf, np.inf, bound])
    for index, reading in enumerate(readings):
        window = readings[: index + 1][-3:]
        paths = [np.linalg.matrix_power(transition, k) for k in range(len(window))]
        errors = [10 * path[1] / value for path, value in zip(paths, window, strict=True)]
        pull = np.append(1 / np.abs(last[:2]).clip(min=0.01), 2 / bound)
        rows, targets = [*errors, *np.diag(pull)], [*[10] * len(window), *pull * last]
        first = lsq_linear(np.array(rows), targets, (-limits, limits), method="bvls").x
        estimate = observer.step(replace(sample, time=2.0 * index, outputs=np.array([reading])))
        assert estimate.state == pytest.approx((paths[-1] @ first)[:2], abs=2e-3)
        assert estimate.drift[1] == pytest.approx(first[2], abs=0.01 * bound)
        last = transition @ first if len(window) == 3 else first


def test_fixed_weights_survive_readings_of_zero_and_missing_ones(two_lags):
    observer, (sample, _) = MHE(two_lags, MHESettings(weights="fixed")), at_rest(two_lags)
    for index, reading in enumerate([0.0, np.nan, 0.0, np.inf, 0.0, 0.0]):
        estimate = observer.step(replace(sample, time=2.0 * index, outputs=np.array([reading])))
        assert estimate.failure is None
        assert estimate.state == pytest.approx([0, 0], abs=1e-6)


def test_noise_is_smoothed(reactor):
    problem, random = reactor("van-de-vusse"), np.random.default_rng(0)

    def add_noise(_, sample):
        noise = 0.01 * problem.output_scale * random.standard_normal(4)
        return replace(sample, outputs=sample.outputs + noise)

    settings = MHESettings(drift_change=0.01)
    states, estimates = observe(problem, problem.start_state, 60, None, settings, add_noise)
    missed = (np.array([estimate.state for estimate in estimates]) - states) / problem.state_scale
    assert np.sqrt((missed[20:] ** 2).mean()) < 0.005


def test_bounds_hold_and_the_rest_of_the_error_is_returned():
    model = write_model(
        lambda x, u, d, p: ([u[0] - x[0]], x),
        [State("c", 0.5, min=0.0)],
        [Input("u", 0, 1, 0.5)],
        [Output("c")],
    )
    problem = Problem(model, write_cost(model, lambda y, u, d, p: y[0]), 0.5)
    sample, _ = at_rest(problem)

    def settle(reading, **settings):
        observer = MHE(problem, MHESettings(**settings))
        for index in range(40):
            estimate = observer.step(replace(sample, time=index / 2, outputs=np.array([reading])))
        return estimate

    below = settle(-0.2)
    assert [below.state, below.output_error, below.drift] == pytest.approx(
        [0, -0.2, -0.5], abs=1e-3
    )
    far = settle(3.0, max_drift=1.0)
    assert far.drift == pytest.approx(1.05)
    assert far.state + far.output_error == pytest.approx(3.0)


@pytest.mark.parametrize("name", ["williams-otto", "van-de-vusse"])
def test_tracks_a_plant_of_another_structure(reactor, name):
    problem = reactor(name)
    run = control(problem, 40, reactor(name, true=True))
    estimates = [decision.estimate for decision in run.decisions]
    assert run.failures == []
    assert np.abs([e.output_error / problem.output_scale for e in estimates]).max() < 0.05
    assert min(estimate.state.min() for estimate in estimates) > 0


def test_a_failure_is_reported_and_the_next_sample_starts_afresh(reactor):
    problem = reactor("williams-otto")

    def spoil(index, sample):
        return replace(sample, disturbances=np.array([np.nan])) if index == 0 else sample

    states, estimates = observe(problem, problem.start_state, 15, alter=spoil)
    failed = [index for index, estimate in enumerate(estimates) if estimate.failure]
    assert failed == [0]
    assert np.isfinite(estimates[0].state).all()
    assert errors(problem, states[1:], estimates[1:])[-1] < 0.01


def test_defaults_are_filled_in_and_can_be_given_again(reactor):
    problem = reactor("williams-otto")
    settings = MHE(problem).settings
    assert settings.drift_states == ("c_A", "c_P", "c_E", "c_G")
    assert MHE(problem, settings).settings == settings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 0}, "window must be a whole number"),
        ({"drift_change": -1}, "drift_change must be"),
        ({"noise": {"c_P": 0}}, "noise.c_P must be"),
        ({"noise": {"c_Q": 1}}, "noise: the model has no measurement c_Q"),
        ({"weights": "paper"}, "weights must be one of kalman, fixed"),
        ({"error_weight": 0}, "error_weight must be"),
        ({"drift_bounds": {"c_P": -1}}, "drift_bounds.c_P must be"),
        ({"drift_bounds": {"c_B": 1}}, "drift_bounds: the model has no drift on c_B"),
        ({"drift_bounds": {"c_P": 1}, "drift_states": []}, "name some in drift_states"),
        ({"drift_states": ["cB"]}, "no differential state cB; did you mean c_B"),
    ],
)
def test_wrong_settings_are_refused(reactor, settings, message):
    with pytest.raises(SettingError, match=message):
        MHE(reactor("williams-otto"), MHESettings(**settings))
