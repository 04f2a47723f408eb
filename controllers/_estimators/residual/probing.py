"""The choice of a probe: the step that removes the most expected loss for what it costs.

A step δ is believed to change the cost by Δ, give or take σ. Not knowing its sign for sure loses

    R(δ) = (√(Δ² + 2σ²) − |Δ|) / 2

on average, if the error has Student's distribution with two degrees of freedom: heavy tails allow
for a prior that is wrong. The largest R is the regret. A probe that removes a share of σ² removes
that share of R: its value. As in information-directed sampling, the probe with the best ratio of
value to (regret + cost)² is taken, provided that it earns its cost back within the payback time.

Steps δ are shares of the input ranges. Limits are rows of `normals`·δ ≤ `slack`, and the curvature
is that of the Lagrangian, so that it holds for steps along a curved limit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers._estimators.residual.margins import OVERSHOOT_TIME
from controllers._estimators.residual.steady_map import SteadyMap
from controllers._problem import Problem
from controllers._types import Array, Sample

Mask = NDArray[np.bool_]

_ACTIVE = 0.02  # a limit is active if it is nearer than this
_STEP = 0.02
_PROJECTIONS = 8


@dataclass(frozen=True)
class LocalQuadratic:
    """The corrected steady-state problem near the present inputs, and what is uncertain in it."""

    gradient: Array
    curvature: Array
    prices: Array  # d(Lagrangian)/d(output): what an error in each output costs
    limit_prices: Array  # the part of `prices` that is due to the output limits
    output_gain: Array  # d(outputs)/dδ
    normals: Array  # of unit length
    slack: Array

    def loss(self, steps: Array) -> Array:
        """The rise in cost for each row of `steps`."""
        rise: Array = steps @ self.gradient + ((steps @ self.curvature) * steps).sum(axis=1) / 2
        return rise

    def project(self, steps: Array) -> Array:
        """Bring each step within the limits, by projecting on the worst violated in turn."""
        for _ in range(_PROJECTIONS):
            excess = steps @ self.normals.T - self.slack
            worst = np.maximum(excess.max(axis=1), 0)
            if not worst.any():
                return steps
            steps = steps - worst[:, None] * self.normals[excess.argmax(axis=1)]
        # In a sharp corner the projections converge slowly; shortening does the rest.
        reach = steps @ self.normals.T
        allowed = np.where(reach > self.slack + 1e-4, self.slack / np.maximum(reach, 1e-4), 1)
        shortened: Array = steps * allowed.min(axis=1, keepdims=True)
        return shortened


def local_economics(
    problem: Problem,
    sample: Sample,
    inputs: Array,
    corrected: Callable[[Array], tuple[Array, Array]],
    backoff: Array,
) -> LocalQuadratic:
    """Expand the problem about `inputs`. `corrected` gives the steady outputs and their gain."""
    ranges, limits = problem.input_range, sample.limits

    def slopes(point: Array) -> tuple[Array, Array, Array, Array]:
        outputs, gain = corrected(point)
        _, by_output, by_input = problem.cost_terms(
            outputs, point, sample.disturbances, sample.parameters
        )
        return outputs, gain * ranges, by_output, (by_output @ gain + by_input) * ranges

    outputs, gain, by_output, gradient = slopes(inputs)
    identity = np.eye(inputs.size)
    normals = np.vstack([gain, -gain, identity, -identity])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    normals /= lengths[:, None]
    room = [
        limits.output_max - backoff - outputs,
        outputs - backoff - limits.output_min,
        (limits.input_max - inputs) / ranges,
        (inputs - limits.input_min) / ranges,
    ]
    slack = np.maximum(np.concatenate(room) / lengths, 0)
    multipliers = _multipliers(gradient, normals, slack < _ACTIVE) / lengths
    limit_prices = multipliers[: outputs.size] - multipliers[outputs.size : 2 * outputs.size]

    # Differences towards the middle of the box, where the model is sure to be defined.
    steps = np.where(2 * inputs < limits.input_min + limits.input_max, _STEP, -_STEP)
    curvature = np.empty_like(identity)
    for index, step in enumerate(steps):
        _, near_gain, _, near_gradient = slopes(inputs + step * ranges * identity[index])
        curvature[index] = (near_gradient - gradient + limit_prices @ (near_gain - gain)) / step

    finite = np.isfinite(slack)
    return LocalQuadratic(
        gradient=gradient,
        curvature=(curvature + curvature.T) / 2,
        prices=by_output + limit_prices,
        limit_prices=limit_prices,
        output_gain=gain,
        normals=normals[finite],
        slack=slack[finite],
    )


def _multipliers(gradient: Array, normals: Array, active: Mask) -> Array:
    """The μ ≥ 0 of the active limits that best satisfy gradient + normalsᵀ·μ = 0."""
    multipliers = np.zeros(len(normals))
    rows = np.flatnonzero(active)
    while rows.size:
        fitted = np.linalg.lstsq(normals[rows].T, -gradient)[0]
        if fitted.min() >= 0:
            multipliers[rows] = fitted
            break
        rows = np.delete(rows, fitted.argmin())
    return multipliers


_RADII = np.array([1, 0.6, 0.35, 0.2])  # shares of the largest probe
_HOLDS = (0.7, 3.0)  # time constants: quick when readings are clean, long when they are noisy
_WAKING = 2.0  # tolerances: the regret that ends a rest
_DEAREST = 3.0  # regrets: a slow payback does not justify a sudden loss


@dataclass(frozen=True)
class Probe:
    """A step, as shares of the input ranges, and the samples until the next choice."""

    step: Array
    samples: int
    regret: float
    resting: bool = False  # the regret is too small to look for a probe


@dataclass(frozen=True)
class Prober:
    """Chooses probes. Times are in time constants, and `tolerance` in units of the cost."""

    sample_time: float
    payback_time: float
    largest: float
    tolerance: float

    def choose(
        self,
        economics: LocalQuadratic,
        residual: SteadyMap,
        readable: Mask,
        overshoot: Array,
        last: Probe,
    ) -> Probe:
        """The best probe, whose step is 0 if none pays.

        Only `readable` outputs can teach. Backing off for `overshoot` adds to a probe's cost.
        """
        prices = economics.prices * readable
        steps = _candidates(economics, self.largest)
        losses = np.abs(economics.loss(steps))
        variances = np.maximum(np.vecdot(steps @ residual.uncertainty(prices), steps), 1e-200)
        regrets = expected_regret(losses, variances)
        regret = float(regrets.max())
        holds = [max(1, round(hold / self.sample_time)) for hold in _HOLDS]
        if regret <= self.tolerance * (_WAKING if last.resting else 1) or len(steps) == 1:
            return Probe(steps[0], holds[-1], regret, resting=True)

        # A covariance C that is removed is worth R·δᵀCδ/σ² to the step δ.
        worth = np.einsum("s,si,sj->ijs", regrets / variances, steps, steps)
        jumps = np.linalg.norm(steps - last.step, axis=1)
        tolls = OVERSHOOT_TIME * (np.abs(economics.limit_prices) @ overshoot) * jumps
        tolls[0] = 0  # every probe has to end some time
        merits = []
        for samples in holds:
            duration = samples * self.sample_time
            costs = losses + tolls / duration
            revealed = residual.revealed(prices, steps, duration, samples)
            values = np.tensordot(revealed, worth).max(axis=1) / duration
            # The first candidate is to stay, which is free and teaches something too.
            pays = (values - values[0]) * self.payback_time >= costs
            pays &= costs <= _DEAREST * regret
            merits.append(pays * values / (1 + costs / regret) ** 2)
        hold, best = divmod(int(np.argmax(merits)), len(steps))
        return Probe(steps[best], holds[hold if best else 0], regret)


def expected_regret(margins: Array, variances: Array) -> Array:
    """R, for each |Δ| and σ²."""
    regrets: Array = (np.sqrt(margins**2 + 2 * variances) - margins) / 2
    return regrets


def _candidates(economics: LocalQuadratic, largest: float) -> Array:
    """No step, then steps both ways along each input and each principal axis of the cost."""
    count = economics.gradient.size
    directions = np.vstack([np.eye(count), np.linalg.eigh(economics.curvature)[1].T])
    steps = np.multiply.outer(largest * np.append(_RADII, -_RADII), directions).reshape(-1, count)
    steps = economics.project(steps)
    # What is left of a step that runs into a limit may be too short to be worth a move.
    worthwhile = np.linalg.norm(steps, axis=1) > largest * _RADII.min() / 2
    return np.vstack([np.zeros(count), steps[worthwhile]])
