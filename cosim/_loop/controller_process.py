"""The controller of a live run, in a process of its own so that a slow solve delays nothing else.

Run as a module, this is that process.
"""

import contextlib
import dataclasses
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from controllers import Decision, Event, Finding, Sample, Status
from cosim._process import Child, Parent
from cosim._setup.control_problem import ControlDesign
from cosim._setup.controller import Answer, ImmediateSolver, Trial, build_controller
from fmus._common.errors import RunError

_FINDINGS = "findings"
_FINDINGS_WAIT = 5.0  # seconds: a solve that hangs must not keep the run from ending


class BackgroundSolver:
    """A context manager. The deadline of a sample is the next one.

    The controller gets every sample, so that its history is whole, but a late move is dropped.
    """

    def __init__(self, trial: Trial, libraries: list[str]) -> None:
        self._recipe = (trial.section, libraries, trial.start, trial.first_time)
        self._pending: deque[Future[Answer]] = deque()
        self._ready: Answer | None = None
        self._noticed: list[Event] = []  # a late move is dropped, but not what came with it

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._caller = stack.enter_context(ThreadPoolExecutor(max_workers=1))
            self._child = Child(__name__, "The controller's process")
            stack.callback(self._stop)
            self._child.call(self._recipe)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def replay(self, sample: Sample) -> None:
        """Let the controller learn from a sample of an earlier run."""
        self._child.call(sample)

    def submit(self, sample: Sample) -> None:
        # Polled here too: where each step is a sample, this is an answer's only chance.
        self._ready = self.poll()
        if self._pending:
            late = "the solve took longer than the sample time"
            self._ready = Answer(Decision(sample.inputs, Status.DEADLINE_MISSED, late), 0.0)
        self._pending.append(self._caller.submit(self._child.call, sample))

    def poll(self) -> Answer | None:
        if self._ready is not None:
            ready, self._ready = self._ready, None
            return ready
        answer = None
        while self._pending and self._pending[0].done():
            answer = self._pending.popleft().result()
            self._noticed += answer.decision.events
        if self._pending or answer is None:
            return None
        events, self._noticed = tuple(self._noticed), []
        return answer._replace(decision=dataclasses.replace(answer.decision, events=events))

    def findings(self) -> list[Finding]:
        with contextlib.suppress(TimeoutError, RunError):
            return list(self._caller.submit(self._child.call, _FINDINGS).result(_FINDINGS_WAIT))
        return []

    def _stop(self) -> None:
        self._child.kill()  # which frees the thread that waits for it
        self._caller.shutdown(cancel_futures=True)
        self._child.close()


class _ControllerService:
    """The first request is the controller's recipe, and each later one a sample or `_FINDINGS`."""

    _solver: ImmediateSolver | None = None

    def answer(self, request: Any) -> Answer | list[Finding] | None:
        if self._solver is not None:
            return self._solver.findings() if request == _FINDINGS else self._solver.solve(request)
        section, libraries, start, first_time = request
        problem = ControlDesign(section, libraries).problem(*start)
        controller, _ = build_controller(section, problem, first_time=first_time)
        self._solver = ImmediateSolver(controller, section)
        return None


if __name__ == "__main__":
    Parent().serve(_ControllerService().answer)
