"""How large each kind of error is in each channel, learned from the evidence.

This is what keeps an exact balance exact: the data shrink all of its variances together. For a
variance v, the evidence has the slope (T − Γ)/2 in log v, where T is the sum of the squared
estimates over v, and Γ what T would be on average if v were right (MacKay, 1992). The logarithms
have a normal prior in which those of one channel, and those of one kind, move together.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.model.features import PRIORS
from controllers._saving import Saveable
from controllers._types import Array

# Random errors of a steady channel, with their standard deviations before any data.
NOISES = {
    "white": 0.001,  # in the mean over τ
    "misfit": 0.02,  # the same, for each range that the inputs are from their lag
    "wander": 0.002,  # of the level, in τ
    "terrain": 0.005,  # the same, for each range that the inputs are from their lag
    "distant": 0.03,  # more terrain, for a row far from today's operating point
    "trend": 0.001,  # of the level's rate of change, in τ
    "stored": 0.02,  # of an unseen store whose filling shows in an output; as the misfit
}
_UNSTATED_NOISE = 2e-3  # of an output's span
_BESIDES_STATED = 3e-4
_BLUR = 0.01  # of a reading, for each range that the inputs are from their lag
# A fit is linearised, and is no finer than this. Asked for more, it chases its own error, and laws
# and equations drift apart in ways that cancel only to first order.
_FINEST_READING = 6e-4
_NARROWEST_NOISE = -6.0  # as a logarithm

# Standard deviations of the logarithms.
_BY_CHANNEL, _BY_FAMILY, _BY_KIND = 2.0, 2.0, 2.0
_ALONE = {"coefficient": 1.5, "noise": 2.5, "sensor": 4.0}
_ROUGHNESS, _ROUGHNESS_ROWS = 2.5, 5.0  # and over how many rows it is alike
_LARGEST_STEP = 2.0
_WIDEST_LAW = 2.5  # laws act nonlinearly, and large errors that cancel would make refits diverge
_WIDEST_TREND = 6.0  # a wilder trend would pass for any smooth answer to a move
_WIDEST_STATE = 1.0
_WIDEST = {"coefficient": 8.0, "noise": 9.0, "sensor": 14.0}


class Variances(Saveable):
    """The variances of the groups of θ, then of each noise in each channel, then of the sensors.

    Attributes:
        coefficients: The prior variance of each θ.
        by_kind: That of each kind of `NOISES` in each steady channel. `noises` has them by name.
        unstated: The parts of each sensor's variance that are learned: at rest, and with movement.
        sensors: Each sensor's whole variance at rest.
    """

    SAVED = ("_logarithms",)

    def __init__(self, model: CorrectedModel) -> None:
        frame, groups = model.frame, model.features.groups
        self._group, self._stated = model.features.group, frame.noise**2
        entries = [("coefficient", channel, kind, PRIORS[kind]) for channel, kind in groups]
        entries += [
            ("noise", c, kind, sd) for kind, sd in NOISES.items() for c in range(model.steady)
        ]
        entries += [
            ("sensor", -1 - index, "sensor", _BESIDES_STATED if noise else _UNSTATED_NOISE)
            for index, noise in enumerate(frame.noise)
        ]
        entries += [("noise", -1 - index, "blur", _BLUR) for index in range(len(frame.noise))]
        family, channel, kind, deviation = map(np.array, zip(*entries, strict=True))
        self._first = deviation**2
        self._noises = slice(len(groups), len(entries) - 2 * len(frame.noise))
        self._widest = np.array([_WIDEST[name] for name in family])
        is_law = np.array(
            [c >= 0 and model.open.channels[c].place in ("law", "yield") for c in channel]
        )
        self._widest[is_law & (family == "coefficient")] = _WIDEST_LAW
        self._widest[is_law & (family == "noise")] = _WIDEST_LAW + 1
        self._widest[kind == "trend"] = _WIDEST_TREND
        self._narrowest = np.where(family == "noise", _NARROWEST_NOISE, -np.inf)
        self._widest[kind == "state"] = _WIDEST_STATE
        same_channel = channel == channel[:, None]
        prior = same_channel * (_BY_CHANNEL**2 + _BY_FAMILY**2 * (family == family[:, None]))
        prior += _BY_KIND**2 * (kind == kind[:, None]) + np.diag([_ALONE[n] ** 2 for n in family])
        self._precision = np.linalg.inv(prior)
        self._set(np.zeros(len(entries)))

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        self._set(self._logarithms)

    def update(self, coefficients: Array, noises: Array, sensors: Array) -> None:
        """Take one Newton step. The first axis of each array is (T, Γ)."""
        groups = np.array([np.bincount(self._group, each) for each in coefficients])
        parts = [groups, noises.reshape(2, -1), sensors.reshape(2, -1)]
        found, expected = np.maximum(np.concatenate(parts, axis=1), 1e-12)
        # This curvature makes the step log(T/Γ) where the prior does not count: MacKay's rule.
        ratio = np.log(found / expected)
        curvature = expected * np.expm1(ratio + 1e-12) / (ratio + 1e-12) / 2
        slope = (found - expected) / 2 - self._precision @ self._logarithms
        step = np.linalg.solve(self._precision + np.diag(curvature), slope)
        revised = self._logarithms + step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        self._set(revised.clip(self._narrowest, self._widest))

    def widen(self, factor: float) -> None:
        """Multiply the variance of every noise."""
        widened = self._logarithms.copy()
        widened[self._noises.start :] += np.log(factor)
        self._set(np.minimum(widened, self._widest))

    def _set(self, logarithms: Array) -> None:
        """No array is changed in place, so a shallow copy keeps its values."""
        self._logarithms: Array = logarithms
        values = self._first * np.exp(logarithms)
        self.coefficients: Array = values[self._group]
        self.by_kind: Array = values[self._noises].reshape(len(NOISES), -1)
        self.noises: dict[str, Array] = dict(zip(NOISES, self.by_kind, strict=True))
        self.unstated: Array = values[self._noises.stop :].reshape(2, -1)
        self.sensors: Array = self._stated + self.unstated[0] + _FINEST_READING**2


def revise_roughness(logarithms: Array, shares: Array) -> Array:
    """Return how much more than the others each row's movement is in error, as a logarithm.

    A model is far more wrong in the first large moves than in small ones about the optimum. With
    one variance for all rows, the former would decide the slope that the latter measure.
    """
    rows = np.arange(len(logarithms))
    near = np.exp(-((rows / _ROUGHNESS_ROWS) ** 2) / 2).take(np.abs(rows[:, None] - rows))
    found, expected = shares @ near + 0.3
    pull = 2 * logarithms / _ROUGHNESS**2
    step = np.log((found + (-pull).clip(min=0)) / (expected + pull.clip(min=0)))
    revised: Array = (
        near @ (logarithms + step.clip(-_LARGEST_STEP, _LARGEST_STEP) / 1.5) / near.sum(axis=1)
    )
    return revised
