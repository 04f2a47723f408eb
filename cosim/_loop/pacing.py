"""The wall clock of a run: keeping pace with a rig, and stopping when asked to."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LONGEST_NAP = 0.05  # seconds between looks at whether to stop


class StopRequest:
    """Set by Ctrl-C or SIGTERM."""

    is_set = False


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """Let the first Ctrl-C end the run between two steps. A second one ends it at once.

    An exception raised inside a solver's native code would be reported as that solver's failure.
    """
    request = StopRequest()
    if threading.current_thread() is not threading.main_thread():
        yield request
        return

    def handle(number: int, frame: object) -> None:
        if request.is_set:
            raise KeyboardInterrupt
        request.is_set = True

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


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
