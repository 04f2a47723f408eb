"""Trials of an optimum on the simulated plant. One that it fails raises NoOptimumError."""

import contextlib

import numpy as np

from controllers._internal import Array
from cosim._scoring.optimum import NoOptimumError, Optimum, find_optimum
from cosim._scoring.steady_plant import SteadyPlant, SteadyPoint
from cosim._setup.schedule import Phase
from cosim._study import Study
from fmus._common.errors import RunError

_SAME = 2e-3  # of the objective, or of a limited output
_ARRIVED = 0.01  # likewise
_DETOUR = 0.1  # of an input's range: wider than a valve's dead band
_NEIGHBOUR = 0.01  # likewise
_READINGS = 24
_LATER = 30  # horizons: about as far as a search for rest goes


class Doubts:
    """Simulation finds only where held inputs lead from the plant's start, in the end."""

    def __init__(self, plant: SteadyPlant, study: Study, phase: Phase, best: Optimum) -> None:
        self._plant, self._study, self._phase, self._best = plant, study, phase, best
        limits = phase.limits
        self._limited = np.isfinite(limits.output_min) | np.isfinite(limits.output_max)
        self._at_rest = SteadyPoint(best.objective, best.outputs)

    def is_reached(self) -> bool:
        """Whether the plant comes to rest at the optimum under its inputs, and not elsewhere."""
        point = self._plant.at(self._best.inputs, self._phase)
        return point is not None and not self._differ(point, self._at_rest, _SAME)

    def require_timeless(self) -> None:
        """Refuse a plant that acts otherwise when it is started later."""
        plant, study = self._plant, self._study
        shares = np.linspace(0, 1, _READINGS) ** 1.1  # uneven, so that no cycle hides between them
        times = (plant.horizon + study.duration * shares).tolist()
        with contextlib.suppress(RunError):  # not every FMU can start at any time
            now = plant.held(self._best.inputs, self._phase, times)
            if not any(self._differ(point, self._at_rest, _SAME) for point in now):
                return
            start = study.time_at(study.steps + round(_LATER * plant.horizon / study.step))
            later = plant.held(self._best.inputs, self._phase, times, start)
            if any(self._differ(*pair, _SAME) for pair in zip(now, later, strict=True)):
                raise NoOptimumError(
                    "the plant changes with time, and its optimum cannot be followed without "
                    "continuous equations."
                )

    def require_arrival(self) -> None:
        """Refuse a plant that is not at rest after a run that should be long enough for that."""
        duration = self._study.duration
        if duration < 2 * self._plant.horizon:
            return
        with contextlib.suppress(RunError):
            (last,) = self._plant.held(self._best.inputs, self._phase, [duration])
            if self._differ(last, self._at_rest, _ARRIVED):
                raise NoOptimumError(
                    "under its best inputs the plant is still far from rest when the run ends. "
                    "It drifts, or holds a store, or the run is too short."
                )

    def require_stable_surroundings(self) -> None:
        """Refuse an optimum at the edge of where the plant comes to rest."""
        offsets = np.diag(np.full(len(self._best.inputs), _NEIGHBOUR))
        for offset in (*offsets, *-offsets):
            if self._plant.at(self._moved(self._best.inputs, offset), self._phase) is None:
                raise NoOptimumError(
                    "a better point may be unstable, and simulation cannot find it. Beside the "
                    f"best that was found, {self._plant.failure}"
                )

    def require_no_hysteresis(self, sign: float) -> None:
        """Refuse a plant whose best result depends on the side from which its inputs come."""
        for side in (_DETOUR, -_DETOUR):

            def approach(inputs: Array, side: float = side) -> SteadyPoint | None:
                return self._plant.at(inputs, self._phase, via=self._moved(inputs, side))

            point = approach(self._best.inputs)
            if point is None or not self._differ(point, self._at_rest, _SAME):
                continue
            other = find_optimum(approach, self._phase.limits, sign).objective
            if abs(other - self._best.objective) > _SAME * abs(self._best.objective):
                raise NoOptimumError(
                    "where the plant rests depends on where it comes from, as with a dead band or "
                    "several steady states. If an actuator trails its command, give its `readback`."
                )

    def _moved(self, inputs: Array, shares: Array | float) -> Array:
        low, high = self._phase.limits.input_min, self._phase.limits.input_max
        return np.clip(inputs + shares * (high - low), low, high)

    def _differ(self, first: SteadyPoint, second: SteadyPoint, tolerance: float) -> bool:
        one, other, best = (
            np.append(each.objective, each.outputs[self._limited])
            for each in (first, second, self._at_rest)
        )
        # A value that is 0 at the optimum has no shares.
        size = np.where(np.abs(best) > 1e-6 * np.maximum(1, np.abs(one)), np.abs(best), np.inf)
        return bool((np.abs(one - other) > tolerance * size).any())
