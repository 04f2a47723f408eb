"""The model with what has been learned in its channels: w = Θ·φ(terms) + level."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.model.channels import OpenModel
from controllers._adaptive.model.equations import Linearised, OpenEquations
from controllers._adaptive.model.features import Features
from controllers._adaptive.model.frame import Frame
from controllers._numerics.call import within
from controllers._types import Array


class Evaluated(NamedTuple):
    """The model at some points, and the terms and the channels' values there."""

    model: Linearised
    terms: Array
    channels: Array


class CorrectedModel:
    """All that is fixed about a plant's corrected model. Θ is an argument, as `matrix`.

    `levels` has a column for each steady channel. `conditions` are d and p, in their own units.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.open = OpenModel(self.frame)
        self.features = Features(self.open)
        self.equations = OpenEquations(self.open)
        self.states, self.inputs = len(self.frame.states), len(self.frame.input_origin)
        self.steady = self.open.steady_count
        # A disturbance's unit moves some output by a span, unless its own size is less than that.
        sizes = [abs(d.nominal or d.start) or np.inf for d in frame.problem.model.disturbances]
        self._disturbance_scale = np.minimum(1 / self.open.disturbance_effect.clip(1e-9), sizes)
        # Columns of a Jacobian.
        self.by_state = slice(0, self.states)
        self.by_input = slice(self.states, self.states + self.inputs)
        self.by_channel = slice(self.states + self.inputs, None)
        self._drifts, self._errors = _own_units(self.open)

    def at(
        self, matrix: Array, states: Array, terms: Array, levels: Array, conditions: Array
    ) -> Evaluated:
        """Return dx/dt and the outputs at each row of `states`."""
        drives, slopes = self.drives(matrix, terms, levels)
        result = self.equations.at(states, drives, np.concatenate([conditions, slopes], axis=1))
        return self._evaluated(result, matrix, states.take(self.open.shown, axis=1), terms, drives)

    def after(
        self,
        matrix: Array,
        states: Array,
        terms: Array,
        levels: Array,
        conditions: tuple[Array, Array],
        durations: Array,
    ) -> Evaluated:
        """Integrate from each row of `states`, under the conditions during it and at its end."""
        drives, slopes = self.drives(matrix, terms, levels)
        during = at_end = np.concatenate([conditions[0], slopes], axis=1)
        if conditions[1] is not conditions[0]:
            at_end = np.concatenate([conditions[1], slopes], axis=1)
        result = self.equations.after(states, drives, during, at_end, durations)
        # A first-order lag that keeps the share a of its start spends an interval, on average,
        # this far along its way.
        kept = within(result.state_slopes.diagonal(0, 1, 2), 1e-6, 0.99)
        way = np.reciprocal(1.0 - kept) + np.reciprocal(np.log(kept))
        mean = states + way * (result.states - states)
        return self._evaluated(result, matrix, mean.take(self.open.shown, axis=1), terms, drives)

    def by_coefficient(self, by_channel: Array, terms: Array) -> Array:
        """Turn derivatives by w, of shape (rows, n, channels), into derivatives by θ."""
        return self.features.linear(by_channel, terms)

    def disturbance_terms(self, conditions: Array) -> Array:
        """Return the disturbances' terms for one set of conditions, or for each row of them."""
        start = self.frame.problem.start_disturbances
        moved = conditions[..., : len(start)] - start
        terms: Array = 2 * np.arcsinh(moved / self._disturbance_scale)
        return terms

    def channel_values(self, matrix: Array, terms: Array, levels: Array) -> Array:
        values: Array = self.features.values(terms).dot(matrix.T)
        values[:, : self.steady] += levels
        return values

    def own_errors(self, values: Array) -> tuple[Array, Array]:
        """Return what these w add to the whole model's rates and outputs, in their own units."""
        return values.dot(self._drifts), values.dot(self._errors)

    def drives(self, matrix: Array, terms: Array, levels: Array) -> tuple[Array, Array]:
        """Return (u, w₀) and W, for w = w₀ + W·s."""
        features, stateless = self.features, terms.copy()
        stateless[:, features.states] = 0.0
        values = self.channel_values(matrix, stateless, levels)
        drives = np.concatenate([0.5 * terms[:, features.inputs], values], axis=1)
        slopes = matrix[: self.steady, features.of_states].reshape(1, -1)
        return drives, slopes.repeat(len(terms), axis=0)

    def _evaluated(
        self, result: Linearised, matrix: Array, shown: Array, terms: Array, drives: Array
    ) -> Evaluated:
        features, terms = self.features, terms.copy()
        terms[:, features.states] = felt = 2.0 * np.arcsinh(shown)
        values = drives[:, self.inputs :] + felt.dot(matrix[:, features.of_states].T)
        return Evaluated(result, terms, values)


def _own_units(model: OpenModel) -> tuple[Array, Array]:
    """Return what w = 1 in each channel adds to the whole model's rates, and to its outputs."""
    frame, count = model.frame, len(model.channels)
    drifts = np.zeros((count, len(frame.problem.state_scale)))
    errors = np.zeros((count, len(frame.problem.output_scale)))
    for row, channel in enumerate(model.channels):
        index = channel.index
        if channel.place == "equation":
            rate = channel.gain * frame.state_scale[index] / frame.time_constant
            drifts[row, frame.states[index]] = rate
        elif channel.place in ("output", "transient"):
            errors[row, frame.outputs[index]] = frame.output_scale[index]
    return drifts, errors
