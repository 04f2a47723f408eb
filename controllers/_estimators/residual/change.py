"""Page's cumulative sum, which notices that the plant no longer behaves as it was learned."""

import numpy as np

from controllers._protocols import Array

_SHIFT = 2.0  # the shift looked for, in standard deviations of the prediction error
_MOST_FROM_ONE_ROW = 0.6  # of the threshold, so that one outlier is not a change


class ChangeDetector:
    """Sums the log-likelihood ratio of a shift, up or down, in each output's prediction errors."""

    def __init__(self, outputs: int, threshold: float) -> None:
        self._threshold = threshold
        self._sums = np.zeros((2, outputs))
        self._onsets = np.zeros((2, outputs))

    def step(self, surprise: Array, since: float) -> float | None:
        """Take standardised errors (or NaN) of readings after `since`; return a change's onset."""
        self._onsets[self._sums == 0] = since
        evidence = _SHIFT * (np.array([surprise, -surprise]) - _SHIFT / 2)
        evidence[np.isnan(evidence)] = 0
        self._sums += np.minimum(evidence, _MOST_FROM_ONE_ROW * self._threshold)
        self._sums = np.maximum(self._sums, 0)
        if self._sums.max(initial=0) < self._threshold:
            return None
        onset = float(self._onsets.flat[self._sums.argmax()])
        self._sums[:] = 0
        return onset
