"""Limits on formulas of the inputs, which hold for every move of every method, probes included."""

import casadi as ca
import numpy as np

from controllers._model.lags import known_outputs
from controllers._numerics.call import Call, by_rows
from controllers._numerics.nlp.soft_quadratic import solve_soft
from controllers._problem import Problem
from controllers._types import Array, Sample

_MOST_STEPS = 20
_TOLERANCE = 1e-9  # of a formula's span
_PENALTY = 1e4


class HardLimits:
    """Moves inputs to the nearest point within these limits, in shares of their ranges."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._outputs = known_outputs(problem.model)
        if self._outputs:
            _, *arguments = problem.model.measure.mx_in()
            values = problem.model.measure(problem.nominal_state, *arguments)[self._outputs]
            slopes = by_rows(ca.jacobian(values, arguments[0]))
            self._formulas = Call(ca.Function("formulas", arguments, [ca.densify(values), slopes]))

    def enforce(self, inputs: Array, sample: Sample) -> Array:
        """Return `inputs` if they are allowed. The input and move limits come first."""
        if not self._outputs:
            return inputs
        limits, ranges = sample.limits, self._problem.input_range
        scale = np.tile(self._problem.output_scale[self._outputs], 2)
        reach = sample.inputs - limits.max_move, sample.inputs + limits.max_move
        lowest, highest = limits.input_min.clip(*reach), limits.input_max.clip(*reach)
        for _ in range(_MOST_STEPS):
            values, slopes = self._formulas(inputs, sample.disturbances, sample.parameters)
            above = limits.output_max[self._outputs] - values
            room = np.append(above, values - limits.output_min[self._outputs]) / scale
            if room.min() >= -_TOLERANCE:
                break
            slopes = slopes.reshape(len(values), -1) * ranges
            step, _ = solve_soft(
                np.eye(len(inputs)),
                np.zeros(len(inputs)),
                ((lowest - inputs) / ranges, (highest - inputs) / ranges),
                np.vstack([slopes, -slopes]) / scale[:, None],
                room,
                np.full(len(room), _PENALTY),
            )
            inputs = (inputs + step * ranges).clip(lowest, highest)
            if np.abs(step).max() <= _TOLERANCE:
                break
        return inputs
