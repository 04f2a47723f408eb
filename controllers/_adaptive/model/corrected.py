"""The model with what has been learned in its channels: w = Θ·φ(terms) + level."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.model.channels import OpenModel
from controllers._adaptive.model.equations import Linearised, OpenEquations
from controllers._adaptive.model.features import Features
from controllers._adaptive.model.frame import Frame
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
        self._equations = OpenEquations(self.open)
        self.states, self.inputs = len(self.frame.states), len(self.frame.input_origin)
        self.steady = self.open.steady_count
        # A disturbance's unit moves some output by a span, unless its own size is less than that.
        sizes = [abs(d.nominal or d.start) or np.inf for d in frame.problem.model.disturbances]
        self._disturbance_scale = np.minimum(1 / self.open.disturbance_effect.clip(1e-9), sizes)
        # Columns of a Jacobian.
        self.by_state = slice(0, self.states)
        self.by_input = slice(self.states, self.states + self.inputs)
        self.by_channel = slice(self.states + self.inputs, None)

    def at(
        self, matrix: Array, states: Array, terms: Array, levels: Array, conditions: Array
    ) -> Evaluated:
        """Return dx/dt and the outputs at each row of `states`."""
        drives, slopes = self._drives(matrix, terms, levels)
        result = self._equations.at(states, drives, np.concatenate([conditions, slopes], axis=1))
        return self._evaluated(result, matrix, states[:, self.open.shown], terms, levels)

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
        drives, slopes = self._drives(matrix, terms, levels)
        during, at_end = (np.concatenate([each, slopes], axis=1) for each in conditions)
        result = self._equations.after(states, drives, during, at_end, durations)
        # A first-order lag that keeps the share a of its start spends an interval, on average,
        # this far along its way.
        shown = self.open.shown
        kept = result.state_slopes[:, shown, shown].clip(1e-6, 0.99)
        way = 1 / (1 - kept) + 1 / np.log(kept)
        mean = states[:, shown] + way * (result.states - states)[:, shown]
        return self._evaluated(result, matrix, mean, terms, levels)

    def by_coefficient(self, by_channel: Array, terms: Array) -> Array:
        """Turn derivatives by w, of shape (rows, n, channels), into derivatives by θ."""
        features = self.features
        values = features.values(terms)[:, None, features.feature]
        result: Array = by_channel[:, :, features.channel] * values
        return result

    def disturbance_terms(self, conditions: Array) -> Array:
        """Return the disturbances' terms for one set of conditions, or for each row of them."""
        start = self.frame.problem.start_disturbances
        moved = conditions[..., : len(start)] - start
        terms: Array = 2 * np.arcsinh(moved / self._disturbance_scale)
        return terms

    def channel_values(self, matrix: Array, terms: Array, levels: Array) -> Array:
        values: Array = self.features.values(terms) @ matrix.T
        values[:, : self.steady] += levels
        return values

    def _drives(self, matrix: Array, terms: Array, levels: Array) -> tuple[Array, Array]:
        """Return (u, w₀) and W. Every feature is linear in s, so w = w₀ + W·s exactly."""
        features, stateless = self.features, terms.copy()
        stateless[:, features.states] = 0
        values = self.channel_values(matrix, stateless, levels)
        slopes = features.slopes(matrix[: self.steady], stateless, features.states)
        drives = np.concatenate([terms[:, features.inputs] / 2, values], axis=1)
        return drives, slopes.reshape(len(terms), -1)

    def _evaluated(
        self, result: Linearised, matrix: Array, shown: Array, terms: Array, levels: Array
    ) -> Evaluated:
        terms = terms.copy()
        terms[:, self.features.states] = 2 * np.arcsinh(shown)
        return Evaluated(result, terms, self.channel_values(matrix, terms, levels))
