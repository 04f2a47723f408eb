"""Fit one output's response, and take one step towards the traits with the best evidence.

With K the readings' covariance and α = K⁻¹·y, the log evidence has the slope
(αᵀ·K′·α − tr K⁻¹·K′)/2 in a trait. Its curvature is taken to be the average information
(K′·α)ᵀ·K⁻¹·(K′·α)/2, which needs no further matrix (Gilmour, Thompson and Cullis, 1995).
"""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.responses import kernel
from controllers._adaptive.responses.kernel import OF_FUNCTION, OWN, SHARED, SIZES, Moments
from controllers._adaptive.responses.response import UNKNOWN_LEVEL, Response
from controllers._numerics.triangular import invert_factor
from controllers._types import Array

_LEAST_UNIT = 0.15  # spans; else a long rest would prove the response flat
_FINEST = 1e-5  # the least variance of a reading, in the unit
_NUDGE = 1e-5
_DAMPING = 2.0  # the information is too small where a part is larger than the data need
_LARGEST_STEP, _FARTHEST = 1.0, 3.5  # in the traits' prior deviations


class Record(NamedTuple):
    """The rows in which one output was read."""

    moments: tuple[Array, Array, Array]  # all but the spreads
    pasts: Array  # (rows, drivers, bins)
    readings: Array
    counts: Array
    ages: Array  # of the bins' edges in τ, less the instrument's delay
    noise: float  # the stated standard deviation


def fit(record: Record, traits: Array, time: float) -> Response:
    """Return the response under `traits`. Its own `traits` are those for the next fit."""
    rows, drivers, _ = record.pasts.shape
    own, shared = traits[: len(OWN) * drivers], traits[len(OWN) * drivers : -len(SIZES)]
    shape = np.vstack([own.reshape(len(OWN), -1), shared[:, None].repeat(drivers, axis=1)])
    nudges = _NUDGE * np.eye(len(shape) + 1, len(shape), k=-1)[..., None]
    filters, metrics = kernel.metrics(shape + nudges, record.ages)
    level, unit = record.readings.mean(), max(record.readings.std(), _LEAST_UNIT)
    sizes = unit**2 * np.exp(2 * traits[-len(SIZES) :])

    reach, by_driver = np.exp(2 * own[:drivers]), np.ascontiguousarray(record.pasts.swapaxes(0, 1))
    centres, spreads = kernel.lagged(record.pasts, filters[0], reach)
    moments = Moments(*record.moments, spreads)
    bent = (by_driver @ metrics[0]).swapaxes(0, 1).reshape(rows, -1)
    alike = bent @ record.pasts.reshape(rows, -1).T
    norms = alike.diagonal().copy()
    near, steepness = kernel.matern(norms + norms[:, None] - 2 * alike)
    parts = kernel.over_time(moments, moments)
    steepness *= np.tensordot(sizes[OF_FUNCTION], parts[OF_FUNCTION], 1)
    parts[OF_FUNCTION] *= near
    noise = record.noise**2 + sizes[-1] + _FINEST * unit**2
    covariance = np.tensordot(sizes[:-1], parts, 1) + UNKNOWN_LEVEL * unit**2
    covariance.flat[:: rows + 1] += noise / record.counts
    root = invert_factor(covariance)
    whitened = root @ (record.readings - level)
    scores, inverse = whitened @ root, root.T @ root

    by_shape = _by_shape(by_driver, (metrics[1:] - metrics[0]) / _NUDGE, steepness, scores, inverse)
    pulls = np.vstack([parts @ scores, scores / record.counts])
    traces = np.append(
        parts.reshape(len(parts), -1) @ inverse.ravel(), inverse.diagonal() @ (1 / record.counts)
    )
    pulls = np.vstack([by_shape[0], 2 * sizes[:, None] * pulls])
    slope = (pulls @ scores - np.append(by_shape[1], 2 * sizes * traces)) / 2
    return Response(
        traits=_improve(traits, slope, pulls @ root.T, kernel.prior(drivers)),
        time=time,
        level=level,
        unknown=UNKNOWN_LEVEL * unit**2,
        sizes=np.append(sizes[:-1], noise),
        reach=reach,
        filters=filters[0],
        metric=metrics[0],
        moments=moments,
        bent=bent,
        norms=norms,
        centres=centres,
        root=root,
        whitened=whitened,
        scores=scores,
        present=np.empty(0),
    ).at_fit()


def _by_shape(
    pasts: Array, changes: Array, steepness: Array, scores: Array, inverse: Array
) -> tuple[Array, Array]:
    """Return K′·α and tr K⁻¹·K′ for each trait of the metric, whose derivatives are `changes`."""
    pulled, tied = steepness * scores, steepness * inverse
    tied.flat[:: len(tied) + 1] -= tied.sum(axis=1)
    bent = pasts @ changes  # (kinds, drivers, rows, bins)
    norms = np.vecdot(bent, pasts)
    pulls = np.vecdot(bent, pulled @ pasts) - (norms * pulled.sum(axis=1) + norms @ pulled.T) / 2
    traces = np.vecdot(bent, tied @ pasts).sum(axis=2)
    own, shared = slice(len(OWN)), slice(-len(SHARED), None)
    return (
        np.vstack([*pulls[own], pulls[shared].sum(axis=1)]),
        np.append(traces[own], traces[shared].sum(axis=1)),
    )


def _improve(traits: Array, slope: Array, seen: Array, prior: kernel.Prior) -> Array:
    damping = np.diag(_DAMPING * np.abs(slope) / prior.deviations)
    step = np.linalg.solve(
        seen @ seen.T / 2 + prior.precision + damping,
        slope - prior.precision @ (traits - prior.mean),
    )
    step /= max(1.0, np.abs(step / prior.deviations).max() / _LARGEST_STEP)
    farthest = _FARTHEST * prior.deviations
    improved: Array = (traits + step).clip(prior.mean - farthest, prior.mean + farthest)
    return improved
