"""A live run: the rigs set the pace, and the controller has a process of its own."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from cosim._loop.controller_process import BackgroundSolver
from cosim._loop.mode import Gradients, Wait
from cosim._loop.resume import Past
from cosim._loop.sampling import Solver
from cosim._loop.stop import StopRequest
from cosim._master import Component, System, describe
from cosim._results.summary import EventLog, Summary
from cosim._setup import Control, Setup
from cosim._setup.controller import Start, Trial, read_start
from cosim._setup.plant import hardware_names
from cosim._study.loading import blame
from fmus._common import rig_signals
from fmus._common.errors import RunError

_LONGEST_NAP = 0.05  # seconds between looks at whether to stop
_HEALTH_PREFIXES = (rig_signals.VALID, rig_signals.APPLIED, *rig_signals.FLAGS)


class Live:
    """The `Mode` of a plant with a rig, real or virtual. It is resumed from its last row."""

    progress_stride = 1

    def __init__(self, setup: Setup, speed: float, *, armed: bool, past: Past | None) -> None:
        self.armed = armed
        self._setup, self._speed, self._past = setup, speed, past
        self._start_values = past.start_values(setup) if past else {}

    def start(self, control: Control) -> Start:
        # The rig has moved on since a resumed run started.
        if self._past and (first := next(self._past.samples(self._setup, control), None)):
            return Start(first.inputs, first.disturbances, first.outputs)
        return read_start(self._setup, control, contact_rig=True)

    def begin(self, summary: Summary) -> None:
        summary["live"] = {"armed": self.armed}
        if self._past:
            earlier = self._past.summary
            summary["events"] += earlier["events"]
            summary["solver_failures"] = earlier["solver_failures"]
            summary["missed_deadlines"] = earlier["missed_deadlines"]

    @contextmanager
    def solver(self, trial: Trial, gradients: Gradients | None) -> Iterator[Solver]:
        setup = self._setup
        with BackgroundSolver(trial, setup.study.libraries) as solver:
            if self._past and setup.control:
                for sample in self._past.samples(setup, setup.control):
                    solver.replay(sample)
            yield solver

    @contextmanager
    def system(self) -> Iterator[System]:
        plant = self._setup.plant
        now = self._past.last_row.get("time") if self._past else None
        with ExitStack() as stack:
            components = {name: self._component(name, stack) for name in plant.components}
            yield stack.enter_context(System(plant.wire(components, plant.logs), now))

    @contextmanager
    def stepping(
        self, system: System, summary: Summary, events: EventLog, publish: Callable[[], None]
    ) -> Iterator[Wait]:
        supervisor = Supervisor(system, self._speed, events, publish)
        try:
            yield supervisor.wait
        finally:
            summary["live"] = {"armed": self.armed, "worst_lag": supervisor.pacer.worst_lag}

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
        return _for_live_run(component, self.armed)


class Supervisor:
    """Keeps pace with the rigs, logs what they report, and ends the run once one is made safe."""

    def __init__(
        self, system: System, speed: float, events: EventLog, publish: Callable[[], None]
    ) -> None:
        """`publish` is called after new events, so that the watch page can show them."""
        self._system, self._events, self._publish = system, events, publish
        self._published = len(events.entries)
        self._messages = dict.fromkeys(hardware_names(system.wiring.components), "")
        self.pacer = Pacer(system.time, speed)

    def wait(self, stop: StopRequest) -> None:
        """Return when the next step is due: a rig takes its reading at the end of a step."""
        system = self._system
        for rig, previous in self._messages.items():
            self._messages[rig] = message = system.text(f"{rig}.{rig_signals.MESSAGE}")
            if message != previous:
                self._events.add(system.time, f"{rig}: {message or 'all readings are good again'}")
            if system.get(f"{rig}.{rig_signals.SAFE}"):
                raise RunError(
                    f"'{rig}' went to its safe values at {system.time:.10g} s: {message}"
                )
        if len(self._events.entries) > self._published:
            self._published = len(self._events.entries)
            self._publish()
        self.pacer.wait_for(system.time + system.wiring.step, stop)


class Pacer:
    """Waits for each plant time. Every wait counts from the start, so errors do not add up."""

    def __init__(
        self,
        start_time: float,
        speed: float,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._speed, self._clock, self._sleep = speed, clock, sleep
        self._origin = clock() - start_time / speed
        self.worst_lag = 0.0
        """The most, in plant seconds, that a step has come late."""

    def wait_for(self, plant_time: float, stop: StopRequest) -> None:
        due = self._origin + plant_time / self._speed
        while (remaining := due - self._clock()) > 0 and not stop.is_set:
            self._sleep(min(remaining, _LONGEST_NAP))
        self.worst_lag = max(self.worst_lag, -remaining * self._speed)


def _for_live_run(component: Component, armed: bool) -> Component:
    """Record a rig's health, and a simulated component's states, which --resume goes on from."""
    info = describe(component.fmu)
    if info.is_hardware:
        extra = [name for name in info.variables if name.startswith(_HEALTH_PREFIXES)]
        parameters = {**component.parameters, rig_signals.ARMED: armed}
    else:
        extra = [name for name, variable in info.variables.items() if variable.is_state]
        parameters = dict(component.parameters)
    record = tuple(dict.fromkeys([*component.record, *extra]))
    return dataclasses.replace(component, parameters=parameters, record=record)
