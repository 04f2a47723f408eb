"""Responses to the inputs that the model may lack: lags, ringing, and slack in an actuator.

A move ΔU adds ΔU to each of an input's hidden states z, which then die out by dz/dt = A·z. After a
step they are two exponentials and two series of Laguerre functions, whose sums can take any
shape, dead time and ringing included. At rest they are 0, so they never change a steady state.
"""

import math
from functools import lru_cache

import numpy as np

from controllers._numerics.call import within
from controllers._types import Array

# (time constant in τ, length) of each series. The lags act inside the equations, and the rest on
# the outputs.
SERIES: tuple[tuple[float, int], ...] = ((0.25, 1), (1.2, 1), (0.3, 3), (1.2, 6))
LAGS, QUICK, SLOW = slice(0, 2), slice(2, 5), slice(5, 11)
HIDDEN = SLOW.stop
SLACKS = np.array([0.015, 0.05])  # half widths of dead bands, as shares of an input's range
_LEAST_SLACK, _MOST_SLACK = -SLACKS[:, None], SLACKS[:, None]


@lru_cache(maxsize=256)
def decay(duration: float) -> tuple[Array, Array]:
    """Return the matrices that take z after a move to z `duration` later, and to its terms.

    A lag's term is its mean over the interval. An output's term is its value at the end.
    """
    end, start = np.zeros((HIDDEN, HIDDEN)), 0
    for time_constant, length in SERIES:
        elapsed = duration / time_constant
        chain = -2 * elapsed * np.tri(length, k=-1)  # nilpotent, so its exponential's series ends
        series = sum(np.linalg.matrix_power(chain, k) / math.factorial(k) for k in range(length))
        end[start : start + length, start : start + length] = math.exp(-elapsed) * series
        start += length
    terms = end.copy()
    for index, (time_constant, _) in enumerate(SERIES[LAGS]):
        elapsed = duration / time_constant
        terms[index, index] = -math.expm1(-elapsed) / elapsed if elapsed else 1.0
    return end, terms


def take_up(slack: Array, move: Array) -> Array:
    """Return how far an actuator with each dead band trails its command after a move."""
    return within(slack + move, _LEAST_SLACK, _MOST_SLACK)


def movement(terms: Array) -> float:
    """Return how far the inputs are from their lags, in ranges."""
    return math.hypot(*terms[LAGS].ravel().tolist()) / 2
