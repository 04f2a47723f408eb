"""Ending a run between two steps when Ctrl-C or SIGTERM asks for it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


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
