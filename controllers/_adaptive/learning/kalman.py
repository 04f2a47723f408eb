"""Exact inference in a linear model with unknown coefficients θ:

    ξ_k = T_k·ξ_{k−1} + G_k·(θ, 1) + noise of covariance Q_k
    0   = Y_k·(θ, 1) − C_k·ξ_k     + noise of variances R_k

The filter carries its estimate as a linear function of (θ, 1). Its whitened innovations
E·(θ, 1) are then the residuals of an ordinary linear regression for θ (de Jong, 1991).
"""

from typing import NamedTuple

import numpy as np

from controllers._numerics.triangular import invert_factor
from controllers._types import Array


class System(NamedTuple):
    """One entry for each row k. A missing reading has zeros in C and Y. G may have fewer rows
    than ξ: the rest are 0."""

    T: Array
    G: Array
    Q: Array
    C: Array
    Y: Array
    R: Array


class StateEstimate(NamedTuple):
    """For a given θ, ξ has the mean `mean`·(θ, 1) and this covariance."""

    mean: Array
    covariance: Array


class Filtered(NamedTuple):
    """The filter's pass over a `System`. V = L·Lᵀ is an innovation's covariance."""

    innovations: Array  # E, whitened: (rows, readings, θ + 1)
    predicted: Array  # the covariance of ξ before each row's readings
    whitener: Array  # L⁻¹
    measure: Array  # L⁻¹·C
    gain: Array  # K·L
    latest: list[StateEstimate]  # after each of the last few rows
    log_determinant: float  # Σ log det V


def run_filter(system: System, start: StateEstimate, keep: int) -> Filtered:
    """Filter from `start`, and keep the estimates after the last `keep` rows."""
    count, driven = len(system.T), system.G.shape[1]
    predicted, spread = np.empty_like(system.T), system.R[:, None] * np.eye(system.R.shape[1])
    covariance, covariances = start.covariance, []
    for k, (transition, measure) in enumerate(zip(system.T, system.C, strict=True)):
        covariance = transition.dot(covariance).dot(transition.T) + system.Q[k]
        predicted[k] = covariance = (covariance + covariance.T) / 2
        cross = measure.dot(covariance)
        spread[k] += cross.dot(measure.T)
        covariance = covariance - cross.T.dot(np.linalg.solve(spread[k], cross))
        covariances.append(covariance)
    whitener = np.linalg.inv(np.linalg.cholesky(spread))
    measure, innovations = whitener @ system.C, whitener @ system.Y
    gain = predicted @ measure.mT

    mean, latest = start.mean, []
    for k, innovation in enumerate(innovations):
        mean = system.T[k].dot(mean)
        mean[:driven] += system.G[k]
        innovation -= measure[k].dot(mean)
        mean += gain[k].dot(innovation)
        if k >= count - keep:
            latest.append(StateEstimate(mean, covariances[k]))
    log_determinant = -2 * float(np.log(whitener.diagonal(axis1=1, axis2=2)).sum())
    return Filtered(innovations, predicted, whitener, measure, gain, latest, log_determinant)


def run_backward(system: System, filtered: Filtered, innovations: Array) -> tuple[Array, Array]:
    """Return the smoother's scores for columns of whitened innovations (Koopman, 1993).

    A noise of covariance Q that enters ξ_k is best estimated as Q·r_k, and one of variance R on a
    reading as R·v_k. The results are r and v.
    """
    passed = np.eye(system.T.shape[1]) - filtered.gain @ filtered.measure
    carry = (system.T[1:] @ passed[:-1]).mT
    scores = filtered.measure.mT @ innovations
    for k in reversed(range(len(carry))):
        scores[k] += carry[k].dot(scores[k + 1])
    unexplained = innovations.copy()
    unexplained[:-1] -= (system.T[1:] @ filtered.gain[:-1]).mT @ scores[1:]
    return scores, filtered.whitener.mT @ unexplained


def smoothed_states(
    system: System, filtered: Filtered, start: Array, coefficients: Array, scores: Array
) -> Array:
    """Return each ξ_k given all readings, for one (θ, 1) and its scores."""
    driven = system.G @ coefficients
    readings = (filtered.whitener @ (system.Y @ coefficients)[..., None])[..., 0]
    states, mean = np.empty_like(scores), start
    # Replaying the old innovations instead would let an unstable model's rounding errors grow.
    for k, transition in enumerate(system.T):
        mean = transition.dot(mean)
        mean[: driven.shape[1]] += driven[k]
        states[k] = mean
        mean += filtered.gain[k].dot(readings[k] - filtered.measure[k].dot(mean))
    smoothed: Array = states + (filtered.predicted @ scores[..., None])[..., 0]
    return smoothed


class Gaussian(NamedTuple):
    """A belief in θ, with the covariance rootᵀ·root."""

    mean: Array
    root: Array

    def given(self, residuals: Array) -> "Gaussian":
        """Take in rows for which `residuals`·(θ, 1) is noise of variance 1."""
        seen = residuals[:, :-1] @ self.root.T
        spread, axes = np.linalg.eigh(np.eye(len(residuals)) + seen @ seen.T)
        seen = axes.T @ seen
        cross = seen @ self.root
        surprise = axes.T @ (residuals[:, :-1] @ self.mean + residuals[:, -1])
        root = (seen.T / -(spread + np.sqrt(spread))) @ cross
        root += self.root
        return Gaussian(self.mean - (surprise / spread) @ cross, root)


def regress(gram: Array, variances: Array) -> tuple[Gaussian, float]:
    """Return θ's posterior from EᵀE and its prior variances, and −2·log of the evidence."""
    deviations = np.sqrt(variances)
    information = gram[:-1, :-1] * deviations
    information *= deviations[:, None]
    information.flat[:: len(variances) + 1] += 1
    root = invert_factor(information)
    log_determinant = -2 * np.log(root.diagonal()).sum()
    root *= deviations
    explained = root @ gram[:-1, -1]
    misfit = gram[-1, -1] - explained @ explained + log_determinant
    return Gaussian(-explained @ root, root), float(misfit)
