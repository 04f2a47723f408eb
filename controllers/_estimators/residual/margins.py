"""How far the optimiser keeps the outputs from their limits."""

import numpy as np

from controllers._estimators.residual.steady_map import SteadyMap
from controllers._types import Array, Limits, Sample

_MOST = 0.1  # of an output's span, for uncertainty and for overshoot each
OVERSHOOT_TIME = 1.5  # time constants
_FORGETTING_TIME = 50.0  # time constants
_LEAST_JUMP = 0.01  # of range; after a smaller change, an excess is not the probe's doing
_NOISE = 3.0  # standard deviations of a reading that do not count as an excess


class Margins:
    """Room for the residual's uncertainty, for a probe's steady effect, and for its overshoot.

    A probe that keeps to a limit at steady state can still pass it on the way. Each time that
    happens, `overshoot` (per unit change of the probe) rises to what would have prevented it.
    """

    def __init__(self, spans: Array, deviations: float, pace: float) -> None:
        self.overshoot = np.zeros_like(spans)
        self._most = _MOST * spans
        self._deviations = deviations
        self._retention = np.exp(-pace / _FORGETTING_TIME)
        self._fading = np.exp(-pace / OVERSHOOT_TIME)
        self._for_probe = np.zeros_like(spans)
        self._allowed_for = np.zeros_like(spans)
        self._began_inside = np.zeros(spans.size, bool)
        self._jump = self._first_jump = 0.0  # the probe's recent changes, now and at its start

    def for_uncertainty(self, deviation: Array, limits: Limits) -> Array:
        """The backoff for outputs that are known to within `deviation`."""
        most = np.minimum(self._most, (limits.output_max - limits.output_min) / 4)
        return np.minimum(self._deviations * deviation, most)

    def total(self, residual: SteadyMap, limits: Limits) -> Array:
        """The backoff while the present probe lasts."""
        steady = np.maximum(self.for_uncertainty(residual.deviation, limits), self._for_probe)
        transient = np.minimum(self.overshoot * self._jump, self._most)
        total: Array = np.minimum(steady + transient, (limits.output_max - limits.output_min) / 2)
        return total

    def begin_probe(
        self, step: Array, last: Array, rise: Array, residual: SteadyMap, sample: Sample
    ) -> None:
        """Make room for a step that replaces `last`, and adds `rise` to the steady outputs."""
        limits = sample.limits
        self._jump = self._first_jump = max(self._jump, float(np.linalg.norm(step - last)))
        self._allowed_for = self.overshoot
        self._began_inside = _excess(sample) <= _NOISE * residual.noise
        approach = np.maximum(
            np.where(np.isfinite(limits.output_max), rise, -np.inf),
            np.where(np.isfinite(limits.output_min), -rise, -np.inf),
        )
        self._for_probe = np.zeros_like(rise)
        if step.any() and np.isfinite(approach).any():
            unknown = self.for_uncertainty(residual.deviation_after(step), limits)
            self._for_probe = np.maximum(approach + unknown, 0)

    def observe(self, sample: Sample, residual: SteadyMap) -> None:
        """Learn from a limit that was passed during the present probe."""
        self.overshoot = self.overshoot * self._retention
        self._jump *= self._fading
        excess = _excess(sample) - _NOISE * residual.noise
        passed = self._began_inside & (excess > 0)
        if self._jump > _LEAST_JUMP and passed.any():
            needed = self._allowed_for + excess / self._first_jump
            self.overshoot = np.where(passed, np.maximum(self.overshoot, needed), self.overshoot)


def _excess(sample: Sample) -> Array:
    """How far each reading lies beyond its limits; negative inside them, NaN if it is missing."""
    limits = sample.limits
    return np.maximum(sample.outputs - limits.output_max, limits.output_min - sample.outputs)
