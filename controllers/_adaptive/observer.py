"""The adaptive method's observer: it learns the state and the model's error together."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.belief import Belief
from controllers._adaptive.findings import list_findings
from controllers._adaptive.learning.drivers import Drivers
from controllers._adaptive.learning.health import Health
from controllers._adaptive.learning.history import History
from controllers._adaptive.learning.learner import Learner
from controllers._adaptive.learning.timing import Timing
from controllers._adaptive.learning.upkeep import Upkeep
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._adaptive.model.frame import first_frame, restore_frame, save_frame
from controllers._adaptive.settings import AdaptiveSettings
from controllers._model.definition import SettingError
from controllers._numerics.call import all_finite
from controllers._problem import Problem, SolverError
from controllers._saving import Saveable, SavedState, entry, prefixed, unprefixed
from controllers._types import Array, Estimate, Event, Finding, Sample

_SURPRISING = 5.0  # standard deviations of a reading's prediction error
_NOTABLE = 0.01  # spans; a smaller surprise does no harm, whatever its cause
_ALARM = 20.0  # the cumulative excess of the squared innovations that calls for a refit
_SILENCE = 3  # samples beyond its timing, after which a sensor counts as missing


class AdaptiveObserver(Saveable):
    """Dates and checks each reading, and gives it to the learner.

    With `holds_outputs`, the controller may keep an output on a limit or a setpoint for hours.
    """

    SAVED = (
        *("_learner", "_drivers", "_timing", "_health", "_upkeep", "_samples", "_alarm"),
        *("_surprise", "_was_surprising", "_silence", "_outputs", "_readable"),
    )

    def __init__(
        self,
        problem: Problem,
        settings: AdaptiveSettings | None = None,
        *,
        holds_outputs: bool = False,
    ) -> None:
        self.settings = settings or AdaptiveSettings()
        self._problem, self._holds_outputs = problem, holds_outputs
        self._start_afresh(CorrectedModel(first_frame(problem)))

    def step(self, sample: Sample) -> Estimate:
        events: list[Event] = []
        try:
            with np.errstate(all="ignore"):
                belief = self._belief(self._learn(sample, events))
        except (SolverError, np.linalg.LinAlgError) as error:
            # What was learned may be what cannot be computed with, and would fail for good.
            self._start_afresh(self._model)
            events.append(Event("learning_restarted", f"Learning starts afresh, because {error}."))
            nothing = np.zeros_like(self._problem.start_state), np.zeros(len(sample.outputs))
            return Estimate(self._problem.start_state, *nothing, str(error), tuple(events))
        state = self._frame.unscale_state(belief.state)
        return Estimate(state, *self._model.own_errors(self._errors), None, tuple(events), belief)

    def findings(self) -> list[Finding]:
        """Return how each law, equation, output and actuator differs from the plant."""
        return list_findings(self._learner, self._timing) if self._samples else []

    def state(self) -> SavedState:
        return super().state() | prefixed("frame", save_frame(self._frame))

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        model = CorrectedModel(restore_frame(self._problem, unprefixed("frame", state)))
        rows, count = (
            entry(state, "_learner.history.rows"),
            len(entry(state, "_learner.posterior.0")),
        )
        if rows.dtype != History(model, 0).rows.dtype or count != len(model.features.channel):
            raise SettingError("the saved state was learned with another model; start afresh")
        self._start_afresh(model)
        super().restore(state)

    def _start_afresh(self, model: CorrectedModel) -> None:
        self._model, self._frame = model, model.frame
        size = len(self._frame.outputs)
        self._learner = Learner(self._model, self.settings.memory)
        self._drivers = Drivers(self._model)
        self._timing, self._health = Timing(self._frame), Health(self._frame, self._holds_outputs)
        self._timing.seeks_delay &= not model.open.is_blank
        self._upkeep, self._samples = Upkeep(self._learner, self._timing), 0
        self._alarm, self._surprise = 0.0, 1.0
        self._was_surprising = np.ones(size, bool)
        self._readable: NDArray[np.bool_] = np.ones(size, bool)
        self._silence = np.full(size, np.inf)
        self._outputs: Array = np.zeros(size)
        self._errors: Array = np.zeros(len(model.open.channels))
        self._readings: Array = np.full(size, np.nan)

    def _learn(self, sample: Sample, events: list[Event]) -> int:
        """Return for how many samples readings have been withdrawn."""
        learner, staleness = self._learner, self._timing.staleness
        samples = self._drivers.fill(learner.history.extend(), sample)
        values = np.where(self._frame.measured, self._frame.scale_outputs(sample.outputs), np.nan)
        if not self._samples:
            learner.begin(self._first_state(sample, values))
        self._samples += 1
        learner.await_readings(staleness)
        expected, variance = learner.predict()
        self._health.record(
            values, expected - self._outputs, expected, variance, self._drivers.inputs
        )
        withdrawn = self._check_sensors(self._timing.seeming_staleness(), events)
        ages = self._timing.ages(values, samples)
        ages[self._health.frozen] = np.nan
        self._silence = np.where(np.isnan(ages), self._silence + samples, 0.0)
        was_readable, self._readable = self._readable, self._find_readable()
        if not np.count_nonzero(self._readable) and was_readable.any():
            events.append(Event("no_readings", "No reading can be used, so the inputs are held."))
        back = self._enter(values, ages, (expected, variance))
        is_entered = learner.correct(back)
        is_urgent = bool(withdrawn) or not is_entered or self._alarm > _ALARM
        self._upkeep.step(self._samples, is_urgent, events)
        if self._upkeep.refitted == self._samples:
            self._alarm = 0.0
        self._errors = learner.errors()
        self._outputs = learner.outputs(self._errors)
        return withdrawn

    def _first_state(self, sample: Sample, values: Array) -> Array:
        """The model at rest, moved the least way that agrees with the readings."""
        problem, frame = self._problem, self._frame
        state, now = problem.start_state, (sample.inputs, sample.disturbances, sample.parameters)
        if problem.has_steady_state:
            with suppress(SolverError):
                state = problem.steady_state(*now, guess=state).state
        scaled, read = frame.scale_state(state), np.isfinite(values)
        with suppress(SolverError):
            shows = np.zeros((len(problem.output_scale), len(state)))
            shows[:, problem.differential] = problem.linearise(state, *now).C
            shows = shows[np.ix_(frame.outputs, frame.states)] * frame.state_scale
            shows = (shows / frame.output_scale[:, None])[read]
            miss = (values - frame.scale_outputs(problem.outputs(state, *now)))[read]
            scaled = scaled + shows.T @ np.linalg.solve(
                shows @ shows.T + 1e-3 * np.eye(len(miss)), miss
            )
        return frame.within_bounds(scaled)

    def _check_sensors(self, staleness: Array, events: list[Event]) -> int:
        """Withdraw the readings that have proved bad. Return for how many samples."""
        health, noise, names = (
            self._health,
            self._learner.variances.sensors,
            self._frame.output_names,
        )
        for output in health.thawed(noise).nonzero()[0].tolist():
            events.append(
                Event("sensor_recovered", f"{names[output]} moves again, and is used again.")
            )
        faults = health.newly_frozen(noise, staleness)
        for output in faults:
            message = f"{names[output]} does not answer the moves. It is left out until it does."
            events.append(Event("sensor_frozen", message))
        for output, length in health.spikes(noise, staleness).items():
            message = (
                f"{names[output]} jumped and came back. {length} of its readings are left out."
            )
            events.append(Event("sensor_wild", message))
            faults[output] = max(length, faults.get(output, 0))
        rows = self._learner.history.rows
        for output, length in faults.items():
            since = (
                self._drivers.clock - (length + self._timing.delay[output] + 0.5) * self._frame.pace
            )
            rows["counts"][rows["time"] > since, output] = 0
            self._timing.withdraw(output, length)
        return max(faults.values(), default=0)

    def _enter(self, values: Array, ages: Array, now: tuple[Array, Array]) -> int:
        """Put each reading into its row. Return how many rows back the oldest went."""
        learner, history = self._learner, self._learner.history
        newest, noise = len(history.rows) - 1, learner.variances.sensors.tolist()
        expectations, squares, oldest = {0: now}, [], 0
        readings = [math.nan] * len(values)
        for output, (value, age) in enumerate(zip(values.tolist(), ages.tolist(), strict=True)):
            if math.isnan(age):
                continue
            time = self._drivers.clock - age * self._frame.pace
            back = newest - history.row_at(time) if age else 0
            if back not in expectations:
                expectations[back] = learner.expect(back)
            mean, variance = expectations[back]
            miss = value - mean.item(output)
            square = miss * miss / (variance.item(output) + noise[output])
            is_surprising = square > _SURPRISING**2 and abs(miss) > _NOTABLE
            # One surprise is more likely the sensor's than the plant's. A second is believed.
            if not is_surprising or self._was_surprising[output]:
                history.add_reading(newest - back, output, value)
                readings[output] = value
                squares.append(min(square, _SURPRISING**2))
                if square > _SURPRISING**2:
                    back += int(is_surprising)  # it began with the reading that was set aside
                    learner.allow_jump(back, output, miss)
                oldest = max(oldest, back)
            self._was_surprising[output] = square > _SURPRISING**2 / 4
        self._readings = np.array(readings)
        if squares:
            self._alarm = max(0.0, self._alarm + sum(squares) / 2 - len(squares))
            share = min(self._frame.pace, 0.3) / 3
            self._surprise += (sum(squares) / len(squares) - self._surprise) * share
        return oldest

    def _find_readable(self) -> NDArray[np.bool_]:
        is_heard: NDArray[np.bool_] = self._silence <= 2 * self._timing.period + _SILENCE
        return is_heard & ~self._health.frozen

    def _belief(self, withdrawn: int) -> Belief:
        learner, drivers, frame = self._learner, self._drivers, self._frame
        mean, staleness = learner.mean, self._timing.staleness
        if not all_finite(mean):
            raise SolverError("the estimate is not finite")
        return Belief(
            model=self._model,
            layout=learner.layout,
            history=learner.history,
            coefficients=learner.posterior,
            matrix=learner.matrix,
            estimate=learner.estimate,
            state=frame.within_bounds(mean[learner.layout.state]),
            levels=mean[learner.layout.level],
            outputs=self._outputs,
            inputs=drivers.inputs,
            hidden=drivers.hidden,
            resting_terms=drivers.resting_terms,
            conditions=drivers.conditions,
            command_offset=drivers.command_offset,
            noises=learner.variances.noises,
            sensor_noise=learner.variances.sensors,
            readings=self._readings,
            delays=self._timing.delay,
            staleness=staleness,
            readable=self._readable,
            surprise=self._surprise,
            changes=self._upkeep.changes,
            samples=self._samples,
            withdrawn=withdrawn,
        )
