"""The residual estimator's building blocks, each against an independent answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

from controllers._estimators.residual import gaussian_process
from controllers._estimators.residual.change import ChangeDetector
from controllers._estimators.residual.gaussian_process import Regression
from controllers._estimators.residual.memory import Memory
from controllers._estimators.residual.probing import LocalQuadratic, expected_regret
from controllers._estimators.residual.regressor import LAGS, History, Layout
from controllers._estimators.residual.steady_map import Stencil

seeds = st.integers(0, 2**32 - 1)
LAYOUT = Layout(drivers=2, states=1)
AT_REST = np.zeros(1)


def random_walk(random, rows):
    """The regressors of a plant whose first driver keeps stepping."""
    history, regressors = History(np.zeros(2), states=1), []
    for _ in range(rows):
        history.advance(np.array([random.uniform(-0.2, 0.2), 0]), 0.5, AT_REST)
        regressors.append(history.present())
    return np.array(regressors)


def fitted(regressors, residuals, noise=0.0, rounds=0):
    outputs = residuals.shape[1]
    memory = Memory(LAYOUT, outputs, capacity=len(regressors))
    for regressor, residual in zip(regressors, residuals, strict=True):
        memory.add(regressor[None], residual[None])
    regression = Regression(memory, list(range(outputs)), np.full(outputs, noise))
    for _ in range(rounds):
        regression.adapt()
        regression.condition()
    return regression


@given(seeds, st.integers(1, 5))
def test_the_stencil_is_exact_on_a_quadratic(seed, size):
    random, stencil = np.random.default_rng(seed), Stencil(size)
    gradient, root = random.normal(size=size), random.normal(size=(size, size))
    curvature = root + root.T
    values = [7 + gradient @ step + step @ curvature @ step / 2 for step in stencil.steps]
    np.testing.assert_allclose(stencil.gradient @ values, gradient, atol=1e-9)
    np.testing.assert_allclose(stencil.curvature @ values, curvature, atol=1e-8)


def test_a_difference_of_lags_matches_scipy():
    drivers = np.random.default_rng(0).normal(size=30)
    history, lagged = History(np.zeros(2), states=1), []
    for value in drivers:
        lagged.append(history.present()[LAYOUT.movement][2])
        history.advance(np.array([value, 0]), 0.4, AT_REST)
    fast, slow = LAGS[1:3]
    _, expected, _ = signal.lsim(
        ([slow - fast, 0], np.polymul([fast, 1], [slow, 1])),
        drivers,
        0.4 * np.arange(30),
        interp=False,
    )
    np.testing.assert_allclose(lagged, expected, atol=1e-12)


def test_at_rest_the_level_is_the_drivers_and_nothing_moves():
    history = History(np.zeros(2), states=1)
    history.advance(np.array([0.3, 0.1]), 0.2, np.array([0.5]))
    settled = history.after(np.array([[-0.2, 0.1]]), np.inf)[0]
    np.testing.assert_allclose(settled[LAYOUT.level], [-0.2, 0.1])
    np.testing.assert_allclose(settled[LAYOUT.movement], 0, atol=1e-15)
    np.testing.assert_array_equal(settled[LAYOUT.start], 0)


def test_a_change_noted_late_reads_as_if_it_had_been_known():
    known, late = History(np.zeros(2), states=1), History(np.zeros(2), states=1)
    expected, rows = [], []
    for index in range(8):
        known.advance(np.array([index / 10, 0.15 * (index >= 3)]), 0.25, AT_REST)
        late.advance(np.array([index / 10, 0]), 0.25, AT_REST)
        expected.append(known.present())
        rows.append(late.present())
    rows = np.array(rows)
    LAYOUT.add_change(rows, onset=0.75, size=0.15)
    late.add_change(onset=0.75, size=0.15)
    np.testing.assert_allclose(rows, expected, atol=1e-14)
    np.testing.assert_allclose(late.present(), expected[-1], atol=1e-14)


@given(seeds)
def test_every_part_of_the_kernel_is_a_covariance(seed):
    regressors = random_walk(np.random.default_rng(seed), 15)
    parts = gaussian_process.covariances(LAYOUT, regressors, regressors)
    assert np.linalg.eigvalsh(parts).min() > -1e-10
    diagonals = parts.diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(diagonals, gaussian_process.variances(LAYOUT, regressors))


def test_the_map_is_the_matern_kernel_of_the_textbooks():
    regressors = random_walk(np.random.default_rng(1), 6)
    places = regressors[:, LAYOUT.place]
    scaled = np.sqrt(5) * np.linalg.norm(places[1:] - places[0], axis=1)
    expected = 2**-1.5 / special.gamma(2.5) * scaled**2.5 * special.kv(2.5, scaled)
    parts = gaussian_process.covariances(LAYOUT, regressors[:1], regressors[1:])
    np.testing.assert_allclose(parts[gaussian_process.MAP, 0], expected)


@given(seeds)
def test_a_full_memory_keeps_its_size_and_every_reading(seed):
    random = np.random.default_rng(seed)
    regressors, residuals = random_walk(random, 60), random.normal(size=(60, 2))
    residuals[random.random(60) < 0.4, 1] = np.nan
    memory = Memory(LAYOUT, outputs=2, capacity=12)
    for rows in np.split(np.arange(60), 30):
        memory.add(regressors[rows], residuals[rows])
    assert len(memory.regressors) == 12
    np.testing.assert_array_equal(memory.counts.sum(axis=0), np.isfinite(residuals).sum(axis=0))
    totals = (memory.counts * memory.residuals).sum(axis=0)
    np.testing.assert_allclose(totals, np.nansum(residuals, axis=0), atol=1e-10)


def test_a_long_rest_does_not_push_out_what_was_learned_before():
    history, memory = History(np.zeros(2), states=1), Memory(LAYOUT, outputs=1, capacity=24)
    for driver in [-0.2, 0.1, 0.2, -0.1] + [0] * 300:
        history.advance(np.array([driver, 0]), 0.5, AT_REST)
        memory.add(history.present()[None], np.array([[driver]]))
    np.testing.assert_array_equal(memory.residuals[:4, 0], [-0.2, 0.1, 0.2, -0.1])


@given(seeds)
def test_a_missing_reading_counts_as_no_row_at_all(seed):
    random = np.random.default_rng(seed)
    regressors, residuals = random_walk(random, 20), random.normal(size=(20, 2)) / 10
    missing = random.random(20) < 0.4
    missing[0] = False
    residuals[missing, 1] = np.nan
    with_gaps = fitted(regressors, residuals, noise=0.01).predict(regressors)
    without = fitted(regressors[~missing], residuals[~missing, 1:], noise=0.01).predict(regressors)
    np.testing.assert_allclose(with_gaps.mean[1], without.mean[0], atol=1e-7)
    np.testing.assert_allclose(with_gaps.variance[1], without.variance[0], atol=1e-7)


def test_surprise_is_the_error_in_predicting_the_newest_row():
    random = np.random.default_rng(2)
    regressors, residuals = random_walk(random, 15), random.normal(size=(15, 1)) / 50
    before = fitted(regressors[:-1], residuals[:-1], noise=0.02)
    mean, variance, *_ = before.predict(regressors[-1:])
    negligible = 1e-3
    deviation = np.sqrt(variance + before.scatter(regressors[-1:], 1) + negligible**2)[0]
    expected = (residuals[-1] - mean[0]) / deviation
    np.testing.assert_allclose(fitted(regressors, residuals, 0.02).surprise(), expected, rtol=1e-5)


@pytest.mark.parametrize("noise", [0.003, 0.05])
def test_noise_that_was_not_stated_is_estimated(noise):
    random = np.random.default_rng(3)
    regressors = random_walk(random, 80)
    residuals = regressors[:, LAYOUT.level][:, :1] + noise * random.normal(size=(80, 1))
    regression = fitted(regressors, residuals, rounds=10)
    assert np.sqrt(regression.scatter(regressors, 1).mean()) == pytest.approx(noise, rel=0.3)


def test_the_detector_ignores_noise_and_an_outlier_but_dates_a_shift():
    errors = np.random.default_rng(4).normal(size=(1010, 2))
    errors[300, 0], errors[400:450, 1], errors[1000:, 1] = 50, np.nan, -3
    detector = ChangeDetector(outputs=2, threshold=12)
    alarms = [(row, detector.step(error, since=row)) for row, error in enumerate(errors)]
    row, onset = next(alarm for alarm in alarms if alarm[1] is not None)
    assert 1000 < row <= 1003
    assert onset == pytest.approx(1000, abs=2)


def test_errors_that_persist_are_not_a_new_change_each_time():
    detector = ChangeDetector(outputs=1, threshold=12)
    onsets = [detector.step(np.array([9.0]), since=time) for time in np.arange(0, 10, 0.25)]
    assert [onset for onset in onsets if onset is not None] == [0]


@given(seeds, st.integers(1, 4))
def test_projected_steps_keep_within_the_limits(seed, size):
    random = np.random.default_rng(seed)
    normals = random.normal(size=(5, size))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    slack = np.maximum(random.uniform(-0.1, 0.2, 5), 0)
    unused = np.zeros(1)
    economics = LocalQuadratic(unused, unused, unused, unused, unused, normals, slack)
    steps = random.normal(size=(20, size)) / 5
    projected = economics.project(steps)
    assert (projected @ normals.T <= slack + 2e-4).all()
    allowed = (steps @ normals.T <= slack).all(axis=1)
    np.testing.assert_array_equal(projected[allowed], steps[allowed])


@pytest.mark.parametrize("margin", [0.0, 0.4, 3.0])
def test_the_regret_is_the_mean_loss_under_students_distribution(margin):
    expected = stats.t(2, scale=0.5).expect(lambda error: error - margin, lb=margin)
    assert expected_regret(np.array(margin), np.array(0.25)) == pytest.approx(expected, rel=1e-6)
