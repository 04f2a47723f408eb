"""The estimator of dynamic economics: what lies ahead, the margins to keep, and a verdict."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.limits import scale_limits
from controllers._adaptive.control.margins import Margins
from controllers._adaptive.model.frame import Frame
from controllers._adaptive.planning.forecasts import Forecasts, Future
from controllers._adaptive.planning.planner import Outlook, Planner
from controllers._adaptive.planning.program import Bounds
from controllers._adaptive.planning.suspicion import Suspicion
from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Event, Modifiers, Sample, Verdict

# Penalties on a squared excess of one span, beside a sample's range of cost.
_HARD, _FIRM, _SETPOINT, _IN_TAIL = 1e6, 1e5, 1e3, 1e2
# Feedback cannot help an input that is at its bound, so margins widen with the time ahead.
_NEAR, _WIDEST = 2.0, 2.0  # samples, and a factor
_LARGEST_MARGIN = 0.1  # spans
_MISS_MEMORY = 0.5  # horizons over which the plan's misses are averaged
_ASTRAY, _NOTABLE = 4.0, 0.003  # times the usual miss, and spans
_INFEASIBLE, _NO_EFFECT = 0.01, 1e-6  # spans
_SURPRISING = 4.0  # the mean squared innovation of a model that does not describe the plant
_CONVERGED = 0.012  # the share of the cost that doubt and margins may take


class Lookout(Saveable):
    """It reads the `planner`'s last plan, to learn how well plans come true."""

    SAVED = ("_forecasts", "_margins", "_misses", "_calm", "_suspicion")

    def __init__(self, problem: Problem, planner: Planner) -> None:
        self.settings, self._planner, self._grid = planner.settings, planner, planner.grid
        self._forecasts, self._margins = Forecasts(problem, self._grid), Margins(self.settings)
        self._suspicion = Suspicion(problem, self._grid)
        self._misses: Array = np.zeros(1)  # mean squares, one sample ahead
        self._calm = 0  # samples since the plant last left its plan
        self._is_direct, self._shows_state = _dependences(problem)

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        events: list[Event] = []
        future, belief = self._forecasts.read(sample, events), estimate.belief
        if not isinstance(belief, Belief):
            reason = "Learning has failed, and starts afresh."
            return Modifiers(verdict="doubtful", reason=reason, events=tuple(events))
        frame, planner = belief.model.frame, self._planner
        strictest = replace(
            sample.limits, output_min=future.lowest.max(0), output_max=future.highest.min(0)
        )
        limits = scale_limits(frame, strictest)
        has_plan = bool(np.isclose(sample.time - planner.time, frame.problem.sample_time))
        unseen = self._forecasts.unseen(sample)
        events += self._suspicion.review(belief, future.conditions, unseen)
        if has_plan:
            self._note_miss(belief, unseen, events)
        self._margins.update(belief, limits, planner.path.inputs[1] if has_plan else belief.inputs)
        # Where plans miss by more than the model expects, as under a wrong forecast, that counts.
        margins = self.settings.backoff * np.sqrt(self._misses) * frame.measured
        margins -= self._margins.overshoot(limits)
        margins = np.maximum(self._margins.sizes, margins.clip(max=_LARGEST_MARGIN))
        is_limited = np.isfinite(strictest.output_min) | np.isfinite(strictest.output_max)
        is_setpoint = (future.at_end[0] == future.at_end[1]).all(axis=0)
        margins *= (is_limited & ~is_setpoint)[frame.outputs]

        backoff = np.zeros(len(sample.outputs))
        backoff[frame.outputs] = margins * frame.output_scale
        verdict, reason = self._verdict(belief, margins, has_plan, is_setpoint[frame.outputs])
        return Modifiers(
            backoff=backoff,
            forced_inputs=None if belief.readable.any() else sample.inputs,
            target=Outlook(future.conditions, self._bounds(belief, sample, future, margins)),
            verdict=verdict,
            reason=reason,
            diagnostics={"surprise": belief.surprise, "changes": belief.changes},
            events=tuple(events),
        )

    def _note_miss(self, belief: Belief, unseen: list[int], events: list[Event]) -> None:
        frame, horizon = belief.model.frame, self._grid.horizon
        # An output that answers at once also shows the conditions' step into the next sample.
        squares = (belief.outputs - self._planner.outputs[0]) ** 2 * ~self._is_direct[frame.outputs]
        squares *= np.abs(belief.inputs - self._planner.path.inputs[0]).max() < _INFEASIBLE
        is_astray = squares > np.maximum(_ASTRAY**2 * self._misses, _NOTABLE**2)
        is_astray &= belief.readable & frame.matters
        forecast = [frame.problem.model.disturbances[index].name for index in unseen]
        if is_astray.any() and forecast and self._calm > horizon / 2:
            message = (
                f"{', '.join(np.array(frame.output_names)[is_astray])} has left the plan. The "
                f"forecast of {', '.join(forecast)} is wrong, or the model is. Margins are widened."
            )
            events.append(Event("plan_missed", message))
        self._calm = 0 if is_astray.any() else self._calm + 1
        self._misses = self._misses + (squares - self._misses) / max(_MISS_MEMORY * horizon, 1)

    def _bounds(self, belief: Belief, sample: Sample, future: Future, margins: Array) -> Bounds:
        frame, grid, limits = belief.model.frame, self._grid, sample.limits
        lowest, highest, low, high = (
            (side[:, frame.outputs] - frame.output_origin) / frame.output_scale
            for side in (future.lowest, future.highest, *future.at_end)
        )
        # A state cannot jump, so it must be inside the next stage's limits when that begins.
        is_slow = self._shows_state[frame.outputs]
        is_direct, last = self._is_direct[frame.outputs], grid.moves - 1
        for side, at_end, strictest in ((lowest, low, np.maximum), (highest, high, np.minimum)):
            following = np.vstack([side[1 : last + 1], at_end[last:]])
            side[:] = np.where(is_slow, strictest(side, following), side)
        is_crossed = (lowest > highest) | ((low == high) & is_slow)
        lowest, highest = np.where(is_crossed, low, lowest), np.where(is_crossed, high, highest)

        widening = np.sqrt(grid.edges[1:, None] / _NEAR).clip(1, _WIDEST)
        sizes = np.minimum(margins * np.where(is_slow, widening, 1), (highest - lowest) / 4)
        penalties = np.where(frame.known, _HARD, np.where(lowest == highest, _SETPOINT, _FIRM))
        penalties[grid.moves :] = _IN_TAIL * grid.samples[grid.moves :, None]
        lowest, highest = lowest + sizes, highest - sizes
        if (missed := belief.missed).any():
            blind = self._margins.bounds(scale_limits(frame, limits))
            lowest = np.where(missed, np.clip(blind[0], lowest, highest), lowest)
            highest = np.where(missed, np.clip(blind[1], lowest, highest), highest)

        limited = np.flatnonzero((np.isfinite(lowest) | np.isfinite(highest)).any(axis=0)).tolist()
        points = [(1, y) for y in limited]
        points += [(0, y) for y in limited if is_direct[y] and not frame.known[y]]
        columns = [output for _, output in points]
        outputs = lowest[:, columns], highest[:, columns], penalties[:, columns]
        return Bounds(tuple(points), *outputs, *self._input_bounds(frame, belief, sample))

    def _input_bounds(
        self, frame: Frame, belief: Belief, sample: Sample
    ) -> tuple[Array, Array, Array, Array]:
        limits = sample.limits
        applied, lowest, highest = (
            frame.scale_inputs(each) - belief.command_offset
            for each in (sample.inputs, limits.input_min, limits.input_max)
        )
        reach = limits.max_move / frame.problem.input_range * self._grid.samples[:, None]
        down, up = applied - reach.cumsum(axis=0), applied + reach.cumsum(axis=0)
        return lowest.clip(down, up), highest.clip(down, up), reach, applied

    def _verdict(
        self, belief: Belief, margins: Array, has_plan: bool, is_setpoint: NDArray[np.bool_]
    ) -> tuple[Verdict, str]:
        names, planner = np.array(belief.model.frame.output_names), self._planner
        if belief.missed.any():
            return "doubtful", f"There is no usable reading of {', '.join(names[belief.missed])}."
        if faulty := self._forecasts.faulty:
            return "doubtful", f"The forecast of {', '.join(faulty)} is wrong, or has run out."
        if not has_plan or belief.samples < self._grid.horizon:
            return "learning", "The plant has been watched for less than a horizon."
        if (beyond := ~is_setpoint & (planner.excess > margins * _WIDEST + _INFEASIBLE)).any():
            return "doubtful", f"No plan keeps the limits of {', '.join(names[beyond])}."
        if belief.surprise > _SURPRISING:
            return "doubtful", "The corrected model does not predict the readings."
        loss = planner.doubt.regret + float(planner.margin_prices @ margins)
        if loss <= _CONVERGED:
            return (
                "converged",
                f"On its corrected model, doubt and margins cost {100 * loss:.1f} %.",
            )
        return "learning", "The model is still too unsure for the best plan."


def _dependences(problem: Problem) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Tell which outputs answer an input at once, and which show a state."""
    conditions = problem.start_disturbances, problem.start_parameters
    system = problem.linearise(problem.nominal_state, problem.nominal_inputs, *conditions)
    least = _NO_EFFECT * problem.output_scale
    return (
        np.abs(system.D) @ problem.input_range > least,
        np.abs(system.C) @ problem.state_scale[problem.differential] > least,
    )
