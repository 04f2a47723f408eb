"""A live run: the rigs set the pace, and the controller has a process of its own."""

import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from controllers import Sample
from cosim._loop.controller_process import BackgroundSolver
from cosim._loop.controller_service import Recipe
from cosim._loop.lesson import Lesson, kept_samples
from cosim._loop.mode import Gradients, Pace
from cosim._loop.pacing import Pacer
from cosim._loop.resume import Past, recorded_samples
from cosim._loop.sampling import Solver
from cosim._loop.steering import Steering, replan
from cosim._loop.stop import stop_requests
from cosim._loop.supervisor import Supervisor
from cosim._master import Component, System, describe
from cosim._results import checkpoint
from cosim._results.events import EventLog, time_of_day
from cosim._results.mailbox import Mailbox
from cosim._results.signals import UNIX_TIME
from cosim._results.summary import LiveSummary, Summary
from cosim._rig.rules import read_rules
from cosim._setup import Control, Setup
from cosim._setup.controller import Start, Trial, read_start
from cosim._setup.plant import hardware_names
from cosim._study.loading import blame
from fmus._common import rig_signals
from fmus._common.errors import InputError, RunError

_HEALTH_PREFIXES = (rig_signals.VALID, rig_signals.APPLIED, rig_signals.MODE, *rig_signals.FLAGS)
_LEAST_TIMEOUT, _TIMEOUT_SAMPLES = 10.0, 2  # until a controller counts as hung
_ENDLESS_REPLAY = (
    2000  # samples: what a controller without a checkpoint remembers of an endless run
)
_RESERVE_BYTES = 2**20  # given back at the end, so that a full disk still takes the summary


