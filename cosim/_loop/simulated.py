"""A simulated run: plant time stands still while the controller decides."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cosim._loop.mode import Gradients, Wait
from cosim._loop.sampling import Solver
from cosim._loop.stop import StopRequest
from cosim._master import System
from cosim._results.summary import EventLog, Summary
from cosim._setup import Control, Setup
from cosim._setup.controller import ImmediateSolver, Start, Trial, build_controller, read_start

_PROGRESS_UPDATES = 1000


class Simulated:
    """The `Mode` of a plant without a rig. It is resumed by running it again from the start."""

    armed = False

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.progress_stride = 1 + setup.study.steps // _PROGRESS_UPDATES

    def start(self, control: Control) -> Start:
        return read_start(self._setup, control, contact_rig=False)

    def begin(self, summary: Summary) -> None:
        summary["live"] = None

    @contextmanager
    def solver(self, trial: Trial, gradients: Gradients | None) -> Iterator[Solver]:
        controller, _ = build_controller(
            trial.section, trial.problem, gradients, first_time=trial.first_time
        )
        yield ImmediateSolver(controller, trial.section)

    def system(self) -> System:
        return System(self._setup.plant.wiring)

    @contextmanager
    def stepping(
        self, system: System, summary: Summary, events: EventLog, publish: Callable[[], None]
    ) -> Iterator[Wait]:
        def hold_inputs(stop: StopRequest) -> None:
            if not system.is_held:
                system.hold(self._quiet_steps(system.time))

        try:
            yield hold_inputs
        finally:
            for when, text in system.messages():
                events.add(when, text)

    def _quiet_steps(self, time: float) -> int:
        """Count the steps to the next at which the schedule or the controller may set something."""
        study = self._setup.study
        now = study.step_at(time)
        changes = (study.step_at(phase.start) for phase in self._setup.phases)
        steps = min((step for step in changes if step > now), default=study.steps) - now
        if study.controller:
            stride = round(study.controller.sample_time / study.step)
            steps = min(steps, stride - now % stride)
        return steps
