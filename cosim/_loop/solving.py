"""How the loop asks its controller for a decision."""

import time
from typing import NamedTuple, Protocol

from controllers._controller import Decision
from controllers._types import Sample
from cosim._setup.controller import Decider
from cosim._setup.plugins import describe_failure
from cosim._study.controller import ControllerSection
from fmus._common.errors import InputError, RunError


class Answer(NamedTuple):
    decision: Decision
    solve_time: float


class Solver(Protocol):
    """Takes samples, and has each one's answer at once or later."""

    def submit(self, sample: Sample) -> None: ...

    def poll(self) -> Answer | None: ...


class ImmediateSolver:
    """Decides while plant time stands still, as it can in simulation."""

    def __init__(self, controller: Decider, section: ControllerSection) -> None:
        self._controller = controller
        self._own_files = [text.rpartition(":")[0] for text in section.own_classes.values()]
        self._answer: Answer | None = None

    def submit(self, sample: Sample) -> None:
        self._answer = self.solve(sample)

    def poll(self) -> Answer | None:
        answer, self._answer = self._answer, None
        return answer

    def solve(self, sample: Sample) -> Answer:
        started = time.perf_counter()
        try:
            decision = self._controller.step(sample)
        except (InputError, RunError):
            raise
        except Exception as error:
            if not self._own_files:
                raise
            cause = describe_failure(error, self._own_files)
            raise RunError(f"The controller failed at {sample.time:g} s: {cause}") from error
        return Answer(decision, time.perf_counter() - started)
