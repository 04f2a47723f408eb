"""What the estimator hands to the MPC."""

from dataclasses import dataclass

from controllers._adaptive.control.blend import Blend
from controllers._adaptive.control.limits import ScaledLimits
from controllers._types import Array


@dataclass(frozen=True)
class Target:
    """A steady state to go to, and the bounds on the outputs on the way. In the frame's units."""

    outputs: Array
    state: Array
    inputs: Array
    radius: float  # within which the model is trusted
    limits: ScaledLimits
    bounds: tuple[Array, Array]  # of the outputs, with their margins
    leeway: Array  # the excess over a bound that can be borne
    firmness: Array  # factors on the bounds' penalties
    prices: Array  # of the outputs at their bounds, in shares of the profit
    blend: Blend  # weighs the predictions on the way
