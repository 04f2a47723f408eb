"""The one screen that readings and disturbances pass before any part of a controller sees them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._types import Array, Event, Sample

# Distances are in spans of the reading.
_IMPOSSIBLE = 100.0  # no state of the plant explains a reading so far from the last good one
_QUIET_JUMP = 0.5  # a plant at rest does not jump further in one sample
_PER_JUMP = 10.0  # nor a moving one, by this many times its recent jumps,
_PER_MOVE = 3.0  # or per range that its inputs have recently moved
_PER_CONDITION = 10.0  # or per relative change in a disturbance or a parameter
_NOISE = 8.0  # standard deviations
_CONFIRMATIONS = 3  # different values after a jump. A fault's code, such as 0 or -9999, repeats
_IMPOSSIBLE_DISTURBANCE = 100.0  # times the largest size that it has had


class Screen(Saveable):
    """Turns a wild reading into a missing one, and repeats the last good disturbance.

    A jump that nothing explains is withheld until the sensor proves alive at its new level.
    """

    SAVED = (
        *("_sizes", "_good", "_latest", "_range", "_jumps", "_doubts", "_wild", "_stir", "_inputs"),
        *("_disturbances", "_parameters"),
    )

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self._problem = problem
        self._noise = np.array([output.noise or 0.0 for output in model.outputs])
        self._fading = np.exp(-problem.sample_time / problem.time_constant)
        conditions = [*model.disturbances, *model.parameters]
        self._sizes = np.array([max(abs(c.nominal or 0.0), abs(c.start)) for c in conditions])
        self._good = np.full(len(model.outputs), np.nan)
        self._latest = self._good.copy()
        self._range = np.array([self._good, self._good])  # of the good readings
        self._jumps = np.zeros(len(model.outputs))
        self._doubts = np.zeros(len(model.outputs))
        self._names = [entry.name for entry in model.outputs] + [
            entry.name for entry in model.disturbances
        ]
        self._wild: NDArray[np.bool_] = np.zeros(len(self._names), bool)
        self._stir = _PER_MOVE / 2  # what moved the plant before the start is not known
        self._inputs = problem.start_inputs
        self._disturbances, self._parameters = problem.start_disturbances, problem.start_parameters

    def step(self, sample: Sample) -> tuple[Sample, list[Event]]:
        """Return the sample as the parts may believe it, and an event for each new fault."""
        disturbances = self._screen_disturbances(sample.disturbances)
        self._note_causes(sample.inputs, disturbances, sample.parameters)
        outputs = self._screen_readings(np.asarray(sample.outputs, dtype=float))
        raw = np.append(sample.outputs, sample.disturbances)
        wild = ~np.isnan(raw) & (raw != np.append(outputs, disturbances))
        events = [
            Event("sensor_wild", f"{self._names[i]} read {raw[i]:g}, which is not credible.")
            for i in np.flatnonzero(wild & ~self._wild)
        ]
        self._wild = wild
        return replace(sample, outputs=outputs, disturbances=disturbances), events

    def _screen_disturbances(self, values: Array) -> Array:
        sizes = self._sizes[: len(values)]
        possible = (np.abs(values) <= _IMPOSSIBLE_DISTURBANCE * sizes) | (sizes == 0)
        return np.where(np.isfinite(values) & possible, values, self._disturbances)

    def _note_causes(self, inputs: Array, disturbances: Array, parameters: Array) -> None:
        conditions = np.append(disturbances, parameters)
        change = np.abs(conditions - np.append(self._disturbances, self._parameters))
        self._sizes = np.fmax(self._sizes, np.abs(conditions))
        moved = np.abs((inputs - self._inputs) / self._problem.input_range).sum()
        stir = _PER_MOVE * moved + _PER_CONDITION * (change / self._sizes.clip(min=1e-300)).sum()
        self._stir = float(np.fmax(stir, self._fading * self._stir))
        self._inputs, self._disturbances, self._parameters = inputs, disturbances, parameters

    def _screen_readings(self, values: Array) -> Array:
        problem, present = self._problem, np.isfinite(values)
        is_first = np.isnan(self._good)
        reference = np.where(is_first, problem.nominal_outputs, self._good)
        jump = np.abs(np.where(present, values, reference) - reference) / problem.output_scale
        # A plant that has ranged over many spans has larger ones than its model.
        spans = np.fmax((self._range[1] - self._range[0]) / problem.output_scale, 1)
        usual = (_QUIET_JUMP + self._stir) * spans + _PER_JUMP * self._jumps
        usual += _NOISE * self._noise / problem.output_scale
        surprising = jump > np.where(is_first, _IMPOSSIBLE, np.minimum(usual, _IMPOSSIBLE))
        self._doubts += surprising & (values != self._latest)
        confirmed = (self._doubts > _CONFIRMATIONS) & (is_first | (jump <= _IMPOSSIBLE))
        good = present & (~surprising | confirmed)

        self._doubts[good] = 0
        self._jumps = np.where(
            good & ~is_first, np.maximum(jump, self._fading * self._jumps), self._jumps
        )
        self._good = np.where(good, values, self._good)
        self._range = np.array(
            [np.fmin(self._range[0], self._good), np.fmax(self._range[1], self._good)]
        )
        self._latest = np.where(present, values, self._latest)
        return np.where(good, values, np.nan)
