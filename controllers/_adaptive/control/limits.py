"""A sample's limits in the frame's units."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.frame import Frame, Indices
from controllers._types import Array, Limits


class ScaledLimits(NamedTuple):
    """The arrays are shared between samples, and must not be changed."""

    lowest: Array  # of the outputs
    highest: Array
    limited: Indices  # the outputs that have a limit
    is_at_stake: NDArray[np.bool_]  # those of them that the inputs alone do not tell
    is_band: NDArray[np.bool_]  # false for a setpoint
    sizes: Array  # of each output's smaller limit, counted from its own zero
    box: tuple[Array, Array]  # of (x, u)
    max_move: Array

    def excess(self, outputs: Array) -> Array:
        excess: Array = np.maximum(outputs - self.highest, self.lowest - outputs)
        return excess


def scale_limits(frame: Frame, limits: Limits) -> ScaledLimits:
    """Limits seldom change, so the last results are kept."""
    sides = limits.output_min, limits.output_max, limits.input_min, limits.input_max
    return _scaled(
        frame, *(np.asarray(each, float).tobytes() for each in (*sides, limits.max_move))
    )


@lru_cache(maxsize=2)
def _scaled(frame: Frame, *packed: bytes) -> ScaledLimits:
    output_min, output_max, input_min, input_max, max_move = map(np.frombuffer, packed)
    frame.check_limits(np.isfinite(output_min) | np.isfinite(output_max))
    lowest, highest = frame.scale_outputs(output_min), frame.scale_outputs(output_max)
    sizes = np.fmin(np.abs(output_min), np.abs(output_max))[frame.outputs] / frame.output_scale
    is_limited = np.isfinite(sizes)
    return ScaledLimits(
        lowest,
        highest,
        np.flatnonzero(is_limited),
        is_limited & ~frame.known,
        lowest < highest,
        np.where(is_limited, sizes, 0),
        (
            np.append(frame.state_min, frame.scale_inputs(input_min)),
            np.append(frame.state_max, frame.scale_inputs(input_max)),
        ),
        max_move / frame.problem.input_range,
    )
