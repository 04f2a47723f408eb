"""Page's cumulative sum, which notices that the plant no longer behaves as learned."""

import numpy as np

_SHIFT = 2.0  # the shift looked for, in standard deviations of the prediction error
_CLIP = 0.6  # the share of the threshold that one reading can supply: an outlier is no change


class ChangeDetector:
    """Sums the log-likelihood ratio of a shift, up or down, in one output's prediction errors."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._sums = np.zeros(2)
        self._onsets = np.zeros(2)

    def step(self, surprise: float, since: float) -> float | None:
        """Take a standardised error of readings made after `since`; return a change's onset."""
        self._onsets[self._sums == 0] = since
        evidence = _SHIFT * (np.array([surprise, -surprise]) - _SHIFT / 2)
        self._sums = np.maximum(self._sums + np.minimum(evidence, _CLIP * self._threshold), 0)
        if self._sums.max() < self._threshold:
            return None
        return float(self._onsets[self._sums.argmax()])

    def reset(self) -> None:
        """Start afresh, once a change has been taken into account."""
        self._sums[:] = 0