class Live:
    """The `Mode` of a plant with a rig, real or virtual. Resumed, it goes on at the present."""

    progress_stride = 1

    def __init__(
        self,
        setup: Setup,
        speed: float,
        *,
        armed: bool,
        past: Past | None,
        learn_from: str | Path | None = None,
    ) -> None:
        if armed and setup.plant.outdated:
            raise InputError(f"Cannot arm: {setup.plant.outdated[0]}")
        self.armed, self.columns = armed, {UNIX_TIME: "s"}
        self._setup, self._speed, self._past, self._learn_from = setup, speed, past, learn_from
        self._start_values = past.start_values(setup) if past else {}
        self._rules = read_rules(setup.study, setup.plant.components)
        self._lesson: Lesson | None = None
        self._await_controller: Callable[[], None] = lambda: None
        self._earlier = earlier = (past and past.summary["live"]) or LiveSummary(armed=False)
        self._live = LiveSummary(
            armed=armed,
            paused=earlier.get("paused", False),
            step=setup.study.step,
            step_seconds=setup.study.step / speed,
            lost_time=earlier.get("lost_time", 0.0),
            trip_limits=self._rules.trip_limits,
            changes=earlier.get("changes", []),
        )
        if "clock_zero" in earlier:
            self._live["clock_zero"] = earlier["clock_zero"]
        if self._live["changes"]:
            replan(setup, self._live["changes"])

    def start(self, control: Control) -> Start:
        # The rig has moved on since a resumed run started.
        if kept := self._earlier.get("start"):
            start = Start(*(np.array(values, dtype=float) for values in kept))
        elif self._past and (first := next(self._recorded(self._past.folder), None)):
            start = Start(first.inputs, first.disturbances, first.outputs)
        else:
            start = read_start(self._setup, control, contact_rig=True)
        self._live["start"] = [values.tolist() for values in start]
        return start

    def begin(self, summary: Summary) -> None:
        summary["live"] = self._live
        if self._past:
            earlier = self._past.summary
            summary["events"] += earlier["events"]
            summary["solver_failures"] = earlier["solver_failures"]
            summary["missed_deadlines"] = earlier["missed_deadlines"]
        elif self._learn_from is not None:
            with blame("--learn-from"):
                self._lesson = Lesson(self._learn_from, self._setup, self._rules.nodes, summary)

    @contextmanager
    def solver(self, trial: Trial, gradients: Gradients | None, folder: Path) -> Iterator[Solver]:
        study, section = self._setup.study, trial.section
        assert self._setup.control
        previews = self._setup.control.previews
        if self._lesson:
            self._lesson.keep_in(folder, trial.problem)
        sources = {name: entry.source for name, entry in section.measurements.items()}
        answering = [
            row
            for row, output in enumerate(trial.problem.model.outputs)
            if sources.get(output.name) in self._rules.answering
        ]
        recipe = Recipe(section, study.libraries, trial.start, trial.first_time, answering, folder)

        def history(saved_at: float | None, before: float) -> Iterator[Sample]:
            if saved_at is None:
                yield from kept_samples(folder, self._setup)
            recorded = self._recorded(folder, -math.inf if saved_at is None else saved_at)
            for sample in itertools.takewhile(lambda sample: sample.time < before, recorded):
                yield dataclasses.replace(sample, forecasts=previews.at(trial.problem, sample.time))

        timeout = (study.live and study.live.controller_timeout) or max(
            _LEAST_TIMEOUT, _TIMEOUT_SAMPLES * section.sample_time / self._speed
        )
        with BackgroundSolver(recipe, history, timeout, armed=self.armed) as solver:
            # From a checkpoint it is quick, and may start while the rig does. Else it comes first.
            self._await_controller = solver.await_start
            if not (self._past and self._past.last_row and (folder / checkpoint.FILE).exists()):
                solver.await_start()
            yield solver

    @contextmanager
    def system(self) -> Iterator[System]:
        plant, study = self._setup.plant, self._setup.study
        with ExitStack() as stack:
            components = {name: self._component(name, stack) for name in plant.components}
            wiring, now = plant.wire(components, plant.logs), self._resumed_time()
            # A little before the present, so that the first step, and the heartbeat, come at once.
            start = None if now is None else study.time_at(max(study.step_at(now) - 2, 0))
            system = stack.enter_context(System(wiring, start))
            try:
                yield system
            except KeyboardInterrupt:
                _allow_holding(system)
                raise
            _allow_holding(system)

    @contextmanager
    def stepping(
        self,
        system: System,
        folder: Path,
        events: EventLog,
        publish: Callable[[], bool],
        on_replan: Callable[[], None],
    ) -> Iterator[Pace]:
        self._await_controller()
        now = self._resumed_time()
        pacer = Pacer(system.time if now is None else now, self._speed, system.wiring.step)
        if self._past and now is not None:
            self._bridge_outage(system, pacer, self._past, events)
        if self._lesson:
            learned = f"Learned from {len(self._lesson)} samples of {self._lesson.source}."
            events.add(system.time, learned)
            self._lesson = None
        steering = Steering(self._setup, self._rules, system, self._live, events, on_replan)
        with _reserved_space(folder), Mailbox(folder) as mailbox:
            yield Supervisor(
                system, pacer, self._live, events, publish, lambda: mailbox.answer(steering.obey)
            )

    def _recorded(self, folder: Path, after: float = -math.inf) -> Iterator[Sample]:
        setup = self._setup
        assert setup.control
        latest = _ENDLESS_REPLAY if setup.study.is_endless else None
        first_time = setup.study.first_time
        return recorded_samples(folder, setup.control, setup.phases, first_time, after, latest)

    def _resumed_time(self) -> float | None:
        """Return where the clock of a run that is being resumed stands now."""
        if not self._past or not self._past.last_row:
            return None
        last = self._past.last_row["time"]
        zero = self._earlier.get("clock_zero", self._past.unix_time - last / self._speed)
        return max((time.time() - zero) * self._speed, last)

    def _bridge_outage(self, system: System, pacer: Pacer, past: Past, events: EventLog) -> None:
        """Step to the time of the next row. Starting the rig has been part of the outage."""
        step, last = system.wiring.step, past.last_row["time"]
        deadline = time.monotonic() + _LEAST_TIMEOUT
        with stop_requests() as stop:
            while system.time < last + step / 2 or pacer.lag(system.time) > pacer.grace / 2:
                pacer.wait_for(system.time + step, stop, lambda: None)
                if stop.is_set:
                    raise KeyboardInterrupt
                system.step()
                if system.time > last and time.monotonic() > deadline:
                    break
        self._live["lost_time"] += system.time - last - step
        seconds = (system.time - last) / self._speed
        events.add(
            system.time,
            f"There are no rows for an outage of {seconds:.6g} s, which began at "
            f"{time_of_day(past.unix_time)}.",
            kind="outage",
        )

    def _component(self, name: str, stack: ExitStack) -> Component:
        """Return the component as this run steps it; its virtual rig, if any, runs on `stack`."""
        study, component = self._setup.study, self._setup.plant.components[name]
        start = {**component.start, **self._start_values.get(name, {})}
        component = dataclasses.replace(component, start=start)
        if (virtual := study.components[name].virtual) is not None:
            from cosim._rig.virtual import virtual_rig

            rig = virtual_rig(
                component.fmu,
                virtual,
                start=component.start,
                parameters=component.parameters,
                seed=study.seed,
            )
            with blame(f"components.{name}.virtual"):
                fmu = stack.enter_context(rig)
            component = dataclasses.replace(component, fmu=fmu, parameters={}, start={}, record=())
        commands = {
            rig_signals.ARMED: self.armed,
            rig_signals.RESUMED: self._earlier["armed"],
            rig_signals.PAUSED: self._live["paused"],
            rig_signals.MAY_HOLD: False,  # until the run is known to end well
        }
        return _for_live_run(component, commands)


def _for_live_run(component: Component, commands: dict[str, bool]) -> Component:
    """Record a rig's health, and a simulated component's states, which --resume goes on from."""
    info, parameters = describe(component.fmu), dict(component.parameters)
    if info.is_hardware:
        extra = [name for name in info.variables if name.startswith(_HEALTH_PREFIXES)]
        parameters |= {name: value for name, value in commands.items() if name in info.variables}
    else:
        extra = [name for name, variable in info.variables.items() if variable.is_state]
    record = tuple(dict.fromkeys([*component.record, *extra]))
    return dataclasses.replace(component, parameters=parameters, record=record)


def _allow_holding(system: System) -> None:
    for rig in hardware_names(system.wiring.components):
        if (command := f"{rig}.{rig_signals.MAY_HOLD}") in system.wiring.variables:
            with suppress(RunError):  # it goes safe instead
                system.set(command, True)


@contextmanager
def _reserved_space(folder: Path) -> Iterator[None]:
    reserve = folder / "reserve.partial"
    with suppress(OSError):
        reserve.write_bytes(np.random.default_rng(0).bytes(_RESERVE_BYTES))  # not compressible
    try:
        yield
    finally:
        with suppress(OSError):
            reserve.unlink()
