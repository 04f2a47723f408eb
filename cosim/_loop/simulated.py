"""A simulated run: plant time stands still while the controller decides."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cosim._loop.mode import Gradients, Pace
from cosim._loop.sampling import Solver
from cosim._loop.stop import StopRequest
from cosim._master import System
from cosim._results.events import EventLog
from cosim._results.summary import Summary
from cosim._setup import Control, Setup
from cosim._setup.controller import ImmediateSolver, Start, Trial, build_controller, read_start

_PROGRESS_UPDATES = 1000


class _Unpaced:
    """A simulation's `Pace`: it waits for nothing, and lets its FMUs run ahead."""

    skipped_steps = 0
    is_paused = False

    def __init__(self, system: System, quiet_steps: Callable[[float], int]) -> None:
        self._system, self._quiet_steps = system, quiet_steps

    def is_late(self) -> bool:
        return False

    def row(self, names: Sequence[str], values: Sequence[float]) -> Sequence[float]:
        return values

    def review(self) -> None:
        pass

    def wait(self, stop: StopRequest) -> None:
        if not self._system.is_held:
            self._system.hold(self._quiet_steps(self._system.time))


class Simulated:
    """The `Mode` of a plant without a rig. It is resumed by running it again from the start."""

    armed = False

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.columns: dict[str, str] = {}
        self.progress_stride = 1 + setup.study.steps // _PROGRESS_UPDATES

    def start(self, control: Control) -> Start:
        return read_start(self._setup, control, contact_rig=False)

    def begin(self, summary: Summary) -> None:
        summary["live"] = None

    @contextmanager
    def solver(self, trial: Trial, gradients: Gradients | None, folder: Path) -> Iterator[Solver]:
        controller, _ = build_controller(
            trial.section, trial.problem, gradients, first_time=trial.first_time
        )
        yield ImmediateSolver(controller, trial.section)

    def system(self) -> System:
        return System(self._setup.plant.wiring)

    @contextmanager
    def stepping(
        self,
        system: System,
        folder: Path,
        events: EventLog,
        publish: Callable[[], bool],
        on_replan: Callable[[], None],
    ) -> Iterator[Pace]:
        try:
            yield _Unpaced(system, self._quiet_steps)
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
