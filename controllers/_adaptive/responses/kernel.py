"""What is assumed of an output's response before its readings are seen.

    y(t) = F(past of the drivers, t) + bend + drift + ripple + noise

F is a Gaussian process with a Matérn kernel in the distance between two pasts h and h′:

    d² = Σ (h − h′)ᵀ·M·(h − h′),    M = reach²·(g·gᵀ + freedom²·D)

The sum is over the drivers. g is the impulse response of a lag, so F is first of all a smooth
function of the lagged drivers. D lets the response take any other shape that dies out: it is the
covariance of the difference from the lag's, and leaves a steady state alone. The bend is linear in
the variance of each past under g, by which a lagged curve differs from the curve of a lag.

The traits are the logarithms of these parameters, and of each part's size.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._types import Array

# Each driver has these: their mean, and the deviations of what all share and of what each adds.
OWN = {
    "reach": (-0.9, 0.5, 1.1),  # of 1 / range
    "freedom": (0.0, 0.6, 0.5),
    "lag": (0.2, 0.6, 0.5),  # τ
}
# Means and deviations: the odds that the lag is of second order, and D's two times in τ.
SHARED = {"order": (0.5, 2.0), "dies out": (0.5, 0.5), "varies": (-0.1, 0.5)}
# Standard deviations, in that of the readings. The first three are of F, and the last is noise.
SIZES = {
    "function": (1.3, 0.7),
    "ageing": (-2.8, 1.2),
    "change": (-0.5, 1.0),  # for each span by which the plant has stepped
    "wander": (-4.0, 2.0),
    "trend": (-4.0, 1.5),
    "step": (-0.5, 1.0),
    "ripple": (-4.0, 2.0),
    "misfit": (-1.5, 0.7),  # more ripple, for each range that the inputs are from their lag
    "start": (-3.0, 2.0),
    "bend": (1.0, 0.8),
    "noise": (-4.0, 2.0),
}
OF_FUNCTION, LASTING = slice(0, 3), slice(3, 6)
AT_ZERO = 5 / 3  # the steepness of the Matérn kernel

_AGEING_TIME, _RIPPLE_TIME, _START_TIME = 20.0, 0.7, 3.0  # τ


class Prior(NamedTuple):
    mean: Array
    deviations: Array
    precision: Array


class Moments(NamedTuple):
    """What the parts besides F see of some rows. Time runs backwards from the last fit."""

    age: Array  # τ
    stepped: Array  # spans by which the plant has stepped since
    unrest: Array  # (rows, 2): the inputs' movement, and how little of the past is known
    spreads: Array  # reach² × the variance of each driver's past under g


@lru_cache(maxsize=8)
def prior(drivers: int) -> Prior:
    """Return the belief in the traits: `OWN` for each driver, then `SHARED`, then `SIZES`."""
    own = np.repeat(list(OWN.values()), drivers, axis=0)
    others = np.array([*SHARED.values(), *SIZES.values()])
    covariance = np.diag(np.append(own[:, 2], others[:, 1]) ** 2)
    alike = np.kron(np.eye(len(OWN)), np.ones((drivers, drivers)))
    covariance[: len(own), : len(own)] += alike * own[:, 1] ** 2
    mean = np.append(own[:, 0], others[:, 0])
    return Prior(mean, np.sqrt(covariance.diagonal()), np.linalg.inv(covariance))


def metrics(shapes: Array, ages: Array) -> tuple[Array, Array]:
    """Return g and M for each of several sets of (`OWN` and `SHARED`, drivers).

    `ages` are the bins' edges in τ, less the instrument's delay.
    """
    reach, freedom, lag, odds, dies_out, varies = np.exp(shapes).transpose(1, 0, 2)[..., None]
    elapsed, second = ages / lag, odds / (1 + odds)
    left = (1 + second * elapsed) * np.exp(-(1 + second) * elapsed)
    lasts = np.exp(-ages / dies_out[:, 0]) * (ages > 0)
    left[..., -1] = lasts[:, -1] = 0
    filters = left[..., :-1] - left[..., 1:]
    apart = np.abs(ages[:, None] - ages) / varies[:, :1]
    free = lasts[:, None] * lasts[..., None] * (1 + apart) * np.exp(-apart)
    free = np.diff(np.diff(free, axis=1), axis=2)[:, None] * freedom[..., None] ** 2
    return filters, reach[..., None] ** 2 * (filters[..., None] * filters[..., None, :] + free)


def lagged(pasts: Array, filters: Array, reach: Array) -> tuple[Array, Array]:
    """Return gᵀ·h and the spreads, for `pasts` of shape (rows, drivers, bins)."""
    centres = np.vecdot(pasts, filters)
    return centres, (np.vecdot(pasts**2, filters) - centres**2) * reach


def matern(squares: Array) -> tuple[Array, Array]:
    """Return the kernel of order 5/2, and its steepness: its derivative by −d²/2."""
    distance = np.sqrt(np.abs(5 * squares))
    decay = np.exp(-distance)
    near = (1 + distance) * decay
    return near + AT_ZERO * squares * decay, AT_ZERO * near


def over_time(first: Moments, second: Moments) -> Array:
    """Return a covariance for each of `SIZES` but the noise. Those of F multiply its kernel."""
    parts = np.empty((len(SIZES) - 1, len(first.age), len(second.age)))
    early, late = first.age[:, None] / _AGEING_TIME, second.age / _AGEING_TIME
    apart, both = np.abs(early - late), np.abs(early) + np.abs(late)
    parts[0] = 1
    parts[3] = shared = (both - apart) / 2
    parts[2] = parts[5] = np.minimum(first.stepped[:, None], second.stepped)
    parts[1] = parts[4] = shared**2 * (both + 2 * apart) / 6 + early * late
    parts[6] = np.exp(apart * (-_AGEING_TIME / _RIPPLE_TIME))
    parts[7], parts[8] = parts[6], np.exp(apart * (-_AGEING_TIME / _START_TIME))
    parts[7:9] *= first.unrest.T[..., None] * second.unrest.T[:, None]
    parts[9] = first.spreads @ second.spreads.T
    return parts
