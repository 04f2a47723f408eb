"""A live run's controller, in a process of its own so that a slow solve delays nothing else."""

import contextlib
import dataclasses
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from controllers import Decision, Event, Finding, Sample, Status
from cosim._loop.controller_service import FINISH, Recipe
from cosim._process import Child, ChildError
from cosim._setup.controller import Answer
from fmus._common.errors import RunError

History = Callable[[float | None, float], Iterator[Sample]]
"""(a checkpoint's time, a later time) -> the samples between them; from the first if None."""

_FINISH_WAIT = 5.0  # seconds: a solve that hangs must not keep the run from ending
_BUILD_TIMEOUT = 120.0  # seconds; it may have to compile
_MOST_WAITING = 20  # samples; the oldest are dropped beyond that
_REPLAY_BATCH = 20
_SLOW_TIMEOUTS = 6  # an armed run bears so many timeouts of late moves


class BackgroundSolver:
    """A context manager. The deadline of a sample is the next one, and a late move is dropped.

    A controller that dies, or is silent for `timeout` seconds, is started again from its checkpoint
    and `history`. If it fails again before its next answer, `poll` raises a RunError.
    """

    def __init__(self, recipe: Recipe, history: History, timeout: float, *, armed: bool) -> None:
        self._recipe, self._history, self._timeout = recipe, history, timeout
        self._patience = _SLOW_TIMEOUTS * timeout if armed else math.inf
        self._pending: deque[Future[Answer]] = deque()
        self._ready: Answer | None = None
        self._noticed: deque[Event] = deque()  # a late move is dropped, but not what came with it
        self._late_since = math.inf
        self._has_just_failed = False
        self._fatal: set[float] = set()  # the times of samples that it did not survive
        self._child: Child | None = None
        self._is_ending = False
        self._one_start = threading.Lock()

    def __enter__(self) -> Self:
        self._caller = ThreadPoolExecutor(max_workers=1)
        self._starting = self._caller.submit(self._start, math.inf, _REPLAY_BATCH)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._one_start:
            self._is_ending = True
        if self._child:
            self._child.kill()  # which frees the thread that waits for it
        self._caller.shutdown(cancel_futures=True)
        if self._child:
            self._child.close()

    def await_start(self) -> None:
        """Return once it has learned all there is to learn. Call this before the first sample."""
        self._starting.result()

    def submit(self, sample: Sample) -> None:
        # Polled here too: where each step is a sample, this is an answer's only chance.
        self._ready = self.poll()
        if self._pending:
            self._late_since = min(self._late_since, time.monotonic())
            late = "the solve took longer than the sample time"
            decision = Decision(sample.inputs, Status.DEADLINE_MISSED, late)
            self._ready = Answer(self._with_news(decision), 0.0)
        if len(self._pending) > _MOST_WAITING and self._pending[1].cancel():
            del self._pending[1]
        self._pending.append(self._caller.submit(self._solve, sample))

    def poll(self) -> Answer | None:
        if self._ready is not None:
            ready, self._ready = self._ready, None
            return ready
        answer = None
        while self._pending and self._pending[0].done():
            answer = self._pending.popleft().result()
        if time.monotonic() - self._late_since > self._patience:
            raise RunError(
                f"The controller has had no move ready in time for {self._patience:g} s. "
                "Lengthen `controller.sample_time`, or shorten its horizons."
            )
        if self._pending or answer is None:
            return None
        self._late_since = math.inf
        return answer._replace(decision=self._with_news(answer.decision))

    def findings(self) -> list[Finding]:
        """Also have a last checkpoint written."""
        with contextlib.suppress(TimeoutError, RunError):
            if self._starting.done() and self._child:
                return list(self._caller.submit(self._child.call, FINISH).result(_FINISH_WAIT))
        return []

    def _with_news(self, decision: Decision) -> Decision:
        events = tuple(self._noticed.popleft() for _ in range(len(self._noticed)))
        return dataclasses.replace(decision, events=events)

    def _solve(self, sample: Sample) -> Answer:
        assert self._child
        try:
            answer: Answer = self._child.call(sample, self._timeout)
        except ChildError as error:
            self._restart(sample, error)
            return Answer(Decision(sample.inputs, Status.DEADLINE_MISSED, "it was restarted"), 0.0)
        self._has_just_failed = False
        self._noticed += answer.decision.events
        return answer

    def _restart(self, sample: Sample, cause: ChildError) -> None:
        if self._has_just_failed:
            raise RunError(f"{cause} It had just been restarted, so the run ends.")
        self._has_just_failed = True
        self._fatal.add(sample.time)
        self._noticed.append(Event("controller_restart", f"{cause} It is being restarted."))
        try:
            self._start(sample.time, 1)
        except ChildError as error:
            raise RunError(f"{cause} Restarting it failed: {error}") from None

    def _start(self, before: float, batch_size: int) -> None:
        with self._one_start:
            if self._is_ending:
                raise RunError("The run has ended.")
            if self._child:
                self._child.close()
            self._child = Child("cosim._loop.controller_service", "The controller's process")
        saved_at = self._child.call(self._recipe, max(self._timeout, _BUILD_TIMEOUT))
        samples = (each for each in self._history(saved_at, before) if each.time not in self._fatal)
        while batch := list(itertools.islice(samples, batch_size)):
            self._child.call(batch, batch_size * self._timeout)
