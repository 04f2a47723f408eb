"""Readings that do not fit what was learned: an outlier, or a change in the plant."""

import numpy as np

from controllers._types import Array

# In standard deviations of the prediction error.
_OUTLIER = 4.0
_SHIFT = 2.0  # the shift that is looked for

_MOST_FROM_ONE_ROW = 0.6  # of the threshold, so that one outlier is not a change

# Time constants after a change in which no other is looked for. Surprises that keep coming are
# dynamics yet to be learned, and calling each a change would forget them every time.
_PAUSE = 10.0


class ChangeDetector:
    """Page's cumulative sum: the log-likelihood ratio of a shift in each prediction error."""

    def __init__(self, outputs: int, threshold: float) -> None:
        self._threshold = threshold
        self._sums = np.zeros((2, outputs))
        self._onsets = np.zeros((2, outputs))
        self._deaf_until = 0.0

    def step(self, surprise: Array, since: float) -> float | None:
        """Take standardised errors (or NaN) of readings after `since`; return a change's onset."""
        if since < self._deaf_until:
            return None
        self._onsets[self._sums == 0] = since
        evidence = _SHIFT * (np.array([surprise, -surprise]) - _SHIFT / 2)
        evidence[np.isnan(evidence)] = 0
        self._sums += np.minimum(evidence, _MOST_FROM_ONE_ROW * self._threshold)
        self._sums = np.maximum(self._sums, 0)
        if self._sums.max(initial=0) < self._threshold:
            return None
        onset = float(self._onsets.flat[self._sums.argmax()])
        self._sums[:] = 0
        self._deaf_until = since + _PAUSE
        return onset


class OutlierScreen:
    """Sets a surprising reading aside, and takes it back if the next one is surprising too."""

    def __init__(self, outputs: list[int]) -> None:
        self._outputs = outputs
        self._withheld = np.zeros(len(outputs))
        self._surprised = np.ones(len(outputs), bool)  # the first reading is never an outlier

    def step(self, surprise: Array, counts: Array) -> bool:
        """Revise the last two rows of a memory's `counts`; return whether anything changed."""
        surprising = np.abs(surprise) > _OUTLIER
        if len(counts) > 1:
            counts[-2, self._outputs] += surprising * self._withheld
        self._withheld = (surprising & ~self._surprised) * counts[-1, self._outputs]
        counts[-1, self._outputs] -= self._withheld
        self._surprised = np.where(np.isnan(surprise), self._surprised, surprising)
        return bool(surprising.any())
