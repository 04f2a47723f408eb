"""The filter, the smoother and the regression, against one dense Gaussian computation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm, solve_discrete_are
from scipy.stats import multivariate_normal

from controllers._adaptive.learning import kalman, regression
from controllers._adaptive.model import hidden
from controllers._adaptive.optimiser import _lqr_cost

SEEDS = st.integers(0, 2**32 - 1)
ROWS, STATES, READINGS, COEFFICIENTS = 6, 3, 2, 4


def random_system(random):
    roots = random.normal(size=(ROWS, STATES, STATES))
    return kalman.System(
        T=random.normal(size=(ROWS, STATES, STATES)) * 0.7,
        G=random.normal(size=(ROWS, STATES, COEFFICIENTS + 1)),
        Q=roots @ roots.mT,
        C=random.normal(size=(ROWS, READINGS, STATES)),
        Y=random.normal(size=(ROWS, READINGS, COEFFICIENTS + 1)),
        R=random.uniform(0.1, 1, (ROWS, READINGS)),
    )


def joint_gaussian(system, prior):
    """Write every ξ and reading in terms of (θ, the first state, the noises), and condition."""
    covariance = block_diag(np.diag(prior), np.eye(STATES), *system.Q)
    unit = np.eye(len(covariance) + 1)
    known = unit[[*range(COEFFICIENTS), -1]]
    state, states, errors = unit[COEFFICIENTS : COEFFICIENTS + STATES], [], []
    for k in range(ROWS):
        noise = unit[COEFFICIENTS + STATES * (k + 1) :][:STATES]
        state = system.T[k] @ state + system.G[k] @ known + noise
        states.append(state)
        errors.append(system.Y[k] @ known - system.C[k] @ state)
    errors = np.vstack(errors)
    spread = errors[:, :-1] @ covariance @ errors[:, :-1].T + np.diag(system.R.ravel())
    gain = covariance @ errors[:, :-1].T @ np.linalg.inv(spread)
    mean, covariance = -gain @ errors[:, -1], covariance - gain @ errors[:, :-1] @ covariance
    evidence = multivariate_normal(cov=spread).logpdf(errors[:, -1])
    part = slice(COEFFICIENTS)
    return mean[part], covariance[part, part], np.array(states) @ np.append(mean, 1), evidence


@given(SEEDS)
def test_the_recursions_give_the_joint_posterior_and_the_evidence(seed):
    random = np.random.default_rng(seed)
    system, prior = random_system(random), random.uniform(0.1, 2, COEFFICIENTS)
    mean, covariance, states, evidence = joint_gaussian(system, prior)

    halves = [kalman.System(*(each[part] for each in system)) for part in np.s_[:2, 2:]]
    start = kalman.StateEstimate(np.zeros((STATES, COEFFICIENTS + 1)), np.eye(STATES))
    first, estimates = kalman.run_filter(halves[0], start)
    second, _ = kalman.run_filter(halves[1], estimates[-1])
    residuals = np.vstack([*first.innovations, *second.innovations])
    posterior = regression.regress(residuals.T @ residuals, prior)
    np.testing.assert_allclose(posterior.mean, mean, atol=1e-7)
    np.testing.assert_allclose(posterior.root.T @ posterior.root, covariance, atol=1e-7)

    passes = list(zip(halves, (first, second), strict=True))
    system, filtered = kalman.join(passes, np.append(posterior.mean, 1))
    misfit = regression.misfits(residuals, prior).item() + kalman.log_determinant(system, filtered)
    assert misfit + ROWS * READINGS * np.log(2 * np.pi) == pytest.approx(-2 * evidence)

    smoother = kalman.Smoother(system, filtered)
    scores, _ = smoother.scores(filtered.innovations[..., None])
    np.testing.assert_allclose(smoother.states(np.zeros(STATES), scores[..., 0]), states, atol=1e-6)


@given(SEEDS, st.integers(1, 130))
def test_rows_taken_in_turn_and_out_again_give_the_batch_regression(seed, size):
    random = np.random.default_rng(seed)
    residuals, prior = random.normal(size=(24, size + 1)), random.uniform(0.1, 2, size)
    stepwise = regression.Gaussian.of(np.zeros(size), np.sqrt(prior))
    for rows in np.split(residuals, [3, 6, 20]):
        stepwise = stepwise.given(rows)
    stepwise = stepwise.without(7).given(residuals[-7:-2])
    batch = regression.regress(residuals[:-2].T @ residuals[:-2], prior)
    covariance = batch.root.T @ batch.root
    np.testing.assert_allclose(stepwise.mean, batch.mean, atol=1e-9)
    np.testing.assert_allclose(stepwise.root.T @ stepwise.root, covariance, atol=1e-9)
    np.testing.assert_allclose(stepwise.variances, covariance.diagonal(), atol=1e-9)


@given(SEEDS, st.integers(1, 20))
def test_the_evidence_of_each_version_is_its_normal_density(seed, size):
    random = np.random.default_rng(seed)
    slopes, misses = random.normal(size=(9, size)), random.normal(size=(9, 3))
    prior = random.uniform(0.1, 2, size)
    density = multivariate_normal(cov=np.eye(9) + slopes * prior @ slopes.T).logpdf(misses.T)
    misfits = regression.misfits(np.hstack([slopes, misses]), prior)
    np.testing.assert_allclose(misfits + 9 * np.log(2 * np.pi), -2 * density)


@given(st.floats(0.01, 20))
def test_the_hidden_states_follow_laguerres_equations(duration):
    blocks = [-(np.eye(n) + 2 * np.tri(n, k=-1)) / tau for tau, n in hidden.SERIES]
    exact = expm(block_diag(*blocks) * duration)
    np.testing.assert_allclose(hidden.decay(duration)[0], exact, atol=1e-9)


def test_the_terminal_cost_is_riccatis_for_an_unstable_system():
    transition, control = np.array([[1.3, 0.4], [0, 0.6]]), np.array([[0.0], [1.0]])
    exact = solve_discrete_are(transition, control, np.eye(2), np.eye(1))
    np.testing.assert_allclose(_lqr_cost(transition, control, np.eye(2)) + np.eye(2), exact, 1e-3)
