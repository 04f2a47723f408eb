"""The observer for a plan, which may hold an output on a limit or a setpoint for hours."""

import numpy as np

from controllers._adaptive.learning.health import Health
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.observer import AdaptiveObserver
from controllers._types import Array

_ANSWER = 8.0  # standard deviations of the noise


class _HeldHealth(Health):
    """A noisy reading that is flat is no fault as long as it was expected to be flat."""

    def newly_frozen(self, noise: Array, staleness: Array) -> dict[int, int]:
        found = super().newly_frozen(noise, staleness)
        for output, length in list(found.items()):
            readings, _, expected, _ = self._log[:length, :, output].T
            owed = np.abs(expected - readings.mean()).max()
            if np.ptp(readings) > 0 and owed < _ANSWER * np.sqrt(noise[output]):
                self.frozen[output] = False
                del found[output]
        return found


class PlanningObserver(AdaptiveObserver):
    def _start_afresh(self, model: CorrectedModel) -> None:
        super()._start_afresh(model)
        self._health = _HeldHealth(model.frame)
