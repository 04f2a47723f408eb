import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.signal import lfilter

from controllers._estimators.common.taylor import taylor_terms
from controllers._estimators.tma import NORDSIECK, TransientFit

NO_CONDITIONS = np.empty(0)


def make_fit(inputs=2, quantities=1, conditions=0, step_size=1.0, time_order=1, delay=0, **more):
    return TransientFit(
        np.zeros((quantities, inputs)),
        conditions,
        step_size=step_size,
        regularisation=1e-4,
        time_order=time_order,
        delay=delay,
        **more,
    )


def regressor_by_hand(u, z):
    """The paper's fifteen entries, from the inputs and values up to k−1, newest last."""
    (a, b), (c, d) = u[-1] - u[-2], u[-2] - u[-3]
    products = [
        a * a / 2,
        a * b,
        a * c,
        a * d,
        b * b / 2,
        b * c,
        b * d,
        c * c / 2,
        c * d,
        d * d / 2,
    ]
    return np.array([a, b, c, d, *products, (11 * z[-1] - 18 * z[-2] + 9 * z[-3] - 2 * z[-4]) / 6])


def drive(fit, coefficients, samples, seed, delay=0):
    """Feed the fit a system that obeys its regressor, and yield after each sample."""
    random = np.random.default_rng(seed)
    u, z = [np.zeros(2)] * (3 + delay), [0.0] * 4
    for _ in range(samples):
        u.append(random.uniform(-1, 1, 2))
        z.append(z[-1] + coefficients @ regressor_by_hand(u[: len(u) - delay], z))
        fit.learn(u[-1], NO_CONDITIONS, np.array(z[-1:]))
        yield


def some_coefficients(seed):
    return np.append(np.random.default_rng(seed).uniform(-0.5, 0.5, 14), 0.25)


@pytest.mark.parametrize("delay", [0, 3])
def test_recovers_the_coefficients_of_a_system_that_fits_the_regressor(delay):
    fit, true = make_fit(delay=delay), some_coefficients(1)
    list(drive(fit, true, 3000, seed=2, delay=delay))
    np.testing.assert_allclose(fit.coefficients[0], true, atol=1e-3)
    np.testing.assert_allclose(fit.dynamic_gradient()[0], true[:2], atol=1e-3)


@given(st.floats(0.01, 1.99), st.integers(0, 1000))
def test_the_distance_to_the_true_coefficients_never_grows(step_size, seed):
    fit, true = make_fit(step_size=step_size), some_coefficients(seed)
    distances = [np.linalg.norm(fit.coefficients - true) for _ in drive(fit, true, 25, seed)]
    assert (np.diff(distances) <= 1e-12).all()
    assert distances[-1] < distances[0]


@given(st.integers(1, 12), st.floats(0, 0.95), st.integers(0, 1000))
def test_each_sample_sweeps_the_last_smoothed_rows_oldest_first(reuse, smoothing, seed):
    random = np.random.default_rng(seed)
    u, z = random.normal(size=(14, 2)), random.normal(size=14)
    fit = make_fit(step_size=0.5, reuse=reuse, smoothing=smoothing)
    for inputs, value in zip(u, z, strict=True):
        fit.learn(inputs, NO_CONDITIONS, np.array([value]))

    rows = [[*regressor_by_hand(u[: k + 1], z[:k]), z[k] - z[k - 1]] for k in range(4, 14)]
    rows, theta = lfilter([1 - smoothing], [1, -smoothing], rows, axis=0), np.zeros(15)
    for known in range(1, len(rows) + 1):
        for row in rows[:known][-reuse:]:
            phi, change = row[:-1], row[-1]
            theta += 0.5 * phi * (change - phi @ theta) / (1e-4 + phi @ phi)
    np.testing.assert_allclose(fit.coefficients[0], theta, atol=1e-9)


def test_a_missing_value_biases_neither_the_smoothed_nor_the_reused_rows():
    fit = make_fit(inputs=1, time_order=0, reuse=30, smoothing=0.8)
    for index, u in enumerate(np.random.default_rng(0).uniform(-1, 1, (120, 1))):
        fit.learn(u, NO_CONDITIONS, 2 * u * (np.nan if index % 7 == 5 else 1))
    np.testing.assert_allclose(fit.coefficients[0], [2, 0, 0, 0, 0], atol=1e-6)


@pytest.mark.parametrize("time_order", [1, 2, 3])
def test_the_static_gradient_is_where_a_step_response_ends(time_order):
    fit = make_fit(inputs=1, time_order=time_order)
    time_coefficients = np.array([0.3, 0.05, -0.02])[:time_order]
    fit.coefficients[0] = [0.7, 0.2, 0, 0, 0, *time_coefficients]
    z = [0.0] * 4
    for forced in [0.7, 0.2] + [0.0] * 200:
        z.append(z[-1] + forced + time_coefficients @ NORDSIECK[:time_order] @ z[:-5:-1])
    assert fit.static_gradient()[0, 0] == pytest.approx(z[-1])


@given(st.lists(st.floats(-10, 10), min_size=4, max_size=4))
def test_nordsieck_terms_are_the_taylor_coefficients_of_a_cubic(coefficients):
    values = Polynomial(coefficients)(np.array([0, -1, -2, -3]))
    np.testing.assert_allclose(NORDSIECK @ values, coefficients[1:], atol=1e-9)


@given(st.integers(1, 6), st.integers(0, 1000))
def test_taylor_terms_span_a_quadratic(size, seed):
    random = np.random.default_rng(seed)
    moves, gradient = random.normal(size=(2, size))
    hessian = random.normal(size=(size, size))
    hessian += hessian.T
    coefficients = np.append(gradient, hessian[np.triu_indices(size)])
    expected = gradient @ moves + moves @ hessian @ moves / 2
    assert coefficients @ taylor_terms(moves) == pytest.approx(expected)


def test_a_missing_value_stops_its_own_quantity_until_it_has_left_the_regressor():
    fit, random = make_fit(quantities=2), np.random.default_rng(0)
    learnt = []
    for index in range(16):
        values = random.normal(size=2)
        values[0] = np.nan if index == 8 else values[0]
        before = fit.coefficients.copy()
        fit.learn(random.normal(size=2), NO_CONDITIONS, values)
        learnt.append((fit.coefficients != before).any(axis=1))
    first, second = np.transpose(learnt)
    assert list(np.flatnonzero(first)) == [4, 5, 6, 7, 13, 14, 15]
    assert second[4:].all()


def test_a_measured_disturbance_is_not_mistaken_for_the_inputs():
    fit, random = make_fit(inputs=1, conditions=1, time_order=0), np.random.default_rng(0)
    for _ in range(2000):
        u = random.uniform(-1, 1, 1)
        d = u + random.uniform(-1, 1, 1)  # as when the controller answers the disturbance
        fit.learn(u, d, 2 * u + 5 * d)
    assert fit.dynamic_gradient()[0, 0] == pytest.approx(2, abs=1e-3)
