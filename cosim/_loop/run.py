"""One run of a study, simulated or live, from its empty result folder to its summary."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import cast, get_args

from controllers import Forecast, Problem, Status
from controllers._internal import Array
from cosim._loop.mode import Gradients, Mode, Pace
from cosim._loop.resume import Past
from cosim._loop.sampling import Feedback, Instruments, Solver
from cosim._loop.stop import stop_requests
from cosim._master import System
from cosim._results.events import EventLog
from cosim._results.plans import describe_plan
from cosim._results.signals import Recorder, format_cells
from cosim._results.summary import (
    FORMAT,
    FindingSummary,
    Summary,
    Timing,
    versions,
    write_summary,
)
from cosim._setup import Setup
from cosim._setup.controller import Trial, try_controller
from cosim._setup.previews import Previews
from cosim._setup.schedule import Phase, phase_at
from cosim._setup.signal_map import LoopPorts
from cosim._study.controller import ControllerSection
from cosim._study.writing import write_study
from fmus._common.errors import RunError

PlantGradients = Callable[[Array, Phase, float], tuple[Array, Array]]
"""(inputs, phase, time) -> the plant's true steady outputs and their gain."""

_FAILURES = (Status.OBSERVER_FAILED, Status.ESTIMATOR_FAILED, Status.OPTIMISER_FAILED)
_PLAN_SECONDS = 2.0  # between two plans in summary.json


