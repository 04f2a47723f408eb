"""How far inside its limits each output is kept."""

from collections.abc import Callable

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.settings import AdaptiveSettings
from controllers._saving import Saveable
from controllers._types import Array, Limits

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
        self._when_lost: Array = np.full(1, np.nan)

    def bounds(self, belief: Belief, limits: Limits) -> tuple[Array, Array]:
        """Return the bounds on the outputs. One without its sensor goes no nearer to its limit."""
        frame = belief.model.frame
        lowest, highest = map(frame.scale_outputs, (limits.output_min, limits.output_max))
        sizes = np.minimum(self.sizes, (highest - lowest) / 4)
        lowest, highest = lowest + sizes, highest - sizes
        lost = np.clip(self._when_lost, lowest, highest)
        return (
            np.where(np.isfinite(lowest), np.fmax(lowest, lost), lowest),
            np.where(np.isfinite(highest), np.fmin(highest, lost), highest),
        )

    def leeway(self, belief: Belief, limits: Limits) -> Array:
        """Return the excess over a bound that can be borne."""
        return self.sizes + self._overshoot(belief, limits)

    def update(
        self, belief: Belief, limits: Limits, inputs: Array, doubt: Doubt = Belief.deviations
    ) -> None:
        """Make room for a move to `inputs`, whose effect is as unsure as `doubt` says."""
        frame = belief.model.frame
        is_limited = (np.isfinite(limits.output_min) | np.isfinite(limits.output_max))[
            frame.outputs
        ]
        is_limited &= ~frame.known
        since = np.where(np.isnan(self._when_lost), belief.outputs, self._when_lost)
        self._when_lost = np.where(frame.measured & ~belief.readable, since, np.nan)
        wanted = np.zeros(len(is_limited))
        if is_limited.any():
            ahead = (_REACTION + belief.staleness[is_limited].max() / 2) * frame.pace
            deviations = doubt(belief, inputs, ahead)
            wanted = self._settings.backoff * deviations - self._overshoot(belief, limits)
            least = min(_LEAST, self._settings.backoff) * deviations
            wanted = np.fmin(np.maximum(wanted, least), _LARGEST) * is_limited
        self.sizes = np.maximum(wanted, wanted + np.exp(-frame.pace) * (self.sizes - wanted))

    def limit_retreat(self, belief: Belief, limits: Limits, daring: float) -> None:
        """Doubt about a move is a reason to go no nearer, but not to flee by an untried model."""
        frame = belief.model.frame
        lowest, highest = map(frame.scale_outputs, (limits.output_min, limits.output_max))
        room = np.minimum(belief.outputs - lowest, highest - belief.outputs).clip(min=0)
        self.sizes = np.minimum(self.sizes, room + _RETREAT * daring)

    def _overshoot(self, belief: Belief, limits: Limits) -> Array:
        frame = belief.model.frame
        size = np.fmin(np.abs(limits.output_min), np.abs(limits.output_max))[frame.outputs]
        size = np.where(np.isfinite(size), size, 0)
        return np.fmin(self._settings.overshoot * size / frame.output_scale, _LARGEST_OVERSHOOT)
