"""Sensors that have stopped answering the plant, and readings that jump out and back."""

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.frame import Frame
from controllers._saving import Saveable
from controllers._types import Array

Mask = NDArray[np.bool_]

_SPANS = np.array([5, 8, 12, 18, 27, 40, 60, 90])  # samples over which flatness is judged
_LOGGED = int(_SPANS[-1])
_COUNTS = np.arange(1.0, _LOGGED + 1)[:, None]
_FROZEN_EVIDENCE = 10.0  # log-likelihood ratio
_ALLOWANCE = 0.1  # for each sample, since the learner's variances err on the wide side
_MOST_DOUBT = 1.0  # for each sample, since a learner in doubt predicts every sensor badly
_MOVING = 4.0  # standard deviations of the noise
_SURELY_ANSWERED = 6.0  # τ: no lag or dead time hides a move for longer
_OVERDUE, _OWED = 4.0, 3.0  # τ and standard deviations, for a flat reading that has noise
_OWED_IF_HELD = 8.0  # where flat readings are the rule. Elsewhere, so much would miss real freezes
_LIVELY, _ABRUPT = 5, 1e-4  # samples, and spans in each, that are no approach to rest
_BEYOND_SLACK = 0.12  # of an input's range: no dead band hides a larger move
_LONGEST_SPIKE = 5  # samples
_SPIKE = 8.0  # standard deviations of the prediction's error
_SMALLEST_SPIKE = 0.01  # spans


