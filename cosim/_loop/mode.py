"""What the loop leaves to the kind of run: `simulated.py` and `live.py` each supply it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from controllers._internal import Array
from cosim._loop.sampling import Solver
from cosim._loop.stop import StopRequest
from cosim._master import System
from cosim._results.events import EventLog
from cosim._results.summary import Summary
from cosim._setup import Control
from cosim._setup.controller import Start, Trial

Gradients = Callable[[Array], tuple[Array, Array]]


class Pace(Protocol):
    """What passes between two steps."""

    skipped_steps: int  # in outages, which do not count towards the duration

    @property
    def is_paused(self) -> bool: ...

    def is_late(self) -> bool:
        """Tell, once after each step, whether the readings are too late for their row."""

    def row(self, names: Sequence[str], values: Sequence[float]) -> Sequence[float]:
        """Return the plant's cells of this row, followed by those of the mode's `columns`."""

    def review(self) -> None:
        """Raise a RunError if the run must not go on from this row."""

    def wait(self, stop: StopRequest) -> None:
        """Return when the next step is due."""


class Mode(Protocol):
    """Where a run's plant and controller are, and what passes between two steps."""

    armed: bool
    columns: dict[str, str]  # that it adds to each row, with their units
    progress_stride: int  # steps between two reports of progress

    def start(self, control: Control) -> Start:
        """Return what the controller finds when it starts."""

    def begin(self, summary: Summary) -> None:
        """Fill in this mode's entries of a new summary."""

    def solver(
        self, trial: Trial, gradients: Gradients | None, folder: Path
    ) -> AbstractContextManager[Solver]:
        """Start the controller."""

    def system(self) -> AbstractContextManager[System]:
        """Start the plant."""

    def stepping(
        self,
        system: System,
        folder: Path,
        events: EventLog,
        publish: Callable[[], bool],
        on_replan: Callable[[], None],
    ) -> AbstractContextManager[Pace]:
        """Last as long as the steps do.

        `publish` brings summary.json up to date. `on_replan` is called when the phases change.
        """
