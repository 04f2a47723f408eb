"""Workers on this machine, and what a sweep asks of any workers."""

import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

from cosim._study import Study
from cosim._sweep.outcome import Outcome
from cosim._sweep.workers.runners import RunnerPool


class Pending(Protocol):
    """A case that has been submitted."""

    def done(self) -> bool: ...

    def result(self) -> Outcome: ...


class Workers(NamedTuple):
    submit: Callable[[Study], Pending]
    backlog: int
    """How many cases to keep submitted, so that no worker waits."""


@contextmanager
def local_workers(count: int | None, timeout: float) -> Iterator[Workers]:
    """Yield `count` processes, or one for each core that we may use."""
    count = count or _cores()
    with (
        tempfile.TemporaryDirectory(prefix="plantloop-", ignore_cleanup_errors=True) as scratch,
        ThreadPoolExecutor(count) as threads,
        closing(
            RunnerPool(timeout, Path(scratch))
        ) as pool,  # closes first, which frees the threads
    ):
        yield Workers(lambda study: threads.submit(pool.run, study.as_table()), 2 * count)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
