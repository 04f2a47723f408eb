"""From estimates of plant − model to filtered modifiers, in cost or output form."""

from typing import Literal

import numpy as np

from controllers._estimators.common.scaled_readings import COST, OUTPUTS, Reading
from controllers._problem import Problem
from controllers._types import Array, Modifiers

Form = Literal["cost", "output"]


class ModifierFilter:
    """new = (1 − K)·old + K·estimate, for the gradient and the offset of each z.

    Estimates are scaled as in `quantities`. An entry that is NaN leaves its modifier as it was.
    Gradients start from zero, and an offset from its first estimate.

    An offset counts once. With `own_offset` the modifiers correct the nominal model and carry ε;
    without, they correct the model with the observer's disturbances, which already hold it.
    """

    def __init__(self, problem: Problem, form: Form, gain: float, *, own_offset: bool) -> None:
        self._problem = problem
        self._form = form
        self._gain = gain
        self._own_offset = own_offset
        self._offset: Array = np.full(1 + len(problem.model.outputs), np.nan)
        self._gradient: Array = np.zeros((self._offset.size, len(problem.model.inputs)))

    def update_gradient(self, plant_minus_model: Array) -> None:
        self._gradient = self._blend(self._gradient, plant_minus_model)

    def update(self, reading: Reading, plant_minus_model: Array) -> None:
        """Take ε from the reading, and the gradients of those quantities that it holds."""
        old = np.where(np.isnan(self._offset), reading.residual, self._offset)
        self._offset = self._blend(old, reading.residual)
        self.update_gradient(np.where(np.isnan(reading.plant)[:, None], np.nan, plant_minus_model))

    def offset(self) -> Array:
        """ε of each output, in the model's units; 0 where it has never been read."""
        return np.nan_to_num(self._offset[OUTPUTS]) * self._problem.output_scale

    def modifiers(self, anchor: Array | None = None) -> Modifiers:
        """In the model's units: λ, γ and ε in cost form, Λ and ε in output form."""
        problem = self._problem
        per_input = self._gradient / problem.input_range
        gradient = per_input[OUTPUTS] * problem.output_scale[:, None]
        offset = self.offset() if self._own_offset else None
        if self._form == "output":
            return Modifiers(
                anchor,
                output_offset=offset,
                output_gradient=gradient,
                replaces_observer_offset=self._own_offset,
            )
        return Modifiers(
            anchor,
            cost_gradient=per_input[COST] * problem.cost_scale,
            limit_offset=offset,
            limit_gradient=gradient,
            replaces_observer_offset=self._own_offset,
        )

    def _blend(self, old: Array, estimate: Array) -> Array:
        return np.where(np.isnan(estimate), old, (1 - self._gain) * old + self._gain * estimate)
