"""The controller's share of each step: reading the plant, asking for a move, applying it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from controllers import Decision, Finding, Forecast, Limits, Modifiers, Plan, Sample, Status
from controllers._internal import Array
from cosim._master import System
from cosim._results.columns import ControllerColumns
from cosim._results.events import EventLog
from cosim._results.signals import format_cells
from cosim._results.summary import Durations
from cosim._setup import Control
from cosim._setup.control_problem import ControlDesign
from cosim._setup.controller import Answer
from cosim._setup.plant import hardware_names
from cosim._setup.schedule import Phase
from fmus._common import rig_signals

_ENDS = (rig_signals.LOWEST, rig_signals.HIGHEST)


class Solver(Protocol):
    """Takes samples, and has each one's answer at once or later."""

    def submit(self, sample: Sample) -> None: ...

    def poll(self) -> Answer | None: ...

    def findings(self) -> list[Finding]: ...


class Instruments:
    """Sensors and actuators. Simulated readings get their noise here."""

    def __init__(self, control: Control, system: System, seed: int, *, armed: bool) -> None:
        self._feeds, self._fed = (
            control.design.feeds,
            np.full(len(control.design.feeds.names), np.nan),
        )
        self._ports, self._system, self._armed = control.ports, system, armed
        self._formulas = control.design.formulas
        section, outputs = control.design.section, control.design.outputs
        self._rigs = hardware_names(system.wiring.components)
        self._read = system.reader([self._as_applied(signal) for signal in self._ports.signals])
        self._held = self._was_held = np.zeros(len(section.inputs), bool)
        self._unmeasured = np.array([not output.measured for output in outputs])
        self._no_sensor = np.array([output.name not in section.measurements for output in outputs])

        sensors = [section.measurements.get(output.name) for output in outputs]
        readings = [*sensors, *section.disturbances.values()]
        self._sources = [sensor.source if sensor else "" for sensor in sensors]
        self._noise = np.array(
            [0.0 if not r or self._on_rig(r.source) else r.noise or 0.0 for r in readings]
        )
        self._random = np.random.default_rng(seed)

        # With one of these missing, the other readings no longer describe the modelled plant.
        vital = [*system.wiring.connections.values(), *self._ports.disturbances.signals.values()]
        self._vital_flags = self._flags(vital)
        self._output_flags = [self._flags([r.source] if r else []) for r in sensors]
        self._fed_flags = [self._flags([signal]) for signal in self._ports.fed.signals.values()]
        self._readback_flags = [
            self._flags([entry.readback] if entry.readback else [])
            for entry in section.inputs.values()
        ]

    @property
    def time(self) -> float:
        return self._system.time

    def true_values(self, phase: Phase) -> tuple[Array, Array, Array, Array]:
        """Return y, u, d and p as they are scored now."""
        values = self._read()
        parameters, _ = self._in_force(values, phase)
        return *self._ports.truth(values, parameters), parameters

    def sample(self, phase: Phase, *, is_paused: bool = False) -> Sample:
        values = self._read()
        outputs, inputs, disturbances = self._ports.split(values)
        noise = self._noise * self._random.standard_normal(len(self._noise))
        outputs += noise[: len(outputs)]
        outputs[self._missing() if self._rigs else self._no_sensor] = np.nan
        parameters, limits = self._in_force(values, phase)
        conditions = (inputs, disturbances + noise[len(outputs) :], parameters)
        outputs = self._formulas.complete(outputs, *conditions)
        outputs[self._unmeasured] = np.nan
        if (readback := self._ports.readback(values)) is not None:
            readback[[not all(map(self._system.get, f)) for f in self._readback_flags]] = np.nan
        limits = self._narrowed(limits, inputs, is_paused) if self._rigs else limits
        return Sample(self._system.time, outputs, *conditions, limits, readback)

    def apply(self, inputs: Array) -> None:
        """Set the inputs. A rig that is not armed keeps its own, so those are what is recorded."""
        ports = self._ports.inputs
        for row, (signal, value) in enumerate(
            zip(ports.signals.values(), ports.to_plant(inputs), strict=True)
        ):
            # An answer may be to the sample before, when the input was someone else's.
            if self._rigs and (self._held[row] or self._was_held[row]):
                continue
            is_shadowed = self._on_rig(signal) and not self._armed
            self._system.set(
                signal, self._system.get(self._as_applied(signal)) if is_shadowed else value
            )

    def disbelieve(self, row: int) -> None:
        """Tell the rig that the sensor of this output does not answer the moves."""
        command = rig_signals.prefixed(self._sources[row], rig_signals.DISBELIEVE)
        if command in self._system.wiring.variables:
            self._system.set(command, True)

    def _in_force(self, values: Sequence[float], phase: Phase) -> tuple[Array, Limits]:
        """Return the parameters and the limits. One whose signal fails keeps its last value."""
        if self._feeds.names:
            fed = self._ports.feeds(values)
            is_good = np.isfinite(fed) & [all(map(self._system.get, f)) for f in self._fed_flags]
            self._fed = np.where(is_good | np.isnan(self._fed), fed, self._fed)
        return self._feeds.applied(self._fed, phase.parameters, phase.limits)

    def _narrowed(self, limits: Limits, inputs: Array, is_paused: bool) -> Limits:
        """Keep to what the rigs allow now. An input that is not ours has equal limits."""
        ports = self._ports.inputs
        ends = np.tile([-np.inf, np.inf], (len(inputs), 1))
        for row, signal in enumerate(ports.signals.values()):
            names = [rig_signals.prefixed(signal, end) for end in _ENDS]
            if is_paused:
                ends[row] = inputs[row]
            elif self._on_rig(signal) and names[0] in self._system.wiring.variables:
                allowed = np.array([self._system.get(name) for name in names])
                ends[row] = np.sort(ports.factor[row] * allowed + ports.offset[row])
        low, high = np.clip(limits.input_min, *ends.T), np.clip(limits.input_max, *ends.T)
        self._was_held, self._held = self._held, ends[:, 0] == ends[:, 1]
        return replace(limits, input_min=low, input_max=high)

    def _missing(self) -> list[bool]:
        get = self._system.get
        none_count = not all(map(get, self._vital_flags))
        return [
            bool(unmeasured) or none_count or not all(map(get, flags))
            for unmeasured, flags in zip(self._no_sensor, self._output_flags, strict=True)
        ]

    def _on_rig(self, signal: str) -> bool:
        return signal.partition(".")[0] in self._rigs

    def _as_applied(self, signal: str) -> str:
        """A setpoint is read back. An input that the rig only measures is a sensor."""
        applied = rig_signals.applied_value(signal)
        return (
            applied if self._on_rig(signal) and applied in self._system.wiring.variables else signal
        )

    def _flags(self, signals: list[str]) -> list[str]:
        flags = (rig_signals.valid_flag(signal) for signal in signals if self._on_rig(signal))
        return [flag for flag in flags if flag in self._system.wiring.variables]


