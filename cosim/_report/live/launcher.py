"""Serve the live page from a process that shares nothing with the run but its files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim._process import Child, ChildError
from fmus._common.errors import RunError

_SECONDS_TO_END = 5


@contextmanager
def watch(folder: Path, port: int = 0) -> Iterator[str]:
    """Serve the page of the run in `folder` and yield its URL; port 0 takes a free one."""
    server = Child("cosim._report.live.server", "The server of the live page", capture=True)
    try:
        yield _start(server, folder.absolute(), port)
    finally:
        server.close(_SECONDS_TO_END)


def _start(server: Child, folder: Path, port: int) -> str:
    try:
        return str(server.call((folder, port)))
    except ChildError as error:
        raise RunError(f"{error}\nRun without --watch.") from None
