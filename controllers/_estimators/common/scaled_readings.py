"""The adapted quantities z = (cost, outputs), in the scaled variables that estimators work in.

Inputs are divided by their ranges, the cost and each output by its scale. A gradient has one row
for each quantity and one column for each input. NaN marks what was not measured.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from controllers._problem import Problem
from controllers._types import Array, Estimate, Sample

COST = 0
OUTPUTS = slice(1, None)
_SLIGHT_CHANGE = 0.02  # of a disturbance's or a price's nominal value

# What an estimator fits: z as measured, or its difference from the open-loop model.
Signal = Literal["measurement", "residual"]


@dataclass(frozen=True)
class Reading:
    """One sample, scaled."""

    inputs: Array
    conditions: Array  # the measured disturbances, then the parameters
    plant: Array  # z as measured
    model: Array  # z as the model has it

    @property
    def residual(self) -> Array:
        return self.plant - self.model

    def of(self, signal: Signal) -> Array:
        return self.residual if signal == "residual" else self.plant

    def is_comparable(self, other: "Reading") -> bool:
        """Whether the disturbances and prices are near enough for z to tell of the inputs."""
        return bool((np.abs(self.conditions - other.conditions) <= _SLIGHT_CHANGE).all())


class Quantities:
    """Computes z for the plant and for the model."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        conditions = [*model.disturbances, *model.parameters]
        self._problem = problem
        self._measured = np.array([output.measured for output in model.outputs], dtype=bool)
        self._in_cost = np.isin(
            range(len(model.outputs)), problem.cost.jac_sparsity(0, 0).get_col()
        )
        self._scale = np.append(problem.cost_scale, problem.output_scale)
        self._condition_scale = np.array([abs(c.nominal or c.start or 1.0) for c in conditions])

    def read(self, sample: Sample, predicted: Array) -> Reading:
        """Scale a sample, beside the outputs that the model `predicted` for it."""
        unread = np.isnan(sample.outputs)
        plant = self._values(np.where(unread, predicted, sample.outputs), sample)
        plant[OUTPUTS][unread] = np.nan
        # In the cost the model stands in for an output without a sensor, not for a lost reading.
        if (unread & self._measured & self._in_cost).any():
            plant[COST] = np.nan
        conditions = np.append(sample.disturbances, sample.parameters)
        return Reading(
            inputs=sample.inputs / self._problem.input_range,
            conditions=conditions / self._condition_scale,
            plant=plant,
            model=self._values(predicted, sample),
        )

    def is_complete(self, sample: Sample, reading: Reading) -> bool:
        """Whether the cost, and every limited output that has a sensor, were read."""
        limited = np.isfinite(sample.limits.output_min) | np.isfinite(sample.limits.output_max)
        needed = np.append(True, limited & self._measured)
        return not np.isnan(reading.plant[needed]).any()

    def model_gradient(self, sample: Sample, estimate: Estimate | None = None) -> Array:
        """At steady state: of the nominal model, or of that with the `estimate`'s disturbances."""
        problem, now = self._problem, (sample.inputs, sample.disturbances, sample.parameters)
        if estimate is None:
            _, outputs, gain = problem.steady_state(*now)
            return self.gradient(sample, outputs, gain)
        _, outputs, gain = problem.steady_state(*now, estimate.drift, guess=estimate.state)
        return self.gradient(sample, outputs + estimate.output_error, gain)

    def model_share(
        self, signal: Signal, sample: Sample, estimate: Estimate | None = None
    ) -> Array:
        """What to take from the gradient of `signal` to leave plant − model."""
        if signal == "residual":
            return np.zeros((self._scale.size, sample.inputs.size))
        return self.model_gradient(sample, estimate)

    def gradient(self, sample: Sample, outputs: Array, gain: Array) -> Array:
        """From steady-state outputs and their gain dy/du, by the chain rule."""
        _, by_outputs, by_inputs = self._problem.cost_terms(
            outputs, sample.inputs, sample.disturbances, sample.parameters
        )
        gradient = np.vstack([by_outputs @ gain + by_inputs, gain])
        scaled: Array = gradient * self._problem.input_range / self._scale[:, None]
        return scaled

    def _values(self, outputs: Array, sample: Sample) -> Array:
        cost, _, _ = self._problem.cost_terms(
            outputs, sample.inputs, sample.disturbances, sample.parameters
        )
        values: Array = np.append(cost, outputs) / self._scale
        return values