class Feedback:
    """Samples the plant, applies the decisions as they come, and keeps count of the failures."""

    def __init__(
        self,
        design: ControlDesign,
        instruments: Instruments,
        solver: Solver,
        columns: ControllerColumns,
        events: EventLog,
        forecasts: Callable[[float], dict[str, Forecast]],
    ) -> None:
        self._forecasts = forecasts
        self.plan: tuple[Plan, Sample] | None = None
        """The latest, and the sample that was in hand then."""
        self._design, self._instruments, self._solver = design, instruments, solver
        self._columns, self._events = columns, events
        self.solve_times = Durations()
        self.statuses: Counter[Status] = Counter()
        self.belief: Modifiers | None = None
        """The latest modifiers that held a verdict."""
        self._status = Status.WAITING
        self._warned: set[str] = set()
        self._sample_cells = self._decision_cells = ""

    def update(self, phase: Phase, *, is_sample: bool, is_paused: bool = False) -> str:
        """Do what is due now, and return the controller's cells of this row."""
        if is_sample or not self._sample_cells:
            forecasts = self._forecasts(self._instruments.time)  # first: it may renew a table
            self._sample = self._instruments.sample(phase, is_paused=is_paused)
            if forecasts:
                self._sample = replace(self._sample, forecasts=forecasts)
            fed = self._design.feeds.taken(self._sample.parameters, self._sample.limits)
            self._sample_cells = format_cells(self._columns.of_sample(self._sample, fed))
        if is_sample:
            self._solver.submit(self._sample)
        if answer := self._solver.poll():
            self._accept(answer, self._sample)
        elif not self._decision_cells:
            self._accept(Answer(Decision(self._sample.inputs, Status.WAITING), 0.0), self._sample)
        true = self._instruments.true_values(phase)
        scored = self._columns.of_truth(true[0], self._design.objective_at(*true))
        return f"{self._sample_cells},{self._decision_cells},{format_cells(scored)}"

    def skip(self) -> str:
        """Return the cells of a row whose readings came too late to be used."""
        commas = len(self._columns.units) - 1
        if not self._decision_cells:
            return "," * commas
        cells = f"{',' * self._sample_cells.count(',')},{self._decision_cells}"
        return cells + "," * (commas - cells.count(","))

    def _accept(self, answer: Answer, sample: Sample) -> None:
        decision = answer.decision
        is_still_late = decision.status == self._status == Status.DEADLINE_MISSED
        self._status = decision.status
        self.statuses[decision.status] += 1
        self._decision_cells = format_cells(self._columns.of_decision(decision, answer.solve_time))
        for row in answer.frozen:
            self._instruments.disbelieve(row)
        for event in decision.events:
            self._events.add(sample.time, event.message, kind=event.kind)
        if decision.modifiers and decision.modifiers.verdict:
            self.belief = decision.modifiers
        if decision.plan:
            self.plan = decision.plan, sample
        if decision.status == Status.OK:
            self._instruments.apply(decision.inputs)
        elif decision.status != Status.WAITING and not is_still_late:
            what = decision.status.name.replace("_", " ").capitalize()
            self._events.add(sample.time, f"{what}, so the inputs were held: {decision.failure}")
        if answer.solve_time > 0:
            self.solve_times.add(answer.solve_time)
        if decision.estimate is not None:
            point = (decision.estimate.state, sample.inputs, sample.disturbances, sample.parameters)
            for message in set(self._design.failed_assertions(*point)) - self._warned:
                self._warned.add(message)
                self._events.add(sample.time, f"The controller's model fails an assert: {message}")
