"""Signals kept as a bounded series of blocks, each with their mean and their linear trend in it."""

import numpy as np

from controllers._saving import Saveable
from controllers._types import Array

BLOCK = 0.4  # τ
_MOST_BLOCKS = 160
_QUIET = 0.02  # ranges: blocks whose inputs differ by less are merged before any is dropped
_GAUSS = np.array([-1, 1]) / 12**0.5  # two points that integrate a block's trend exactly


class Ledger(Saveable):
    """The first `inputs` signals are the inputs, in ranges. Times are in time constants."""

    SAVED = ("ends", "lengths", "spoiled", "means", "_trends")

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self.ends: Array = np.empty(0)
        self.lengths: Array = np.empty(0)
        self.spoiled: Array = np.empty(0)  # 1 for a block with an outage or a bad reading
        self.means: Array = np.empty(0)
        self._trends: Array = np.empty(0)  # the change over a block

    def record(self, end: float, length: float, signals: Array) -> None:
        """Add the means of the signals over an interval."""
        is_open = bool(self.ends.size) and self.lengths[-1] + length / 2 < BLOCK
        self.ends, self.lengths = np.append(self.ends, end), np.append(self.lengths, length)
        self.spoiled = np.append(self.spoiled, 0.0)
        self.means = np.append(self.means, signals).reshape(-1, len(signals))
        self._trends = np.append(self._trends, 0 * signals).reshape(-1, len(signals))
        if is_open:
            self._merge(len(self.ends) - 2)
        elif len(self.ends) > _MOST_BLOCKS:
            self._make_room()

    def spoil(self, since: float) -> None:
        self.spoiled[self.ends >= since] = 1

    def points(self) -> Array:
        """Return the signals at two points in each block, of shape (blocks, 2, signals)."""
        points: Array = self.means[:, None] + _GAUSS[:, None] * self._trends[:, None]
        return points

    def windowed(self, values: Array) -> Array:
        """Average values at the `points`. The weights rise over a block, and fall over the next.

        For a rate, this is the difference of the two blocks' means, over their mean length.
        """
        rising, falling = (
            self.lengths[:, None] * ((0.5 + side * _GAUSS) @ values) for side in (1, -1)
        )
        means: Array = (rising[:-1] + falling[1:]) / (self.lengths[:-1] + self.lengths[1:])[:, None]
        return means

    def _make_room(self) -> None:
        inputs = self.points()[: -_MOST_BLOCKS // 4, :, : self._inputs]
        moved = np.ptp(np.concatenate([inputs[:-1], inputs[1:]], axis=1), axis=1).max(axis=1)
        lengths = (self.lengths[:-1] + self.lengths[1:])[: len(moved)]
        block = int(np.where(moved < _QUIET, lengths * (moved + _QUIET / 10), np.inf).argmin())
        if moved[block] < _QUIET:
            self._merge(block)
        else:
            self._delete(0)

    def _merge(self, first: int) -> None:
        second = first + 1
        length = self.lengths[first] + self.lengths[second]
        share = self.lengths[first] / length
        step = self.means[second] - self.means[first]
        self._trends[second] = (
            share**2 * self._trends[first]
            + (1 - share) ** 2 * self._trends[second]
            + 6 * share * (1 - share) * step
        )
        self.means[second] -= share * step
        self.lengths[second] = length
        self.spoiled[second] = max(self.spoiled[first], self.spoiled[second])
        self._delete(first)

    def _delete(self, block: int) -> None:
        for name in self.SAVED:
            setattr(self, name, np.delete(getattr(self, name), block, axis=0))
