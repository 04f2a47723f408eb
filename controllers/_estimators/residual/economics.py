"""The corrected steady-state problem near the present inputs, as a quadratic programme.

Steps δ are shares of the input ranges. Limits are rows of `normals`·δ ≤ `slack`, and the curvature
is that of the Lagrangian, so that it holds for steps along a curved limit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers._problem import Problem
from controllers._protocols import Array, Sample

Mask = NDArray[np.bool_]

_ACTIVE = 0.02  # a limit is active if it is nearer than this
_STEP = 0.02
_PROJECTIONS = 8


@dataclass(frozen=True)
class Economics:
    """The cost of a step, and how that depends on what is uncertain."""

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
) -> Economics:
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
    return Economics(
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
