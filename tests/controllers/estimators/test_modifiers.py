"""Each estimator alone, against modifiers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controllers import make_controller
from controllers._estimators.broyden import Broyden, BroydenSettings
from controllers._estimators.dual import Dual, DualSettings
from controllers._estimators.exact import Exact, ExactSettings
from controllers._estimators.nested import Nested
from controllers._estimators.rls import RELS, RLS, RLSSettings
from controllers._estimators.tma import TMA, TMASettings
from tests.controllers.estimators.lags import (
    PLANT_GAIN,
    SAMPLE_TIME,
    at_rest,
    best_input,
    close_loop,
    problems,
)
from tests.controllers.plants import williams_otto

GAIN_DIFFERENCE = (PLANT_GAIN - 1) * np.array([[1, 0], [0, 1], [1, 1]])
LONG = 30 * SAMPLE_TIME  # 18 time constants


def first_modifiers(method, settings):
    run = close_loop(method, 91, settings={method: settings})
    assert run.decisions[-2].modifiers.forced_inputs is not None
    return run.samples[-1].inputs, run.decisions[-1].modifiers


def cost_gradient_difference(inputs):
    return 2 * PLANT_GAIN * (PLANT_GAIN * inputs - 1) - 2 * (inputs - 1)


def test_exact_filters_towards_the_difference_of_the_gains():
    problem, plant = problems()
    conditions = plant.start_disturbances, plant.start_parameters
    exact = Exact(problem, ExactSettings(0.25), lambda u: plant.steady_state(u, *conditions)[1:])
    for count in (1, 2, 3):
        modifiers = exact.step(*at_rest(problem, [0.3, 0.6]))
        expected = (1 - 0.75**count) * GAIN_DIFFERENCE
        np.testing.assert_allclose(modifiers.output_gradient, expected, atol=1e-9)
    assert modifiers.output_offset is None  # the observer has it


def test_broydens_first_steps_measure_the_difference_of_the_gains():
    _, modifiers = first_modifiers("broyden", BroydenSettings(period=LONG))
    np.testing.assert_allclose(modifiers.output_gradient, GAIN_DIFFERENCE / 2, atol=1e-4)


@pytest.mark.parametrize("signal", ["measurement", "residual"])
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("dual", DualSettings(period=LONG, filter_gain=1.0, first_step=0.002)),
        ("rls", RLSSettings(period=LONG, prior_move=1e-6, first_step=0.002)),
    ],
)
def test_first_steps_measure_all_three_modifiers_of_the_cost_form(method, settings, signal):
    inputs, modifiers = first_modifiers(method, replace(settings, signal=signal))
    np.testing.assert_allclose(modifiers.cost_gradient, cost_gradient_difference(inputs), atol=0.01)
    np.testing.assert_allclose(modifiers.limit_gradient, GAIN_DIFFERENCE, atol=1e-3)
    np.testing.assert_allclose(modifiers.limit_offset, GAIN_DIFFERENCE @ inputs, atol=1e-6)
    assert modifiers.replaces_observer_offset


def test_dual_keeps_every_set_of_points_well_conditioned():
    settings = DualSettings(inverse_condition=0.3)
    run = close_loop("dual", 200, settings={"dual": settings})
    points = run.inputs[17::18]
    conditions = [np.linalg.cond(points[k] - points[k - 2 : k]) for k in range(2, len(points))]
    assert max(conditions) <= 1 / 0.3


@pytest.mark.parametrize(("method", "period"), [("rls", 3), ("rels", 3), ("nested", 18)])
def test_the_inputs_rest_between_updates(method, period):
    moved = np.flatnonzero(np.diff(close_loop(method, 60).inputs, axis=0).any(axis=1))
    assert len(moved) >= 3
    assert not (np.diff(moved) % period).any()


def test_nested_searches_anew_after_a_disturbance():
    def conditions(time):
        return np.array([0.3 * (time >= 400 * SAMPLE_TIME)]), np.array([1.0])

    run = close_loop("nested", 700, problems(1), conditions=conditions)
    assert run.inputs[-1, 0] == pytest.approx(best_input(disturbance=0.3), abs=0.005)


def test_default_periods_are_the_published_ones_on_williams_otto():
    problem = williams_otto().problem()
    periods = [part(problem).settings.period for part in (RLS, RELS, Broyden, Dual, Nested)]
    assert periods == [600, 600, 15 * 120, 3600, 3600]


def excite(tma, problem, samples, delay=0):
    """Move the inputs at random on a plant with no dynamics but a dead time."""
    moves = np.random.default_rng(0).uniform(0, 1, (samples + delay, 2))
    for index in range(samples):
        sample, estimate = at_rest(problem, moves[index + delay], index * SAMPLE_TIME)
        delayed, _ = at_rest(problem, moves[index])
        modifiers = tma.step(replace(sample, outputs=delayed.outputs), estimate)
    return modifiers


@pytest.mark.parametrize(
    ("form", "field", "delay"), [("output", "output_gradient", 0), ("cost", "limit_gradient", 2)]
)
def test_tma_finds_the_difference_of_the_gains(form, field, delay):
    problem, _ = problems()
    settings = TMASettings(form, step_size=1.0, time_term=False, delay=delay * SAMPLE_TIME)
    modifiers = excite(TMA(problem, settings), problem, 600, delay)
    np.testing.assert_allclose(getattr(modifiers, field), GAIN_DIFFERENCE, atol=0.01)
    assert (modifiers.cost_gradient is None) == (form == "output")
    assert not modifiers.replaces_observer_offset


@pytest.mark.parametrize(("start", "expected"), [("model", [0, 0]), ("zero", [0.8, -0.4])])
def test_tma_starts_from_the_models_gradient_or_from_none(start, expected):
    problem, _ = problems()
    tma = TMA(problem, TMASettings(initial_gradient=start))
    modifiers = tma.step(*at_rest(problem, [0.3, 0.6]))
    np.testing.assert_allclose(modifiers.cost_gradient, expected, atol=1e-9)


def test_tmas_probe_has_the_stated_size_and_moves_the_inputs_independently():
    problem, _ = problems()
    tma = TMA(problem, TMASettings(probe=0.02))
    probes = [tma.step(*at_rest(problem, [0.3, 0.6], k * SAMPLE_TIME)).probe for k in range(100)]
    np.testing.assert_allclose(np.abs(probes), 0.02)
    assert abs(np.corrcoef(np.transpose(probes))[0, 1]) < 0.3


def square_probes(size, period, samples):
    problem, _ = problems(size)
    tma = TMA(problem, TMASettings(probe=0.5**6, probe_period=period * SAMPLE_TIME))
    steps = [tma.step(*at_rest(problem, [0.3] * size, k * SAMPLE_TIME)) for k in range(samples)]
    return np.array([modifiers.probe for modifiers in steps]) * 2**6


@pytest.mark.parametrize("period", [4, 4.4, 1])
def test_tmas_square_waves_are_a_quarter_period_apart_and_take_four_samples_at_least(period):
    assert square_probes(2, period, 8).T.tolist() == [[1, 1, -1, -1] * 2, [1, -1, -1, 1] * 2]


def test_tmas_square_waves_are_orthogonal_for_more_than_two_inputs():
    signs = square_probes(3, 8, 16)
    np.testing.assert_array_equal(signs.T @ signs, 16 * np.eye(3))
    assert not signs.sum(axis=0).any()


@pytest.mark.parametrize("form", ["cost", "output"])
def test_the_papers_offset_is_the_reading_less_the_corrected_models_steady_value(form):
    problem, _ = problems()
    sample, estimate = at_rest(problem, [0.3, 0.6])
    # The state fits the readings, but this model would go on to 0.3 + 0.1 and 0.6.
    estimate = replace(
        estimate,
        state=sample.outputs[:2],
        drift=np.array([0.001, 0]),
        output_error=np.array([0, 0, 0.02]),
    )
    modifiers = TMA(problem, TMASettings(form, limit_offset=True)).step(sample, estimate)
    np.testing.assert_allclose(modifiers.limit_offset, [0.15 - 0.4, 0.3 - 0.6, 0.45 - 1.02])
    assert modifiers.output_offset is None
    assert not modifiers.replaces_observer_offset


def test_the_residuals_own_offset_is_not_counted_twice():
    problem, _ = problems()
    settings = TMASettings("output", signal="residual", limit_offset=True)
    modifiers = TMA(problem, settings).step(*at_rest(problem, [0.3, 0.6]))
    np.testing.assert_allclose(modifiers.output_offset, [-0.15, -0.3, -0.45])
    assert modifiers.limit_offset is None


def test_tma_published_ignores_the_settings():
    settings = {"tma": TMASettings(step_size=1.8, reuse=20)}
    controller = make_controller(problems()[0], "tma-published", settings=settings)
    assert controller.estimator.settings == TMASettings()
