"""An FMU in a process of its own, so that a crash in its native code is only an error here."""

import contextlib
import os
import pickle
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.variables import VariableInfo
from cosim._process import start_child
from fmus._common.errors import RunError

Call = tuple[Any, ...]  # the name of a method of the worker, and its arguments

_SECONDS_TO_END = 5.0
_OUTPUT_QUOTED = 1000


class Isolated(Instance):
    """A step costs one exchange: writes wait for it, and it brings back the values last read."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._queue: list[Call] = [("open", member)]
        self._values: dict[int, list[Any]] = {}
        self._wanted: set[int] = set()
        self._saved_times: dict[int, float] = {}
        self._is_busy = False
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (lives until close)
        self._process = start_child(
            "cosim._master.importers.worker", str(os.getpid()), stderr=self._output
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._requests, self._replies = self._process.stdin, self._process.stdout

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        number = self._ask("register", "reader", list(variables))

        def read() -> list[Any]:
            self._wanted.add(number)
            if number not in self._values:
                self._values[number] = self._ask("access", number)
            return list(self._values[number])

        return read

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        number = self._ask("register", "writer", list(variables))

        def write(values: Sequence[Any]) -> None:
            self._values.clear()
            self._queue.append(("access", number, list(values)))

        return write

    def enter_initialisation(self, start: float) -> None:
        self.time = start
        self._call("enter_initialisation", start)

    def exit_initialisation(self) -> None:
        self._call("exit_initialisation")
        self._wanted.clear()

    def advance(self, end: float) -> None:
        wanted, self._wanted = list(self._wanted), set()
        self._values = self._ask("advance", end, wanted)
        self.time = end

    def advance_through(self, ends: Sequence[float]) -> None:
        self._call("advance_through", ends)
        self.time = ends[-1]

    def save(self, slot: int) -> None:
        self._call("save", slot)
        self._saved_times[slot] = self.time

    def restore(self, slot: int) -> None:
        self._call("restore", slot)
        self.time = self._saved_times[slot]

    def messages(self) -> list[Message]:
        try:
            return list(self._exchange([("call", "messages")]))
        except RunError:  # they died with the process
            return []

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._requests.close()  # the worker frees the FMU and ends
        self._wait_for_end(0 if self._is_busy else _SECONDS_TO_END)
        self._replies.close()
        self._output.close()

    def _call(self, method: str, *arguments: object) -> None:
        self._values.clear()
        self._ask("call", method, *arguments)

    def _ask(self, *call: object) -> Any:
        calls, self._queue = [*self._queue, call], []
        return self._exchange(calls)

    def _exchange(self, calls: list[Call]) -> Any:
        """Have the worker make the calls, and return the result of the last."""
        if self._is_busy:
            raise self.failure("its process did not finish an earlier call.")
        self._is_busy = True
        try:
            self._requests.write(pickle.dumps(calls))
            self._requests.flush()
            reply = pickle.load(self._replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            ending = _describe_ending(self._wait_for_end(_SECONDS_TO_END))
            raise self.failure(f"its process crashed ({ending}).{self._printed()}") from None
        self._is_busy = False
        if isinstance(reply, RunError):
            self._values.clear()
            raise RunError(f"{reply}{self._printed()}")
        return reply

    def _wait_for_end(self, seconds: float) -> int:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self._process.wait(seconds)
        self._process.kill()
        return self._process.wait()

    def _printed(self) -> str:
        """Quote the end of the FMU's console output, where some tools put their only message."""
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - _OUTPUT_QUOTED))
        text = self._output.read().decode(errors="replace").strip()
        return f" It last printed:\n{text}" if text else ""


def _describe_ending(status: int) -> str:
    return (status < 0 and signal.strsignal(-status)) or f"exit status {status}"
