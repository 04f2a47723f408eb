"""What the loop leaves to the kind of run: `simulated.py` and `live.py` each supply it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from controllers._internal import Array
from cosim._loop.sampling import Solver
from cosim._loop.stop import StopRequest
from cosim._master import System
from cosim._results.summary import EventLog, Summary
from cosim._setup import Control
from cosim._setup.controller import Start, Trial

Gradients = Callable[[Array], tuple[Array, Array]]
Wait = Callable[[StopRequest], None]


class Mode(Protocol):
    """Where a run's plant and controller are, and what passes between two steps."""

    armed: bool
    progress_stride: int  # steps between two reports of progress

    def start(self, control: Control) -> Start:
        """Return what the controller finds when it starts."""

    def begin(self, summary: Summary) -> None:
        """Fill in this mode's entries of a new summary."""

    def solver(self, trial: Trial, gradients: Gradients | None) -> AbstractContextManager[Solver]:
        """Start the controller."""

    def system(self) -> AbstractContextManager[System]:
        """Start the plant."""

    def stepping(
        self, system: System, summary: Summary, events: EventLog, publish: Callable[[], None]
    ) -> AbstractContextManager[Wait]:
        """Last as long as the steps do, and give what to call before each.

        `publish` brings summary.json up to date.
        """
