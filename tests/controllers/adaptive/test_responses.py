"""The responses against closed forms and differences, and what they mend in a closed loop."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from controllers import Input, Output, Problem, State, make_controller
from controllers._adaptive.responses import fitting, kernel
from controllers._adaptive.responses.logbook import Logbook, bin_edges
from tests.controllers.plants import run_loop, write_cost, write_model

PACE, NOISE = 0.25, 0.003


def lagged(values, *time_constants):
    for time_constant in time_constants:
        kept = np.exp(-PACE / time_constant)
        values = values[0] + lfilter([1 - kept], [1, -kept], values - values[0])
    return values


def curve(first, second):
    return np.sin(2 * first) + 0.5 * first * second - second**2


@cache
def logged(samples=140):
    """Each input has lags of its own, before a curve and one more lag. The third does nothing."""
    random = np.random.default_rng(0)
    inputs = random.uniform(-0.3, 0.3, (samples // 7 + 1, 3)).repeat(7, axis=0)[:samples]
    outputs = lagged(curve(lagged(inputs[:, 0], 0.5, 0.4), lagged(inputs[:, 1], 0.2)), 0.6)
    logbook, readings = Logbook(), outputs + NOISE * random.standard_normal(samples)
    for index in range(samples):
        logbook.record(index * PACE, PACE, inputs[index], readings[index, None], 0.0, False)
    return logbook


def record_of(logbook):
    rows = logbook.rows
    moments = rows.times[-1] - rows.times, 0 * rows.times, rows.unrest
    ages = bin_edges(PACE) * PACE
    return fitting.Record(moments, rows.pasts, rows.readings[:, 0], rows.counts[:, 0], ages, NOISE)


@cache
def fitted():
    traits, logbook = kernel.prior(3).mean, logged()
    for _ in range(15):
        response = fitting.fit(record_of(logbook), traits, logbook.rows.times[-1])
        traits = response.traits
    return response


@pytest.mark.parametrize("point", [(0, 0, 0), (0.15, -0.1, 0.2)])
def test_steady_values_and_slopes_are_found_from_a_plant_that_never_rests(point):
    (value,), (slopes,) = fitted().at_rest(np.array([point], float))
    variance, covariance = fitted().doubt_at_rest(np.array(point, float))
    first, second, _ = point
    true = np.array([2 * np.cos(2 * first) + second / 2, first / 2 - 2 * second, 0])
    assert value == pytest.approx(curve(first, second), abs=min(0.01, 4 * np.sqrt(variance)))
    assert slopes == pytest.approx(true, abs=0.08)
    assert (np.abs(slopes - true) < 4 * np.sqrt(covariance.diagonal())).all()


def test_an_input_that_does_nothing_is_found_out():
    assert fitted().reach[2] < fitted().reach[:2].min() / 20


def test_the_slope_of_the_evidence_is_that_of_its_differences(monkeypatch):
    slopes, record, traits = [], record_of(logged(50)), kernel.prior(3).mean.copy()
    traits[-2] = -30  # the bend's own dependence on the metric is left out of the slope
    monkeypatch.setattr(fitting, "_improve", lambda traits, slope, *_: slopes.append(slope))

    def evidence(traits):
        response = fitting.fit(record, traits, 0.0)
        return np.log(response.root.diagonal()).sum() - response.whitened @ response.whitened / 2

    evidence(traits)
    steps = 1e-4 * np.eye(len(traits))
    differences = [(evidence(traits + step) - evidence(traits - step)) / 2e-4 for step in steps]
    assert slopes[0] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_a_path_has_the_slopes_of_its_differences():
    response, random = fitted(), np.random.default_rng(1)
    times, pasts = np.array([response.time + 1]), logged().rows.pasts[-1:]
    nudge = 1e-4 * random.standard_normal(pasts.shape)
    above, below = (response.along(times, pasts + side * nudge)[0] for side in (1, -1))
    assert (above - below) / 2 == pytest.approx(
        (response.along(times, pasts)[1] * nudge).sum(), rel=1e-3
    )


def test_one_more_reading_is_taken_in_by_bayes_rule():
    response, rows = fitted(), logged().rows
    times, pasts = np.array([response.time + PACE]), rows.pasts[40:41]
    (mean,), _, (variance,) = response.along(times, pasts)
    later = response.given(times[0], pasts[0], rows.unrest[-1], mean + 0.01)
    gain = variance / (variance + response.sizes[-1])
    (found,), _, (left,) = later.along(times, pasts)
    assert (found - mean, left) == pytest.approx((0.01 * gain, variance * (1 - gain)), rel=1e-3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    pace=st.sampled_from([0.01, 0.13, 0.4]),
    holds=st.lists(st.integers(1, 9), min_size=1, max_size=4),
    seed=st.integers(0, 99),
)
def test_the_past_that_is_foreseen_is_the_one_that_is_then_logged(pace, holds, seed):
    random, logbook = np.random.default_rng(seed), Logbook()
    for index in range(30):
        logbook.record(index * pace, pace, random.normal(size=2), np.zeros(1), 0.0, False)
    plan, ends = random.normal(size=(len(holds), 2)), np.cumsum(holds, dtype=float)
    pasts, shares = logbook.ahead(pace, np.append(0, ends[:-1]), ends)
    for inputs, hold, foreseen in zip(plan, holds, pasts + plan.T @ shares, strict=True):
        for _ in range(hold):
            logbook.record(logbook.newest.times[0] + pace, pace, inputs, np.zeros(1), 0.0, False)
        assert logbook.newest.pasts[0] == pytest.approx(foreseen)


def test_a_long_rest_is_merged_and_pushes_out_no_move():
    logbook = Logbook()
    for index in range(900):
        inputs = np.array([0.3 * (index // 8 % 2) * (index < 60)])
        logbook.record(index * PACE, PACE, inputs, np.array([index]), 0.0, False)
    rows = logbook.rows
    assert len(rows.times) <= 150
    assert rows.counts.sum() == 900
    assert rows.readings[:, 0] * PACE == pytest.approx(rows.times)
    assert np.count_nonzero(rows.times < 60 * PACE) > 25


@cache
def heater(gain):
    """More heat pays, up to a limit on y, which the model may see with the wrong sign."""
    model = write_model(
        lambda x, u, d, p: ([(1 + gain * (u[0] - 0.5) - x[0]) / 100], x),
        [State("y", 1.0)],
        [Input("u", 0, 1, 0.5)],
        [Output("y", max=1.05)],
    )
    return Problem(model, write_cost(model, lambda y, u, d, p: -1 - u[0]), 30.0)


def test_a_model_with_the_wrong_sign_does_not_flee_into_the_limit():
    run = run_loop(heater(0.5), make_controller(heater(-0.5)), 120)
    assert run.outputs.max() < 1.05 * 1.03
    assert run.inputs[-20:].mean() == pytest.approx(0.6, abs=0.01)


def test_a_run_that_stays_outside_a_limit_is_doubted():
    controller, plant = make_controller(heater(0.5)), heater(0.5)
    sample = run_loop(plant, make_controller(plant, "none"), 1).samples[0]
    for index in range(60):  # someone else holds the input where y is too high
        held = {"time": 30.0 * index, "inputs": np.array([0.7]), "outputs": np.array([1.1])}
        modifiers = controller.step(replace(sample, **held)).modifiers
    assert (modifiers.verdict, modifiers.reason) == (
        "doubtful",
        "The limits of y are not being kept.",
    )
