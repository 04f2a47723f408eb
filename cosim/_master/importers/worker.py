"""The process behind `Isolated`: it runs one FMU and answers calls on its standard streams."""

import contextlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

from cosim._master.component import Member
from cosim._master.importers.choice import load_here
from cosim._master.importers.instance import Instance
from cosim._master.variables import VariableInfo
from cosim._process import take_reply_pipe
from fmus._common.errors import RunError


class Worker:
    _instance: Instance

    def __init__(self, resources: contextlib.ExitStack) -> None:
        self._resources = resources
        self._accessors: list[Callable[..., Any]] = []

    def open(self, member: Member) -> None:
        self._instance = load_here(member)
        self._resources.callback(self._instance.close)

    def call(self, method: str, *arguments: object) -> object:
        return getattr(self._instance, method)(*arguments)

    def register(self, kind: str, variables: Sequence[VariableInfo]) -> int:
        """Make a reader or a writer, and return its number."""
        self._accessors.append(getattr(self._instance, kind)(variables))
        return len(self._accessors) - 1

    def access(self, number: int, *values: object) -> object:
        return self._accessors[number](*values)

    def advance(self, end: float, readers: Sequence[int]) -> dict[int, object]:
        self._instance.advance(end)
        return {number: self._accessors[number]() for number in readers}


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    """Answer until the master closes its end."""
    with contextlib.ExitStack() as resources, contextlib.suppress(EOFError, BrokenPipeError):
        worker = Worker(resources)
        while True:
            calls = pickle.load(requests)
            try:
                for name, *arguments in calls:
                    reply = getattr(worker, name)(*arguments)
            except RunError as error:
                reply = error
            replies.write(pickle.dumps(reply))
            replies.flush()


def _end_with(master: int) -> None:
    """End this process if the master is killed while the FMU hangs."""
    while os.getppid() == master:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    if os.name == "posix":
        threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    # Move the conversation off the standard streams, which the FMU may use.
    requests, replies = os.fdopen(os.dup(0), "rb"), take_reply_pipe()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    serve(requests, replies)
    os._exit(0)  # some FMUs hang or crash when the interpreter shuts down


if __name__ == "__main__":
    main()