class Health(Saveable):
    """Keeps a short log of the readings, beside the path that the model expected of them.

    A sensor is frozen if its readings are flat within their noise, and a constant explains them
    far better than that path does. It is alive again once it leaves that constant.
    """

    SAVED = ("frozen", "_log", "_inputs", "_level", "_range", "_quantum")

    def __init__(self, frame: Frame, holds_outputs: bool) -> None:
        self._frame, self._owed = frame, _OWED_IF_HELD if holds_outputs else _OWED
        # The most that a flat reading varies over each number of samples, and the same where a
        # noisy one could be frozen.
        self._flat = frame.noise**2 * (1 + 2.5 * np.sqrt(2 / _COUNTS))
        is_judged = np.isin(_COUNTS, _SPANS) & (_COUNTS * frame.pace >= _OVERDUE)
        self._suspect = np.where(is_judged & frame.matters, self._flat, -1.0)
        self._judges_noise = bool((self._suspect > 0).any())
        size = len(frame.outputs)
        self.frozen: Mask = np.zeros(size, bool)
        self._log: Array = np.empty((0, 4, size))  # newest first: reading, path, mean, variance
        self._inputs: Array = np.empty((0, len(frame.input_origin)))
        self._level = np.zeros(size)
        self._range = np.array([np.full(size, np.inf), np.full(size, -np.inf)])
        self._quantum = np.full(size, np.inf)

    def record(
        self, values: Array, change: Array, mean: Array, variance: Array, inputs: Array
    ) -> None:
        """Note the readings, and the outputs' expected change, mean and variance."""
        path = change
        if len(self._log):
            path = self._log[0, 1] + change
            step = np.abs(values - self._log[0, 0])
            np.fmin(self._quantum, step, out=self._quantum, where=step > 0)
        newest = np.array([[values, path, mean, variance]])
        self._log = np.concatenate([newest, self._log[: _LOGGED - 1]])
        self._inputs = np.concatenate([inputs[None], self._inputs[: _LOGGED - 1]])
        lowest, highest = self._range
        np.fmin(lowest, values, out=lowest)
        np.fmax(highest, values, out=highest)

    def thawed(self, noise: Array) -> Mask:
        """Return the frozen sensors that have come back to life, and trust them again."""
        if not np.count_nonzero(self.frozen):
            return self.frozen
        away = np.abs(self._log[:2, 0] - self._level) > _MOVING * np.sqrt(noise)
        back: Mask = self.frozen & away.all(axis=0)
        self.frozen = self.frozen & ~back
        return back

    def newly_frozen(self, noise: Array, staleness: Array) -> dict[int, int]:
        """Return the sensors that have frozen, and for how many samples they have been."""
        if len(self._log) < _SPANS[0] or not self._has_suspects(noise):
            return {}
        spans = _SPANS[len(self._log) >= _SPANS]
        readings, path, expected, variance = self._log.transpose(1, 0, 2)
        misses, readings, path = readings - expected, readings - readings[0], path - path[0]

        def mean(values: Array) -> Array:
            means: Array = values.cumsum(axis=0)[spans - 1] / spans[:, None]
            return means

        spread = mean(readings**2) - mean(readings) ** 2
        is_flat = spread <= self._flat[spans - 1]
        if not is_flat.any():
            return {}
        off_path = mean((readings - path) ** 2) - mean(readings - path) ** 2
        rounding = np.where(np.isfinite(self._quantum), self._quantum, 0) ** 2 * (spread == 0)
        # The filter's corrections are not in the path, so it strays by their random walk.
        strays = mean(variance) + spans[:, None] * mean(variance**2 / (variance + noise)) / 6
        evidence = (off_path - spread) / (2 * (noise / spans[:, None] + rounding + strays))
        # Under noise the learner comes to believe a frozen sensor, but never predicts it as well.
        stated = self._frame.noise**2
        predicts = mean(
            misses**2 / (variance + noise)
            + np.log((variance + noise) / stated).clip(max=_MOST_DOUBT)
        )
        better = spans[:, None] * (predicts - spread / stated - _ALLOWANCE) / 2
        evidence = np.fmax(
            evidence, np.where((stated > 0) & (staleness == 0) & (off_path > 3 * stated), better, 0)
        )

        # The learner can explain away a reading that stops in mid-move, so its doubt is no excuse.
        is_owed = (spread == 0) & (off_path > _MOVING**2 * (noise + rounding))
        evidence[is_owed & self._has_stopped_dead()] = np.inf

        is_long = (spans * self._frame.pace >= _SURELY_ANSWERED)[:, None]
        has_lived = self._range[1] - self._range[0] > 2 * _MOVING * np.sqrt(noise)
        travel = np.maximum.accumulate(self._inputs) - np.minimum.accumulate(self._inputs)
        plant_moved = (spread > 4 * noise).any(axis=1) | (
            travel[spans - 1].max(axis=1) > _BEYOND_SLACK
        )
        credible = is_flat & (has_lived | is_long) & plant_moved[:, None] & ~self.frozen
        # Under noise, an output that has stopped answering looks the same. Leave harmless ones be.
        credible &= self._frame.matters | (spread == 0)
        credible &= spans[:, None] >= 3 * staleness
        # So does one on a plateau, or one that feedback holds, unless much was expected for long.
        owed = np.maximum.accumulate(np.abs(misses))[spans - 1]
        is_overdue = (spans * self._frame.pace >= _OVERDUE)[:, None] & (
            owed > self._owed * np.sqrt(noise)
        )
        credible &= is_overdue | (spread == 0)
        evidence = np.where(credible, evidence, 0)
        found = {}
        for output in np.flatnonzero(evidence.max(axis=0) > _FROZEN_EVIDENCE).tolist():
            found[output] = length = int(spans[is_flat[:, output]].max())
            self.frozen[output], self._level[output] = True, self._log[:length, 0, output].mean()
        return found

    def _has_suspects(self, noise: Array) -> bool:
        """Tell quickly whether a sensor repeats itself, or is flat though it owes an answer."""
        log = self._log
        if np.count_nonzero(log[0, 0] == log[_SPANS[0] - 1, 0]):
            return True
        if not self._judges_noise:
            return False
        readings, misses = log[:, 0] - log[0, 0], np.abs(log[:, 0] - log[:, 2])
        counts = _COUNTS[: len(log)]
        means = readings.cumsum(axis=0) / counts
        spread = np.square(readings).cumsum(axis=0) / counts - np.square(means)
        is_owed = np.maximum.accumulate(misses) > self._owed * np.sqrt(noise)
        return bool(np.count_nonzero(is_owed & (spread <= self._suspect[: len(log)])))

    def _has_stopped_dead(self) -> Mask:
        """Return the sensors that changed at every sample, and then repeated one value exactly.

        One that stops at a round value at the end of its range may only have saturated.
        """
        steps = np.abs(np.diff(self._log[:, 0], axis=0))
        last = (steps != 0).argmax(axis=0) + np.arange(_LIVELY)[:, None]
        before = np.take_along_axis(steps, last.clip(max=len(steps) - 1), axis=0)
        is_inside = (self._range[0] < self._log[0, 0]) & (self._log[0, 0] < self._range[1])
        shown = self._frame.output_origin + self._frame.output_scale * self._log[0, 0]
        rounded = np.array([float(f"{value:.3g}") for value in shown])
        is_inside |= np.abs(shown - rounded) > 1e-9 * self._frame.output_scale
        is_abrupt = before.mean(axis=0) > np.maximum(_ABRUPT, 3 * self._quantum)
        stopped: Mask = (before > 0).all(axis=0) & is_abrupt & is_inside
        return stopped

    def spikes(self, noise: Array, staleness: Array) -> dict[int, int]:
        """Return the sensors that have just come back from a jump, and how long it lasted."""
        log = self._log[: _LONGEST_SPIKE + 2]
        steps = log[:-1] - log[1:]
        raw, jumps = steps[:, 0], steps[:, 0] - steps[:, 1]
        deviation = np.sqrt(2.0 * noise + log[:-1, 3])
        is_large = np.abs(jumps) > np.maximum(_SPIKE * deviation, _SMALLEST_SPIKE)
        if not np.count_nonzero(is_large[1:]):
            return {}
        # The raw readings must return too, or the model's expectation was what jumped.
        undone = is_large[1:] & (np.abs(raw[1:] + raw[0]) < np.abs(raw[1:]) / 4)
        undone &= np.abs(raw[1:] - jumps[1:]) < np.abs(raw[1:]) / 4
        # What surprises several sensors at once is the plant's doing.
        undone &= (is_large[1:].sum(axis=1) == 1)[:, None]
        undone &= np.abs(raw[0] - jumps[0]) < np.abs(raw[0]) / 4
        undone &= staleness == 0  # the path is not that of a late reading
        return {int(i): int(undone[:, i].argmax()) + 1 for i in np.flatnonzero(undone.any(axis=0))}
