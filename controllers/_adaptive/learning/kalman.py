"""Exact inference in a linear model with unknown coefficients θ:

    ξ_k = T_k·ξ_{k−1} + G_k·(θ, 1) + noise of covariance Q_k
    0   = Y_k·(θ, 1) − C_k·ξ_k     + noise of variances R_k

The filter carries its estimate as a linear function of (θ, 1). Its whitened innovations
E·(θ, 1) are then the residuals of an ordinary linear regression for θ (de Jong, 1991).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers._adaptive.learning.factors import inverse_factor
from controllers._types import Array

MISSING = 1e200  # the variance of a reading that there is not


class System(NamedTuple):
    """One entry for each row k. G may have fewer rows than ξ: the rest are 0."""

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


class Prediction(NamedTuple):
    """The estimate before a row's readings."""

    mean: Array
    covariance: Array  # P
    errors: Array  # Y − C·mean
    cross: Array  # C·P
    spread: Array  # C·P·Cᵀ


class Correction(NamedTuple):
    """What a row's readings do. V = L·Lᵀ is the covariance of their errors."""

    estimate: StateEstimate
    innovations: Array  # E
    whitener: Array  # L⁻¹
    gain: Array  # K·L


class Filtered(NamedTuple):
    """The filter's pass over a `System`, with an entry for each row."""

    innovations: Array  # of shape (rows, readings, θ + 1)
    predicted: Array  # P
    whitener: Array
    gain: Array


def predict(system: System, k: int, before: StateEstimate) -> Prediction:
    transition, driven, measure = system.T[k], system.G[k], system.C[k]
    mean = transition.dot(before.mean)
    mean[: len(driven)] += driven
    covariance = transition.dot(before.covariance).dot(transition.T)
    covariance += system.Q[k]
    covariance = covariance + covariance.T
    covariance *= 0.5
    cross = measure.dot(covariance)
    errors = system.Y[k] - measure.dot(mean)
    return Prediction(mean, covariance, errors, cross, cross.dot(measure.T))


def correct(prediction: Prediction, noise: Array) -> Correction:
    """Take in readings with the variances `noise`."""
    spread = prediction.spread.copy()
    spread.ravel()[:: len(noise) + 1] += noise
    whitener = inverse_factor(spread)
    innovations, gain = whitener.dot(prediction.errors), whitener.dot(prediction.cross).T
    mean = gain.dot(innovations)
    mean += prediction.mean
    estimate = StateEstimate(mean, prediction.covariance - gain.dot(gain.T))
    return Correction(estimate, innovations, whitener, gain)


def run_filter(system: System, start: StateEstimate) -> tuple[Filtered, list[StateEstimate]]:
    """Filter from `start`. Also return the estimate after each row."""
    estimates, rows = [start], []
    for k, noise in enumerate(system.R):
        prediction = predict(system, k, estimates[-1])
        estimate, innovations, whitener, gain = correct(prediction, noise)
        estimates.append(estimate)
        rows.append((innovations, prediction.covariance, whitener, gain))
    return Filtered(*map(np.array, zip(*rows, strict=True))), estimates[1:]


def log_determinant(system: System, filtered: Filtered) -> float:
    """Return Σ log det V, over the readings that there are."""
    diagonals = filtered.whitener.diagonal(axis1=1, axis2=2)
    return -2 * float(np.log(diagonals[system.R < MISSING]).sum())


def join(passes: Sequence[tuple[System, Filtered]], coefficients: Array) -> tuple[System, Filtered]:
    """Return consecutive passes as one. G, Y and the innovations become those of one (θ, 1)."""
    systems = [s._replace(G=s.G @ coefficients, Y=s.Y @ coefficients) for s, _ in passes]
    results = [f._replace(innovations=f.innovations @ coefficients) for _, f in passes]
    return (
        System(*map(np.concatenate, zip(*systems, strict=True))),
        Filtered(*map(np.concatenate, zip(*results, strict=True))),
    )


class Smoother:
    """Estimates given all readings, from passes that were joined (Koopman, 1993)."""

    def __init__(self, system: System, filtered: Filtered) -> None:
        self._system, self._filtered = system, filtered
        self._measure = filtered.whitener @ system.C
        # The prediction of ξ_{k+1} is carry·(that of ξ_k) + onward·(whitened readings) + G.
        self._onward = system.T[1:] @ filtered.gain[:-1]
        self._carry = system.T[1:] - self._onward @ self._measure[:-1]

    def scores(self, innovations: Array) -> tuple[Array, Array]:
        """Return the scores r and v, for columns of whitened innovations.

        A noise of covariance Q that enters ξ_k is best estimated as Q·r_k, and one of variance R
        on a reading as R·v_k.
        """
        scores = self._measure.mT @ innovations
        later = scores[-1]
        for score, carry in zip(scores[-2::-1], self._carry.mT[::-1], strict=True):
            score += carry.dot(later)
            later = score
        unexplained = innovations.copy()
        unexplained[:-1] -= self._onward.mT @ scores[1:]
        return scores, self._filtered.whitener.mT @ unexplained

    def states(self, start: Array, scores: Array) -> Array:
        """Return each ξ_k, from the mean before the first row and the data's scores."""
        system, filtered = self._system, self._filtered
        # Replaying the old innovations instead would let an unstable model's rounding errors grow.
        readings = filtered.whitener[:-1] @ system.Y[:-1, :, None]
        states = np.vstack([system.T[0] @ start, (self._onward @ readings)[..., 0]])
        states[:, : system.G.shape[1]] += system.G
        earlier = states[0]
        for state, carry in zip(states[1:], self._carry, strict=True):
            state += carry.dot(earlier)
            earlier = state
        smoothed: Array = states + (filtered.predicted @ scores[..., None])[..., 0]
        return smoothed
