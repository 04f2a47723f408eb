"""The controller of a live run, in a process of its own so that a slow solve delays nothing else.

Run as a module, this is that process.
"""

import contextlib
import pickle
import sys
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, Self, cast

from controllers._controller import Decision, Status
from controllers._types import Sample
from cosim._process import start_child, take_reply_pipe
from cosim._setup.control_problem import ControlDesign
from cosim._setup.controller import Answer, ImmediateSolver, Trial, build_controller
from fmus._common.errors import InputError, RunError

_STANDARD_ERROR = 2


class BackgroundSolver:
    """A context manager. The deadline of a sample is the next one.

    The controller gets every sample, so that its history is whole, but a late move is dropped.
    """

    def __init__(self, trial: Trial, libraries: list[str]) -> None:
        self._recipe = (trial.section, libraries, trial.start)
        self._pending: deque[Future[Answer]] = deque()
        self._ready: Answer | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._caller = stack.enter_context(ThreadPoolExecutor(max_workers=1))
            self._process = start_child(__name__, stderr=_STANDARD_ERROR)
            stack.callback(self._stop)
            self._call(self._recipe)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def replay(self, sample: Sample) -> None:
        """Let the controller learn from a sample of an earlier run."""
        self._call(sample)

    def submit(self, sample: Sample) -> None:
        # Polled here too: where each step is a sample, this is an answer's only chance.
        self._ready = self.poll()
        if self._pending:
            late = "the solve took longer than the sample time"
            self._ready = Answer(Decision(sample.inputs, Status.DEADLINE_MISSED, late), 0.0)
        self._pending.append(self._caller.submit(self._call, sample))

    def poll(self) -> Answer | None:
        if self._ready is not None:
            ready, self._ready = self._ready, None
            return ready
        answer = None
        while self._pending and self._pending[0].done():
            answer = self._pending.popleft().result()
        return None if self._pending else answer

    def _call(self, request: object) -> Any:
        try:
            _send(request, cast(IO[bytes], self._process.stdin))
            reply = pickle.load(cast(IO[bytes], self._process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RunError("The controller's process ended unexpectedly.") from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _stop(self) -> None:
        self._process.kill()
        self._caller.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError), self._process:  # closes the pipes and waits
            pass


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    try:
        section, libraries, start = pickle.load(requests)
        controller, _ = build_controller(section, ControlDesign(section, libraries).problem(*start))
        solver = ImmediateSolver(controller, section)
        _send("ready", replies)
        while True:
            _send(solver.solve(pickle.load(requests)), replies)
    except (InputError, RunError) as error:
        _send(error, replies)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        _serve(sys.stdin.buffer, take_reply_pipe())
