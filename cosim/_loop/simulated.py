"""A simulated run: plant time stands still while the controller decides."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cosim._loop.mode import Gradients, Wait
from cosim._loop.sampling import Solver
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
        try:
            yield lambda stop: None
        finally:
            for when, text in system.messages():
                events.add(when, text)
