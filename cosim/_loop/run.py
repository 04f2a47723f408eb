"""One run of a study, simulated or live, from its empty result folder to its summary."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast, get_args

from controllers import Status
from controllers._internal import Array
from cosim._loop.mode import Gradients, Mode, Wait
from cosim._loop.resume import Past
from cosim._loop.sampling import Feedback, Instruments, Solver
from cosim._loop.stop import stop_requests
from cosim._master import System
from cosim._results.signals import Recorder, format_cells
from cosim._results.summary import (
    FORMAT,
    EventLog,
    FindingSummary,
    Summary,
    Timing,
    versions,
    write_summary,
)
from cosim._setup import Setup
from cosim._setup.controller import Trial, try_controller
from cosim._setup.schedule import Phase, phase_at
from cosim._setup.signal_map import LoopPorts
from cosim._study.controller import ControllerSection
from cosim._study.writing import write_study

PlantGradients = Callable[[Array, Phase, float], tuple[Array, Array]]
"""(inputs, phase, time) -> the plant's true steady outputs and their gain."""

_FAILURES = (Status.OBSERVER_FAILED, Status.ESTIMATOR_FAILED, Status.OPTIMISER_FAILED)


class Run:
    """Building it tries the controller. Then call `step_through`, once, inside `recording`."""

    def __init__(self, setup: Setup, mode: Mode, past: Past | None = None) -> None:
        self.setup, self.mode, self._past = setup, mode, past
        self.trial: Trial | None = None
        if control := setup.control:
            self.trial = try_controller(setup, control, mode.start(control))
        self.summary = _opening_summary(setup)
        mode.begin(self.summary)
        self.events = EventLog(self.summary["events"])
        self._recorder: Recorder | None = None
        self._feedback: Feedback | None = None

    @contextmanager
    def recording(self, folder: Path, prepare_time: float) -> Iterator[None]:
        """However the block ends, the folder holds the rows so far and a summary of them."""
        started = time.perf_counter()
        self._folder, summary = folder, self.summary
        summary["timings"]["prepare"] = prepare_time
        self._open()
        try:
            yield
            summary["status"] = "completed"
        except KeyboardInterrupt:
            summary["status"] = "interrupted"
            raise
        except Exception as error:
            summary["status"], summary["message"] = "failed", str(error)
            raise
        finally:
            summary["timings"]["total"] = prepare_time + time.perf_counter() - started
            write_summary(folder, summary)

    def step_through(
        self, on_progress: Callable[[float], None], plant_gradients: PlantGradients | None = None
    ) -> None:
        """Step to the study's end. Ctrl-C raises KeyboardInterrupt.

        Only the yardstick `exact` is given `plant_gradients`.
        """
        setup, summary, mode, trial = self.setup, self.summary, self.mode, self.trial
        with ExitStack() as stack:
            stack.callback(self._publish)
            # The rig comes last, so that it is made safe first and waits for nothing at the start.
            solver = trial and stack.enter_context(mode.solver(trial, self._now(plant_gradients)))
            if setup.control and solver:
                stack.callback(self._note_findings, solver, setup.control.ports.units)
            self._system = system = stack.enter_context(mode.system())
            units = {name: system.wiring.variables[name].unit for name in self._plant_columns()}
            if setup.control and trial and solver:
                instruments = Instruments(setup.control, system, setup.study.seed, armed=mode.armed)
                design = setup.control.design
                self._feedback = Feedback(design, instruments, solver, trial.columns, self.events)
                units |= trial.columns.units
            summary["units"] = units
            recorder = Recorder(self._folder, list(units), summary["end_time"])
            self._recorder = stack.enter_context(recorder)
            write_summary(self._folder, summary)
            wait = stack.enter_context(mode.stepping(system, summary, self.events, self._publish))
            started = time.perf_counter()
            try:
                self._loop(system, recorder, wait, on_progress)
            finally:
                summary["timings"]["loop"] = time.perf_counter() - started

    def _loop(
        self, system: System, recorder: Recorder, wait: Wait, on_progress: Callable[[float], None]
    ) -> None:
        setup, study, feedback = self.setup, self.setup.study, self._feedback
        first, last = study.step_at(system.time), study.steps
        changes = {study.step_at(phase.start): phase for phase in setup.phases}
        changes[first] = phase = phase_at(setup.phases, study.time_at(first))
        stride = round(study.controller.sample_time / study.step) if study.controller else 1
        progress_stride = self.mode.progress_stride
        read_row = system.reader(self._plant_columns())

        with stop_requests() as stop:
            for index in range(first, last + 1):
                if index in changes:
                    phase = changes[index]
                    for signal, value in phase.plant.items():
                        system.set(signal, value)
                if feedback is None:
                    recorder.append(system.time, format_cells(read_row()), may_wait=system.is_ahead)
                else:
                    cells = feedback.update(phase, is_sample=index % stride == 0)
                    recorder.append(system.time, f"{format_cells(read_row())},{cells}")
                if index % progress_stride == 0:
                    on_progress(index / last)
                if index == last:
                    return
                wait(stop)
                if stop.is_set:
                    raise KeyboardInterrupt
                system.step()

    def _plant_columns(self) -> list[str]:
        """The components' columns, and any column of a table that the controller reads."""
        read = self.setup.control.ports.signals if self.setup.control else []
        return list(dict.fromkeys([*self._system.wiring.columns, *read]))

    def _now(self, plant_gradients: PlantGradients | None) -> Gradients | None:
        """Bind the gradients to the plant's time at each call."""
        if plant_gradients is None:
            return None
        return lambda inputs: plant_gradients(
            inputs, phase_at(self.setup.phases, self._system.time), self._system.time
        )

    def _open(self) -> None:
        first_time = self.setup.study.first_time
        if self._past is None:
            controller = self.trial.section if self.trial else None
            study = self.setup.study.model_copy(update={"controller": controller})
            write_study(study, self._folder / "study.toml")
        else:
            self.summary["end_time"] = resumed_at = self._past.last_row.get("time")
            self.events.add(
                first_time if resumed_at is None else resumed_at,
                "The run was resumed.",
                always=True,
            )
        for warning in self.setup.warnings:
            self.events.add(first_time, warning)
        write_summary(self._folder, self.summary)

    def _note_findings(self, solver: Solver, units: dict[str, str]) -> None:
        self.summary["findings"] = [
            cast(FindingSummary, dataclasses.asdict(each) | {"unit": units.get(each.name, "")})
            for each in solver.findings()
        ]

    def _publish(self) -> None:
        """Bring summary.json up to date."""
        summary = self.summary
        if self._recorder:
            summary["end_time"] = self._recorder.end_time
        if feedback := self._feedback:
            summary["solver_failures"] += sum(feedback.statuses[status] for status in _FAILURES)
            summary["missed_deadlines"] += feedback.statuses[Status.DEADLINE_MISSED]
            feedback.statuses.clear()
            if belief := feedback.belief:
                summary["verdict"], summary["verdict_reason"] = belief.verdict, belief.reason
            summary["timings"]["controller_median"] = feedback.solve_times.quantile(0.5)
            summary["timings"]["controller_p99"] = feedback.solve_times.quantile(0.99)
        write_summary(self._folder, summary)


