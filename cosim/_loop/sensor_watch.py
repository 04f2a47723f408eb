"""What a live run asks of every method: no move towards a limit that cannot be seen.

The hardware FMU judges a sensor by its readings alone. Here the controller's model tells whether
one should have answered the moves, and which moves lead towards its limit.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllers import Problem, Sample, SolverError, SteadyState
from controllers._internal import Array

# A sensor should have answered once its output should have moved by so many of its counts, and by
# the first share of its span. The second stands in until it has shown a count; the third is enough.
_COUNTS = 4
_LEAST_SHARE, _UNKNOWN_SHARE, _LARGEST_SHARE = 0.02, 0.05, 0.1
# It is frozen once it has not answered for so many samples, time constants and longest pauses.
_SAMPLES, _TIME_CONSTANTS, _PAUSES = 3, 2, 3
_NO_EFFECT = 1e-6  # of an output's span, over an input's range


@dataclass
class _Standstill:
    """One sensor, since its reading last changed."""

    value: float
    since: Sample
    model_then: float  # the model's output at `since`
    count: float = math.inf  # its resolution, as far as its changes show
    longest_pause: float = 0.0
    steady_then: float | None = None  # where that would have come to rest
    owed_since: float = math.inf  # when it first should have answered
    beyond_since: float = math.inf  # when, by the model, it passed its limit


class SensorWatch:
    """`rows` are the outputs whose sensors must answer the moves."""

    def __init__(self, problem: Problem, rows: Sequence[int]) -> None:
        self._problem = problem
        self._still: dict[int, _Standstill | None] = dict.fromkeys(rows)
        self._measured = np.array([output.measured for output in problem.model.outputs], bool)
        self._state: Array | None = None  # of the model, which is given the inputs and nothing else
        self._time = math.nan

    def screen(self, sample: Sample) -> tuple[Sample, tuple[int, ...]]:
        """Return the sample as the controller may see it, and the rows of the frozen sensors."""
        outputs, frozen = sample.outputs.copy(), []
        unseen = self._measured & np.isnan(outputs)
        modelled = self._advance(sample) if self._still else outputs
        for row in self._still:
            still = self._follow(row, sample, float(modelled[row]))
            if still is None:
                continue
            output = self._problem.model.outputs[row]
            now = sample.time - (output.period or 0) - (output.delay or 0)
            unseen[row] |= now >= min(still.owed_since, still.beyond_since)
            lag = _TIME_CONSTANTS * self._problem.time_constant
            patience = max(_SAMPLES * self._problem.sample_time, _PAUSES * still.longest_pause)
            if now >= min(still.owed_since + max(patience, lag), still.beyond_since + patience):
                outputs[row] = np.nan
                frozen.append(row)
        return self._restricted(replace(sample, outputs=outputs), unseen), tuple(frozen)

    def _advance(self, sample: Sample) -> Array:
        """Return the model's outputs, or NaN. After a gap it starts again from rest."""
        problem, point = self._problem, (sample.inputs, sample.disturbances, sample.parameters)
        follows = math.isclose(sample.time - self._time, problem.sample_time, rel_tol=1e-3)
        state, self._state, self._time = self._state if follows else None, None, sample.time
        if not follows:
            self._still = dict.fromkeys(self._still)
        with suppress(SolverError, np.linalg.LinAlgError):
            if state is not None:
                self._state = problem.advance(state, *point)
            elif rest := self._rest(sample):
                self._state = rest.state
            if self._state is not None:
                return problem.outputs(self._state, *point)
        return np.full(len(self._measured), np.nan)

    def _follow(self, row: int, sample: Sample, modelled: float) -> _Standstill | None:
        value, still = float(sample.outputs[row]), self._still[row]
        if math.isnan(value):
            return None
        if still is None:
            still = _Standstill(value, sample, modelled)
        elif value != still.value:
            count = _common_measure(still.count, abs(value - still.value))
            # A pause that ended in an answer shows how slow the instrument is, within reason.
            pause = min(sample.time - still.owed_since, self._problem.time_constant)
            still = _Standstill(value, sample, modelled, count, max(still.longest_pause, pause))
        else:
            self._judge(row, still, sample, modelled)
        self._still[row] = still
        return still

    def _judge(self, row: int, still: _Standstill, sample: Sample, modelled: float) -> None:
        span, limits = self._problem.output_scale[row], sample.limits
        counts = _UNKNOWN_SHARE * span if still.count == math.inf else _COUNTS * still.count
        least = min(max(counts, _LEAST_SHARE * span), _LARGEST_SHARE * span)
        # It may have frozen on its way, with the inputs already where they would overshoot.
        change = modelled - still.model_then
        is_above = change > least and still.value + change > limits.output_max[row]
        is_below = change < -least and still.value + change < limits.output_min[row]
        if (is_above or is_below) and self._problem.settling_time is None:  # else lags are guessed
            still.beyond_since = min(still.beyond_since, sample.time)
        if still.owed_since < math.inf or np.array_equal(sample.inputs, still.since.inputs):
            return
        if still.steady_then is None:
            then = self._rest(still.since)
            still.steady_then = float(then.outputs[row]) if then else math.nan
        if (now := self._rest(sample)) and abs(now.outputs[row] - still.steady_then) > least:
            still.owed_since = sample.time

    def _restricted(self, sample: Sample, unseen: Array) -> Sample:
        """Close each direction that leads towards an unseen limit, or that may."""
        limits, problem = sample.limits, self._problem
        ceilings = unseen & np.isfinite(limits.output_max)
        floors = unseen & np.isfinite(limits.output_min)
        is_blind = self._measured.any() and unseen[self._measured].all()
        if not (ceilings.any() or floors.any() or is_blind):
            return sample
        rest = self._rest(sample)
        gain = rest.gain if rest else np.full((len(unseen), len(sample.inputs)), np.nan)
        effect = gain * problem.input_range / problem.output_scale[:, None]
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

    def _rest(self, sample: Sample) -> SteadyState | None:
        """Return the model's steady state, if it has a stable one."""
        problem = self._problem
        point = (sample.inputs, sample.disturbances, sample.parameters)
        with suppress(SolverError, np.linalg.LinAlgError):
            steady = problem.steady_state(*point)
            if (np.linalg.eigvals(problem.linearise(steady.state, *point).A).real <= 0).all():
                return steady
        return None


def _common_measure(count: float, change: float) -> float:
    """Take one step of Euclid's algorithm. A sensor without counts soon has a tiny one."""
    small, large = sorted((count, change))
    rest = 0.0 if large == math.inf else abs(math.remainder(large, small))
    return rest if rest > 0.01 * small else small
