"""One sample's cost and limits, corrected by the observer and the modifiers."""

from typing import NamedTuple

import numpy as np

from controllers._problem import Problem
from controllers._types import Array, Estimate, Modifiers, Sample


class Points(NamedTuple):
    """Outputs and inputs at some instants, with their tangents along the decision variables."""

    outputs: Array  # (instants, outputs)
    output_tangents: Array  # (instants, outputs, variables)
    inputs: Array  # (instants, inputs)
    input_tangents: Array  # (instants, inputs, variables)


class ModifiedProblem:
    """What an optimiser makes of `Modifiers`: see the formulas there.

    Predict from `state` with `drift`, pass the model's outputs through `correct`, and the result
    to `cost` and `excess`. Both come scaled. Every planned input stays within `input_min` and
    `input_max`.
    """

    def __init__(
        self, problem: Problem, sample: Sample, estimate: Estimate, modifiers: Modifiers
    ) -> None:
        self._problem, self._sample, self._modifiers = problem, sample, modifiers
        self._anchor = _given(modifiers.anchor, sample.inputs)
        self._offset = _given(modifiers.output_offset, np.zeros_like(estimate.output_error))
        given = modifiers.output_curvature
        self._curvature = None if given is None else (given + given.transpose(0, 2, 1)) / 2
        self.state = _given(modifiers.state, estimate.state)
        self.conditions = np.concatenate([sample.disturbances, sample.parameters])
        if modifiers.replaces_observer_offset:
            self.drift = np.zeros_like(estimate.drift)
        else:
            self.drift, self._offset = estimate.drift, self._offset + estimate.output_error

        limits = sample.limits
        box = limits.input_min, limits.input_max
        self.input_min = _given(modifiers.trust_min, limits.input_min).clip(*box)
        self.input_max = _given(modifiers.trust_max, limits.input_max).clip(self.input_min, box[1])

        # One row for each finite limit, as sign·output ≤ bound.
        bounds = np.array([limits.output_max, -limits.output_min])
        side, self.limited = np.nonzero(np.isfinite(bounds))
        if modifiers.backoff is not None:
            bounds -= modifiers.backoff
        sign, scale = 1.0 - 2.0 * side, problem.output_scale[self.limited]
        self._factor, self._bound = sign / scale, bounds[side, self.limited] / scale
        if modifiers.limit_offset is not None:
            self._bound -= self._factor * modifiers.limit_offset[self.limited]

    def correct(self, points: Points) -> Points:
        """Add the output error and the output modifiers to the model's outputs."""
        outputs, tangents = points.outputs + self._offset, points.output_tangents
        distance = points.inputs - self._anchor
        if (gradient := self._modifiers.output_gradient) is not None:
            outputs += distance @ gradient.T
            tangents = tangents + gradient @ points.input_tangents
        if self._curvature is not None:
            slope = (self._curvature @ distance.T).transpose(2, 0, 1)
            outputs += (slope @ distance[:, :, None])[:, :, 0] / 2
            tangents = tangents + slope @ points.input_tangents
        return Points(outputs, tangents, points.inputs, points.input_tangents)

    def cost(self, points: Points, instant: int = -1) -> tuple[float, Array]:
        """Return the modified cost at one instant, and its gradient."""
        problem, sample, inputs = self._problem, self._sample, points.inputs[instant]
        cost, by_output, by_input = problem.cost_terms(
            points.outputs[instant], inputs, sample.disturbances, sample.parameters
        )
        if (modifier := self._modifiers.cost_gradient) is not None:
            cost += modifier @ (inputs - self._anchor)
            by_input += modifier
        gradient = (
            by_output @ points.output_tangents[instant] + by_input @ points.input_tangents[instant]
        )
        return cost / problem.cost_scale, gradient / problem.cost_scale

    def modifier_hessian(self, points: Points) -> Array | float:
        """Return the curvature that `output_curvature` gives the cost at the last instant.

        It changes from one sample to the next, so a solver is better told it than left to learn it.
        """
        if self._curvature is None:
            return 0.0
        problem, sample, tangents = self._problem, self._sample, points.input_tangents[-1]
        _, by_output, _ = problem.cost_terms(
            points.outputs[-1], points.inputs[-1], sample.disturbances, sample.parameters
        )
        hessian: Array = tangents.T @ (self._curvature.T @ by_output) @ tangents
        return hessian / problem.cost_scale

    def excess(self, points: Points) -> tuple[Array, Array]:
        """Return the excess over each limit, instant after instant, and its Jacobian.

        `limited` has the index of the output to which each of an instant's limits belongs.
        """
        outputs, tangents = points.outputs, points.output_tangents
        if not self.limited.size:
            return np.empty(0), np.empty((0, tangents.shape[-1]))
        if (gradient := self._modifiers.limit_gradient) is not None:
            outputs = outputs + (points.inputs - self._anchor) @ gradient.T
            tangents = tangents + gradient @ points.input_tangents
        excess = self._factor * outputs[:, self.limited] - self._bound
        jacobian = self._factor[:, None] * tangents[:, self.limited]
        return excess.ravel(), jacobian.reshape(excess.size, -1)


def _given(value: Array | None, default: Array) -> Array:
    return default if value is None else value