class Run:
    """Building it tries the controller. Then call `step_through`, once, inside `recording`."""

    def __init__(self, setup: Setup, mode: Mode, past: Past | None = None) -> None:
        self.setup, self.mode, self._past = setup, mode, past
        self.trial: Trial | None = None
        if control := setup.control:
            self.trial = try_controller(setup, control, mode.start(control))
        self.summary = _opening_summary(setup)
        mode.begin(self.summary)
        self.events = EventLog(self.summary["events"], is_live=setup.plant.is_live)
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
            self.events.flush()
            try:
                write_summary(folder, summary)
            except OSError as error:
                cause = f"{summary['message']}\n" if summary["message"] else ""
                raise RunError(f"{cause}Cannot write summary.json: {error.strerror}.") from None

    def step_through(
        self,
        on_progress: Callable[[float], None],
        plant_gradients: PlantGradients | None = None,
        on_replan: Callable[[], None] = lambda: None,
    ) -> None:
        """Step to the study's end. Ctrl-C raises KeyboardInterrupt.

        Only the yardstick `exact` is given `plant_gradients`. `on_replan` is called when a command
        has changed the phases.
        """
        setup, summary, mode, trial = self.setup, self.summary, self.mode, self.trial
        with ExitStack() as stack:
            stack.callback(self._publish)
            # The rig comes last, so that it is made safe first and waits for nothing at the start.
            gradients, folder = self._now(plant_gradients), self._folder
            solver = trial and stack.enter_context(mode.solver(trial, gradients, folder))
            if setup.control and solver:
                stack.callback(self._note_findings, solver, setup.control.ports.units)
            self._system = system = stack.enter_context(mode.system())
            units = {name: system.wiring.variables[name].unit for name in self._plant_columns()}
            units |= mode.columns
            if setup.control and trial and solver:
                instruments = Instruments(setup.control, system, setup.study.seed, armed=mode.armed)
                forecasts = partial(self._forecasts, setup.control.previews, trial.problem)
                self._feedback = Feedback(
                    setup.control.design, instruments, solver, trial.columns, self.events, forecasts
                )
                units |= trial.columns.units
            summary["units"] = units
            most_bytes = setup.study.most_bytes if setup.plant.is_live else math.inf
            recorder = Recorder(folder, list(units), summary["end_time"], most_bytes)
            self._recorder = stack.enter_context(recorder)
            self._publish()

            def replan() -> None:
                self._plan(setup.study.step_at(system.time) + 1)
                on_replan()

            pace = stack.enter_context(
                mode.stepping(system, folder, self.events, self._publish, replan)
            )
            started = time.perf_counter()
            try:
                self._loop(system, recorder, pace, on_progress)
            finally:
                summary["timings"]["loop"] = time.perf_counter() - started

    def _loop(
        self, system: System, recorder: Recorder, pace: Pace, on_progress: Callable[[float], None]
    ) -> None:
        study, feedback = self.setup.study, self._feedback
        last = study.steps + pace.skipped_steps
        stride = round(study.controller.sample_time / study.step) if study.controller else 1
        progress_stride, names = self.mode.progress_stride, self._plant_columns()
        read_row, first = system.reader(names), study.step_at(system.time)
        self._plan(first)

        with stop_requests() as stop:
            index, plan_due = first, 0.0
            while True:
                if index in self._changes:
                    phase = self._changes[index]
                    for signal, value in phase.plant.items():
                        system.set(signal, value)
                is_late, cells = pace.is_late(), ""
                if feedback and is_late:
                    cells = f",{feedback.skip()}"
                elif feedback:
                    is_sample, is_paused = index % stride == 0, pace.is_paused
                    cells = f",{feedback.update(phase, is_sample=is_sample, is_paused=is_paused)}"
                cells = format_cells(pace.row(names, read_row())) + cells
                recorder.append(system.time, cells, may_wait=not feedback and system.is_ahead)
                if index % progress_stride == 0:
                    on_progress(index / last)
                if feedback and feedback.plan and time.monotonic() > plan_due:
                    self._publish()  # for the live page
                    plan_due = time.monotonic() + _PLAN_SECONDS
                pace.review()
                if index >= last:
                    return
                pace.wait(stop)
                if stop.is_set:
                    raise KeyboardInterrupt
                system.step()
                index += 1
                if not feedback and system.is_ahead and (ahead := system.catch_up())[0]:
                    recorder.extend(*ahead)
                    index += len(ahead[0])
                    on_progress(index / last)

    def _forecasts(self, previews: Previews, problem: Problem, now: float) -> dict[str, Forecast]:
        for message in previews.renew() if self.setup.plant.is_live else ():
            self.events.add(now, message, kind="table_changed")
        return previews.at(problem, now)

    def _plan(self, first: int) -> None:
        """Find the steps at which a phase begins, from `first` on."""
        study, phases = self.setup.study, self.setup.phases
        self._changes = {study.step_at(phase.start): phase for phase in phases}
        self._changes[first] = phase_at(phases, study.time_at(first))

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
        self.events.file_into(self._folder)
        if self._past is None:
            controller = self.trial.section if self.trial else None
            study = self.setup.study.model_copy(update={"controller": controller})
            write_study(study, self._folder / "study.toml")
        else:
            self.summary["end_time"] = resumed_at = self._past.last_row.get("time")
            self.events.add(
                first_time if resumed_at is None else resumed_at, "The run was resumed."
            )
        for warning in self.setup.warnings:
            self.events.add(first_time, warning)
        write_summary(self._folder, self.summary)

    def _note_findings(self, solver: Solver, units: dict[str, str]) -> None:
        self.summary["findings"] = [
            cast(FindingSummary, dataclasses.asdict(each) | {"unit": units.get(each.name, "")})
            for each in solver.findings()
        ]

    def _publish(self) -> bool:
        """Bring summary.json up to date, if it can be done at once. A reader may have it open."""
        summary = self.summary
        if self._recorder:
            summary["end_time"] = self._recorder.end_time
        if feedback := self._feedback:
            summary["solver_failures"] += sum(feedback.statuses[status] for status in _FAILURES)
            summary["missed_deadlines"] += feedback.statuses[Status.DEADLINE_MISSED]
            feedback.statuses.clear()
            if belief := feedback.belief:
                summary["verdict"], summary["verdict_reason"] = belief.verdict, belief.reason
            if feedback.plan and self.trial:
                summary["plan"] = describe_plan(self.trial.problem.model, *feedback.plan)
            summary["timings"]["controller_median"] = feedback.solve_times.quantile(0.5)
            summary["timings"]["controller_p99"] = feedback.solve_times.quantile(0.99)
        with suppress(OSError):
            write_summary(self._folder, summary, patience=0)
            return True
        return False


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
        "loss_share": None,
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
        "tracking": {},
        "plan": None,
        "best_plan": None,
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
