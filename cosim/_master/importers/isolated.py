"""An FMU in a process of its own, so that a crash in its native code is only an error here."""

from collections.abc import Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.variables import VariableInfo
from cosim._process import Child, ChildError
from fmus._common.errors import RunError

Call = tuple[Any, ...]  # the name of a method of the worker, and its arguments

_SECONDS_TO_END = 5.0


class Isolated(Instance):
    """A step costs one exchange: writes wait for it, and it brings back the values last read."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._queue: list[Call] = [("open", member)]
        self._values: dict[int, list[Any]] = {}
        self._wanted: set[int] = set()
        self._saved_times: dict[int, float] = {}
        self._child = Child("cosim._master.importers.worker", "its process", capture=True)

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
        self._child.close(_SECONDS_TO_END)  # the worker frees the FMU first

    def _call(self, method: str, *arguments: object) -> None:
        self._values.clear()
        self._ask("call", method, *arguments)

    def _ask(self, *call: object) -> Any:
        calls, self._queue = [*self._queue, call], []
        return self._exchange(calls)

    def _exchange(self, calls: list[Call]) -> Any:
        """Have the worker make the calls, and return the result of the last."""
        try:
            return self._child.call(calls)
        except ChildError as error:
            raise self.failure(str(error)) from None
        except RunError as error:
            self._values.clear()
            # Some tools put their only message on the console.
            raise RunError(f"{error}{self._child.quote()}") from None
