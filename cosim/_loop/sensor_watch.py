"""What a live run asks of every method: no move towards a limit that cannot be seen.

The hardware FMU judges a sensor by its readings alone. Here the controller's model tells whether
one should have answered the moves, and which moves lead towards its limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers import Problem, Sample, SolverError
from controllers._internal import Array

# A sensor should have answered once its output should have moved by this share of its span, and by
# so many of its own smallest steps, which are believed to be no larger than the last share.
_LEAST_SHARE, _STEPS, _LARGEST_STEP_SHARE = 0.05, 4, 0.04
# It is frozen once it has not answered for so many samples, time constants and longest pauses.
_SAMPLES, _TIME_CONSTANTS, _PAUSES = 3, 2, 3
_NO_EFFECT = 1e-6  # of an output's span, over an input's range


@dataclass
class _Standstill:
    """One sensor, since its reading last changed."""

    value: float
    since: Sample
    smallest_step: float = math.inf
    longest_pause: float = 0.0
    model_output: float | None = None  # at `since`
    owed_since: float = math.inf  # when it first should have answered


class SensorWatch:
    """`rows` are the outputs whose sensors must answer the moves."""

    def __init__(self, problem: Problem, rows: Sequence[int]) -> None:
        self._problem = problem
        self._still: dict[int, _Standstill | None] = dict.fromkeys(rows)
        self._measured = np.array([output.measured for output in problem.model.outputs], bool)

    def screen(self, sample: Sample) -> tuple[Sample, tuple[int, ...]]:
        """Return the sample as the controller may see it, and the rows of the frozen sensors."""
        outputs, frozen = sample.outputs.copy(), []
        unseen = self._measured & np.isnan(outputs)
        for row in self._still:
            still, output = self._follow(row, sample), self._problem.model.outputs[row]
            if still is None:
                continue
            owed_for = sample.time - still.owed_since - (output.period or 0) - (output.delay or 0)
            unseen[row] |= owed_for >= 0
            if owed_for >= self._patience(still):
                outputs[row] = np.nan
                frozen.append(row)
        return self._restricted(replace(sample, outputs=outputs), unseen), tuple(frozen)

    def _patience(self, still: _Standstill) -> float:
        problem = self._problem
        return max(
            _SAMPLES * problem.sample_time,
            _TIME_CONSTANTS * problem.time_constant,
            _PAUSES * still.longest_pause,
        )

    def _follow(self, row: int, sample: Sample) -> _Standstill | None:
        value, still = float(sample.outputs[row]), self._still[row]
        if still and sample.time < still.since.time:  # the clock of a new run
            still = self._still[row] = None
        if math.isnan(value):
            return None
        if still is None:
            still = _Standstill(value, sample)
        elif value != still.value:
            step = min(still.smallest_step, abs(value - still.value))
            # Only a pause that ended in an answer shows how slow the instrument is.
            pause = max(still.longest_pause, sample.time - still.owed_since)
            still = _Standstill(value, sample, step, min(pause, self._patience(still)))
        elif still.owed_since == math.inf and self._should_have_moved(row, still, sample):
            still.owed_since = sample.time
        self._still[row] = still
        return still

    def _should_have_moved(self, row: int, still: _Standstill, sample: Sample) -> bool:
        if np.array_equal(sample.inputs, still.since.inputs):
            return False
        if still.model_output is None:
            still.model_output = float(self._steady(still.since)[0][row])
        span = self._problem.output_scale[row]
        step = 0.0 if still.smallest_step == math.inf else still.smallest_step
        least = max(_LEAST_SHARE * span, _STEPS * min(step, _LARGEST_STEP_SHARE * span))
        return bool(abs(self._steady(sample)[0][row] - still.model_output) > least)

    def _restricted(self, sample: Sample, unseen: Array) -> Sample:
        """Close each direction that leads towards an unseen limit, or that may."""
        limits, problem = sample.limits, self._problem
        ceilings = unseen & np.isfinite(limits.output_max)
        floors = unseen & np.isfinite(limits.output_min)
        is_blind = self._measured.any() and unseen[self._measured].all()
        if not (ceilings.any() or floors.any() or is_blind):
            return sample
        effect = self._steady(sample)[1] * problem.input_range / problem.output_scale[:, None]
        towards = np.vstack([effect[ceilings], -effect[floors]])
        may_rise = (towards <= _NO_EFFECT).all(axis=0) & (not is_blind)
        may_fall = (towards >= -_NO_EFFECT).all(axis=0) & (not is_blind)
        low = np.where(may_fall, -np.inf, sample.inputs)
        high = np.where(may_rise, np.inf, sample.inputs)
        narrowed = replace(
            limits,
            input_min=np.clip(limits.input_min, low, high),
            input_max=np.clip(limits.input_max, low, high),
        )
        return replace(sample, limits=narrowed)

    def _steady(self, sample: Sample) -> tuple[Array, Array]:
        """Return the model's steady outputs and their gain; NaN where it does not come to rest."""
        problem = self._problem
        point = (sample.inputs, sample.disturbances, sample.parameters)
        try:
            steady = problem.steady_state(*point)
            if (np.linalg.eigvals(problem.linearise(steady.state, *point).A).real <= 0).all():
                return steady.outputs, steady.gain
        except (SolverError, np.linalg.LinAlgError):
            pass
        shape = len(self._measured), len(sample.inputs)
        return np.full(shape[0], np.nan), np.full(shape, np.nan)
