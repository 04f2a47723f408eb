"""Serve the live page and the metrics, from processes that share only its files with the run."""

import importlib.util
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim._process import Child, ChildError
from fmus._common.errors import InputError, RunError

_SECONDS_TO_END = 5


@contextmanager
def watch(folder: Path, port: int = 0) -> Iterator[str]:
    """Serve the page of the run in `folder` and yield its URL; port 0 takes a free one."""
    server = Child("cosim._report.live.server", "The server of the live page", capture=True)
    try:
        yield _start(server, folder.absolute(), port)
    finally:
        server.close(_SECONDS_TO_END)


@contextmanager
def serve_metrics(folder: Path, where: int | str) -> Iterator[str]:
    """Serve /health and /metrics of the run in `folder`, and yield the URL of the second."""
    address = _metrics_address(where)
    server = Child("cosim._report.live.metrics_server", "The server of the metrics", capture=True)
    try:
        host, port = address[0], server.call((folder.absolute(), *address))
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}/metrics"
    finally:
        server.close()


def _metrics_address(given: int | str) -> tuple[str, int]:
    """Read PORT or HOST:PORT. The host is loopback unless one is named."""
    if importlib.util.find_spec("prometheus_client") is None:
        raise InputError('--metrics needs prometheus-client. Run: pip install "plantloop[live]"')
    match = re.fullmatch(r"(?:\[?(.*?)\]?:)?([0-9]{1,5})", str(given))
    if not match or int(match[2]) > 65535:
        raise InputError(f"--metrics: '{given}' is no port. Write 9464, or HOST:9464.")
    return match[1] or "127.0.0.1", int(match[2])


def _start(server: Child, folder: Path, port: int) -> str:
    try:
        return str(server.call((folder, port)))
    except ChildError as error:
        raise RunError(f"{error}\nRun without --watch.") from None