def _opening_summary(setup: Setup) -> Summary:
    """Say what is run, with no measure so far."""
    study, section = setup.study, setup.study.controller
    return {
        "format": FORMAT,
        "name": study.name,
        "status": "running",
        "message": None,
        "method": _method_label(section) if section else None,
        "seed": study.seed,
        "start_time": study.first_time,
        "start_date": study.start_date.isoformat(" ") if study.start_date else None,
        "duration": study.duration,
        "end_time": None,
        "sense": section.sense if section else "maximize",
        "final_profit": None,
        "optimum": None,
        "no_optimum": None,
        "gap": None,
        "loss": None,
        "settling_time": None,
        "violation": None,
        "violations": {},
        "peak_violation": None,
        "time_outside": None,
        "verdict": None,
        "verdict_reason": None,
        "findings": [],
        "solver_failures": 0,
        "missed_deadlines": 0,
        "live": None,
        "timings": dict.fromkeys(get_args(Timing)),
        "versions": versions(),
        "models": setup.digests,
        "events": [],
        "phases": [],
        "loop": _loop_signals(section, setup.control.ports) if section and setup.control else None,
        "units": {},
        "contours": None,
    }


def _loop_signals(section: ControllerSection, ports: LoopPorts) -> dict[str, dict[str, str]]:
    return {
        "inputs": {name: entry.to for name, entry in section.inputs.items()},
        "disturbances": {name: entry.source for name, entry in section.disturbances.items()},
        "measurements": {name: entry.source for name, entry in section.measurements.items()},
        "constraints": {k: e.source for k, e in section.constraints.items() if e.source},
        "truths": ports.truths.signals,
        "readbacks": ports.readbacks.signals,
    }


def _method_label(section: ControllerSection) -> str:
    """Name the method, with any part that replaces one of its own."""
    if section.own_class:
        return section.own_class.rpartition(":")[2]
    parts = (section.observer, section.estimator, section.optimiser)
    return " + ".join([section.method, *(part.rpartition(":")[2] for part in parts if part)])
