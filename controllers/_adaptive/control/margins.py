"""How far inside its limits each output is kept."""

import math
from collections.abc import Callable

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.limits import ScaledLimits
from controllers._adaptive.settings import AdaptiveSettings
from controllers._saving import Saveable
from controllers._types import Array

Doubt = Callable[[Belief, Array, float], Array]

_REACTION = 2  # samples before feedback can undo a move, besides an instrument's delay
_LEAST = 0.5  # standard deviations, so that the mean stays inside whatever the overshoot allowed
_RETREAT = 0.02  # spans
_LARGEST = 0.1  # spans
_LARGEST_OVERSHOOT = 0.01  # spans; a share of a limit in kelvin would be no small excess


class Margins(Saveable):
    """`sizes` grow at once with the doubt about a move, and shrink within a time constant."""

    SAVED = ("sizes", "_when_lost")

    def __init__(self, settings: AdaptiveSettings) -> None:
        self._settings = settings
        self.sizes: Array = np.zeros(1)
        self._when_lost: Array = np.empty(0)  # the outputs whose sensors have failed, as they were

    def bounds(self, limits: ScaledLimits) -> tuple[Array, Array]:
        """Return the bounds on the outputs. One without its sensor goes no nearer to its limit."""
        if not limits.limited.size:
            return limits.lowest, limits.highest
        sizes = np.minimum(self.sizes, (limits.highest - limits.lowest) / 4)
        lowest, highest = limits.lowest + sizes, limits.highest - sizes
        if not self._when_lost.size:
            return lowest, highest
        lost = np.clip(self._when_lost, lowest, highest)
        return (
            np.where(np.isfinite(lowest), np.fmax(lowest, lost), lowest),
            np.where(np.isfinite(highest), np.fmin(highest, lost), highest),
        )

    def overshoot(self, limits: ScaledLimits) -> Array:
        """Return the excess over a limit that can be borne."""
        return np.minimum(self._settings.overshoot * limits.sizes, _LARGEST_OVERSHOOT)

    def update(
        self, belief: Belief, limits: ScaledLimits, inputs: Array, doubt: Doubt = Belief.deviations
    ) -> None:
        """Make room for a move to `inputs`, whose effect is as unsure as `doubt` says."""
        frame, wanted = belief.model.frame, np.zeros(len(belief.outputs))
        is_lost, since = frame.measured & ~belief.readable, self._when_lost
        self._when_lost = np.empty(0)
        if np.count_nonzero(is_lost):
            since = (
                np.where(np.isnan(since), belief.outputs, since) if since.size else belief.outputs
            )
            self._when_lost = np.where(is_lost, since, np.nan)
        if late := belief.staleness[limits.is_at_stake].tolist():
            deviations = doubt(belief, inputs, (_REACTION + max(late) / 2) * frame.pace)
            wanted = self._settings.backoff * deviations - self.overshoot(limits)
            least = min(_LEAST, self._settings.backoff) * deviations
            wanted = np.fmin(np.maximum(wanted, least), _LARGEST) * limits.is_at_stake
        self.sizes = np.maximum(wanted, wanted + math.exp(-frame.pace) * (self.sizes - wanted))

    def limit_retreat(self, room: Array, daring: float) -> None:
        """Doubt about a move is a reason to go no nearer, but not to flee by an untried model."""
        self.sizes = np.minimum(self.sizes, np.maximum(room, 0) + _RETREAT * daring)
