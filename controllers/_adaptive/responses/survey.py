"""Keep a response for each output that the cost or a limit needs, where a response can serve.

A response is a function of the inputs' past. So it cannot describe a plant that is unstable or
nearly so, nor a level that integrates.
"""

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.model.frame import Indices
from controllers._adaptive.responses import kernel
from controllers._adaptive.responses.fitting import Record, fit
from controllers._adaptive.responses.logbook import Logbook, bin_edges
from controllers._adaptive.responses.response import UNFITTED, Response
from controllers._saving import Saveable
from controllers._types import Array

LONGEST_SHOCK = 6  # samples until it is known whether the plant has stepped, or a sensor is wild

_FIRST = 4.0  # τ of readings before the first fit
_FEWEST_ROWS = 6
_EVERY, _EVERY_SHARE, _LONGEST_WAIT = 1.5, 0.15, 20  # between fits: τ, of the age, and samples
_SLOWEST = 8.0  # τ
_NOTABLE = 0.01  # spans


class Survey(Saveable):
    """`outputs` are those that have a response. `is_shaken` tells that the plant may have stepped.

    One response at most is fitted anew in an ordinary sample. That of a limited output takes in
    every reading at once, as feedback.
    """

    SAVED = ("outputs", "_responses", "_logbook", "_is_stable", "_changes", "_parameters")

    def __init__(self) -> None:
        self.outputs: Indices = np.empty(0, np.intp)
        self._responses = [UNFITTED]  # one for each output
        self._logbook = Logbook()
        self._is_stable, self.is_shaken, self._changes = True, False, 0
        self._parameters: Array = np.empty(0)

    @property
    def responses(self) -> list[Response]:
        return [self._responses[output] for output in self.outputs.tolist()]

    @property
    def time(self) -> float:
        return float(self._logbook.newest.times[0])

    def record(self, belief: Belief) -> None:
        pace, fitted = belief.model.frame.pace, self.outputs.tolist()
        if belief.samples == 1:  # also after learning has started afresh
            self._logbook, self._responses, fitted = Logbook(), [UNFITTED] * len(belief.outputs), []
            self._is_stable, self._parameters = True, _parameters(belief)
        if self._enter(belief):
            fitted = []
        time, newest = self.time, self._logbook.newest
        wait = min(_EVERY, _EVERY_SHARE * time, _LONGEST_WAIT * pace) - pace / 2
        oldest = min(fitted, key=lambda output: self._responses[output].time, default=None)
        jumps = belief.history.rows["jump"][-LONGEST_SHOCK:]
        self.is_shaken = bool(jumps.max(initial=0) > _NOTABLE**2)
        wait += self.is_shaken * LONGEST_SHOCK * pace
        is_due = oldest is None or time - self._responses[oldest].time > wait
        if is_due and time >= _FIRST:
            self._is_stable = _is_stable(belief)

        outputs = []
        for output in _describable(belief) if time >= _FIRST and self._is_stable else ():
            if output not in fitted or (output == oldest and is_due):
                if np.count_nonzero(self._logbook.rows.counts[:, output]) < _FEWEST_ROWS:
                    continue
                self._responses[output] = self._fit(belief, output)
            elif newest.counts[0, output] and belief.model.frame.is_limited[output]:
                self._responses[output] = self._responses[output].given(
                    time, newest.pasts[0], newest.unrest[0], newest.readings[0, output]
                )
            outputs.append(output)
        self.outputs = np.array(outputs, np.intp)

    def forget(self) -> None:
        """Drop the responses and their traits. They are fitted anew from the logbook."""
        self.outputs, self._responses = self.outputs[:0], [UNFITTED] * len(self._responses)

    def along(
        self, belief: Belief, output: int, plan: Array, ends: Array
    ) -> tuple[Array, Array, Array]:
        """Return an output at the end of each step, its derivatives by the plan, and its variance.

        `ends` are in samples from now.
        """
        pace, read = belief.model.frame.pace, ends + round(belief.delays[output])
        pasts, shares = self._logbook.ahead(pace, np.append(0, ends[:-1]), read)
        values, slopes, variances = self._responses[output].along(
            self.time + read * pace, pasts + drivers(belief, plan).T @ shares
        )
        return values, (shares @ slopes[:, : plan.shape[1]].mT).reshape(len(ends), -1), variances

    def _enter(self, belief: Belief) -> bool:
        """Log the sample. Tell whether it outdates the responses."""
        model, row, parameters = belief.model, belief.history.rows[-1], _parameters(belief)
        time, pace = float(row["time"]), model.frame.pace
        altered = float(model.open.parameter_effect @ np.abs(parameters - self._parameters))
        readings = belief.readings if self._is_stable else np.nan * belief.readings
        self._logbook.record(
            time,
            pace,
            drivers(belief, belief.inputs[None])[0],
            readings,
            altered,
            bool(row["lost"]),
        )
        if belief.withdrawn:
            self._logbook.withdraw(time - belief.withdrawn * pace)
        has_changed = belief.changes != self._changes or altered > _NOTABLE
        self._changes, self._parameters = belief.changes, parameters
        return has_changed or bool(belief.withdrawn)

    def _fit(self, belief: Belief, output: int) -> Response:
        model, history, rows = belief.model, belief.history.rows, self._logbook.rows
        read, pace = rows.counts[:, output] > 0, model.frame.pace
        stepped = np.interp(
            rows.times, history["time"], history["terms"][:, model.features.change.start]
        )
        stepped = stepped * (not model.open.is_blank) + rows.altered[-1] - rows.altered
        record = Record(
            (self.time - rows.times[read], stepped[read], rows.unrest[read]),
            rows.pasts[read],
            rows.readings[read, output],
            rows.counts[read, output],
            ((bin_edges(pace) - belief.delays[output]) * pace).clip(min=0),
            model.frame.noise[output],
        )
        traits = self._responses[output].traits
        return fit(
            record, traits if traits.size else kernel.prior(rows.pasts.shape[1]).mean, self.time
        )


def drivers(belief: Belief, inputs: Array) -> Array:
    """Return each row of `inputs` beside the present disturbances, in like units."""
    disturbances = belief.resting_terms[belief.model.features.disturbances]
    if not disturbances.size:
        return inputs
    return np.hstack([inputs, (disturbances / 2)[None].repeat(len(inputs), axis=0)])


def _parameters(belief: Belief) -> Array:
    return belief.conditions[len(belief.model.open.disturbance_effect) :]


def _describable(belief: Belief) -> list[int]:
    frame, model = belief.model.frame, belief.model.open
    # With no model of the cost, its accounts tell more than its response.
    needed = frame.is_limited if model.is_blank else frame.matters
    wanted = needed & belief.readable & ~frame.known
    if model.is_free.any():
        wanted &= ~belief.history.rows[-1]["C"][:, model.is_free].any(axis=1)
    outputs: list[int] = np.flatnonzero(wanted).tolist()
    return outputs


def _is_stable(belief: Belief) -> bool:
    row, felt = belief.history.rows[-1], ~belief.model.open.is_free
    kept = np.abs(np.linalg.eigvals(row["A"][felt][:, felt])).max(initial=0)
    return bool(kept <= np.exp(-row["duration"] / _SLOWEST))
