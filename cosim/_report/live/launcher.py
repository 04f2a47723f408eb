"""Serve the live page from a process that shares nothing with the run but its files."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim._process import start_child
from fmus._common.errors import InputError, RunError

_SECONDS_TO_END = 5


@contextmanager
def watch(folder: Path, port: int = 0) -> Iterator[str]:
    """Serve the page of the run in `folder` and yield its URL; port 0 takes a free one."""
    arguments = (str(folder.absolute()), str(port))
    with start_child("cosim._report.live.server", *arguments, stderr=subprocess.DEVNULL) as server:
        assert server.stdout is not None
        try:
            yield _url(server.stdout.readline(), port)
        finally:
            try:
                server.communicate(timeout=_SECONDS_TO_END)  # closing its input ends it
            except subprocess.TimeoutExpired:
                server.kill()


def _url(greeting: bytes, port: int) -> str:
    if not greeting:
        raise RunError("The server of the live page did not start. Run without --watch.")
    answer = json.loads(greeting)
    if "error" in answer:
        raise InputError(
            f"Cannot serve the live page on port {port}: {answer['error']}. Choose another port."
        )
    return str(answer["url"])
