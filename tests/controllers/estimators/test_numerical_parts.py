"""Least squares, Broyden's update, Nelder-Mead and the dual constraint, each alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen

from controllers._estimators.broyden import secant_update
from controllers._estimators.dual import Excitation
from controllers._estimators.nested import nelder_mead
from controllers._estimators.rls import RecursiveLeastSquares

seeds = st.integers(0, 1000)
sizes = st.integers(1, 4)


@given(sizes, st.floats(0.5, 1), seeds)
def test_recursive_least_squares_equals_the_weighted_batch_fit(size, forgetting, seed):
    random = np.random.default_rng(seed)
    regressors, targets = random.normal(size=(12, size)), random.normal(size=(12, 2))
    fit = RecursiveLeastSquares(np.zeros((2, size)), forgetting, prior_weight=1e-9)
    for regressor, target in zip(regressors, targets, strict=True):
        fit.learn(regressor, target)
    weights = np.sqrt(forgetting) ** np.arange(11, -1, -1)[:, None]
    batch, *_ = np.linalg.lstsq(weights * regressors, weights * targets)
    np.testing.assert_allclose(fit.coefficients, batch.T, atol=1e-4)


def test_least_squares_stays_calm_after_a_long_rest():
    fit = RecursiveLeastSquares(np.ones((1, 2)), forgetting=0.5, prior_weight=1e-4)
    for _ in range(2000):
        fit.learn(np.zeros(2), np.zeros(1))
    fit.learn(np.array([1e-9, 0]), np.array([0.01]))  # noise, with next to no move
    np.testing.assert_allclose(fit.coefficients, 1, atol=1e-6)


@given(sizes, seeds)
def test_broydens_update_fits_the_move_and_changes_nothing_across_it(size, seed):
    random = np.random.default_rng(seed)
    gradient, change = random.normal(size=(3, size)), random.normal(size=3)
    move, other = random.normal(size=(2, size))
    across = other - move * (other @ move) / (move @ move)
    updated = secant_update(gradient, move, change)
    np.testing.assert_allclose(updated @ move, change, atol=1e-9)
    np.testing.assert_allclose(updated @ across, gradient @ across, atol=1e-9)


@pytest.mark.parametrize("cost", [rosen, lambda x: np.sqrt(np.abs(x - 0.3)).sum()])
@pytest.mark.parametrize("size", [2, 3])
def test_nelder_mead_tries_the_same_points_as_scipy(cost, size):
    simplex = np.random.default_rng(size).normal(size=(size + 1, size))
    expected = []
    minimize(
        lambda x: expected.append(x.copy()) or cost(x),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "maxfev": 60},
    )
    search = nelder_mead(simplex)
    tried = [next(search)]
    while len(tried) < len(expected):
        tried.append(search.send(cost(tried[-1])))
    np.testing.assert_allclose(tried, expected, atol=1e-9)


@given(sizes, seeds)
def test_the_next_points_stay_exciting_although_the_optimiser_wants_to_rest(size, seed):
    past = np.random.default_rng(seed).uniform(0, 0.8, size) + 0.1 * np.eye(size)
    wanted = past[0]
    for _ in range(4):
        excitation = Excitation(past, inverse_condition=0.05, min_distance=0.005)
        point = excitation.nearest(wanted, np.zeros(size), np.ones(size))
        assert 1 / np.linalg.cond(point - past) >= 0.05
        assert np.linalg.norm(point - past[0]) >= 0.005
        assert np.linalg.norm(point - wanted) < 0.05
        past = np.vstack([point, past[:-1]])


def test_the_next_point_leaves_a_bound_on_the_side_that_has_room():
    past = np.array([[1.0, 0.5], [1.0, 0.6]])
    point = Excitation(past, 0.01, 0.005).nearest(past[0], np.zeros(2), np.ones(2))
    np.testing.assert_allclose(point, [0.995, 0.5], atol=1e-4)
