"""An FMU in a process of its own, so that a crash in its native code is only an error here."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

from cosim._master.component import Member
from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.importers.shared_rows import SharedRows
from cosim._master.variables import Address, VariableInfo
from cosim._process import Child, ChildError
from fmus._common.errors import RunError

Call = tuple[Any, ...]  # the name of a method of the worker, and its arguments

_SECONDS_TO_END = 5.0
_FEWEST_STEPS_AHEAD = 16


class Outlook(NamedTuple):
    """The steps that will follow the next one, with nothing set but `inputs`."""

    ends: Sequence[float] = ()
    inputs: Sequence[VariableInfo] = ()
    values: Sequence[Sequence[float]] = ()  # of the inputs, over each step


class Isolated(Instance):
    """A step costs at most one exchange: writes wait for it, and it brings back all that is read.

    Where `outlook` tells of further steps, the worker takes those in the same exchange. Their
    results, and a failure among them, wait here until the master has come that far.
    """

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._rows = SharedRows.create(len(member.info.variables))
        self._child = Child("cosim._master.importers.worker", "its process", capture=True)
        self._open([("share", self._rows.path)])

    def renewed(self) -> Self:
        self._open([])
        return self

    def _open(self, calls: list[Call]) -> None:
        self.outlook: Callable[[int], Outlook] = lambda most: Outlook()
        self._queue = [*calls, ("open", self.member)]
        self._numbers = itertools.count()
        self._is_running = False
        self._watched: dict[Address, VariableInfo] = {}
        self._row: Sequence[float] | None = None  # their values now
        self._results: Iterator[Sequence[float]] = iter(())
        self._fault: RunError | None = None  # of the step after those
        self.steps_ahead = 0
        self._reach = _FEWEST_STEPS_AHEAD
        self._feed: int | None = None
        self._saved_times: dict[int, float] = {}

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        if not self._is_running or any(each.type == "string" for each in variables):
            number = self._register("reader", variables)
            return lambda: list(self._ask("access", number))
        if new := {each.address: each for each in variables if each.address not in self._watched}:
            assert not self.steps_ahead, "a new variable cannot be read while the inputs are held"
            self._watched |= new
            self._queue.append(("watch", list(self._watched.values())))
            self._row = None
        wanted = self._places(variables)
        leading = len(wanted) if wanted == list(range(len(wanted))) else None

        def read() -> list[Any]:
            if (row := self._row) is None:
                row = self._row = self._ask("read")
            return list(row) if len(row) == leading else [row[place] for place in wanted]

        return read

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        number = self._register("writer", variables)

        def write(values: Sequence[Any]) -> None:
            if not self.steps_ahead:  # else the outlook has brought them already
                self._row = None
                self._queue.append(("access", number, list(values)))

        return write

    def set_up(self, start: float) -> None:
        self.time = start
        self._call("set_up", start)

    def enter_initialisation(self) -> None:
        self._call("enter_initialisation")

    def exit_initialisation(self) -> None:
        self._call("exit_initialisation")
        self._is_running = True

    def advance(self, end: float) -> None:
        if not self.steps_ahead:
            self._take_steps(end)
        self.steps_ahead -= 1
        self._row = next(self._results, None)
        if self._row is None and (fault := self._fault):
            raise self.failure(str(fault)) if isinstance(fault, ChildError) else fault
        self.time = end

    @property
    def rows_ahead(self) -> int:
        """How many steps it has taken well that the master has not come to."""
        return max(0, self.steps_ahead - (self._fault is not None))

    def catch_up(self, variables: Sequence[VariableInfo], end: float) -> list[Sequence[float]]:
        """Go through those steps to `end`, and return watched variables at the start of each."""
        assert self._row is not None
        self.steps_ahead -= self.rows_ahead
        *rows, self._row = self._row, *self._results
        self.time, wanted = end, self._places(variables)
        if wanted == list(range(len(self._watched))):
            return rows
        return [[row[place] for place in wanted] for row in rows]

    def save(self, slot: int) -> None:
        self._queue.append(("call", "save", slot))
        self._saved_times[slot] = self.time

    def restore(self, slot: int) -> None:
        self._queue.append(("call", "restore", slot))
        self._row, self.time = None, self._saved_times[slot]

    def messages(self) -> list[Message]:
        try:
            said = self._child.call([("call", "messages")])
        except RunError:  # they died with the process
            return []
        return [(time, text) for time, text in said if time <= self.time]

    def close(self) -> None:
        self._child.close(_SECONDS_TO_END)  # the worker frees the FMU first
        self._rows.close()

    def _places(self, variables: Sequence[VariableInfo]) -> list[int]:
        places = {address: place for place, address in enumerate(self._watched)}
        return [places[each.address] for each in variables]

    def _take_steps(self, end: float) -> None:
        width = len(self._watched)
        later = self.outlook(min(self._reach, self._rows.capacity(width) - 1))
        if later.inputs and self._feed is None:
            self._feed = self._register("writer", later.inputs)
        self._rows.clear()
        self._fault = None
        try:
            self._exchange("advance", [end, *later.ends], self._feed, later.values)
        except RunError as error:
            self._fault = error
        count, self._results = self._rows.read(width)
        self.steps_ahead = count + (self._fault is not None)
        self._reach = max(_FEWEST_STEPS_AHEAD, 2 * self.steps_ahead)

    def _register(self, kind: str, variables: Sequence[VariableInfo]) -> int:
        self._queue.append(("register", kind, list(variables)))
        return next(self._numbers)

    def _call(self, method: str, *arguments: object) -> None:
        self._ask("call", method, *arguments)

    def _ask(self, *call: object) -> Any:
        assert not self.steps_ahead, "the FMU is ahead of the master"
        try:
            return self._exchange(*call)
        except ChildError as error:
            raise self.failure(str(error)) from None

    def _exchange(self, *call: object) -> Any:
        """Have the worker make the waiting calls and this one, and return its result."""
        calls, self._queue = [*self._queue, call], []
        try:
            return self._child.call(calls)
        except ChildError:
            raise
        except RunError as error:
            # Some tools put their only message on the console.
            raise RunError(f"{error}{self._child.quote()}") from None
        finally:
            self._rows.unlink()
