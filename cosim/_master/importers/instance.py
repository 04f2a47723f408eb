"""What the master asks of a running FMU, whichever importer runs it."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self, TypeVar

from cosim._master.component import Assignments, Member
from cosim._master.variables import VariableInfo
from fmus._common.errors import RunError

Read = Callable[[], list[Any]]
Write = Callable[[Sequence[Any]], None]
Message = tuple[float, str]

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

OK, WARNING, DISCARD, ERROR, FATAL = range(5)  # the statuses of FMI 2 and 3

_OUTCOMES = {DISCARD: "was discarded", ERROR: "returned an error", FATAL: "failed fatally"}
_MESSAGES_KEPT = 20


class Instance(ABC):
    """An instantiated FMU. Every failure is a RunError that names the FMU and the time."""

    steps_ahead = 0
    """How many steps it has taken that the master has not come to, a failed one included."""

    def __init__(self, member: Member) -> None:
        self.member = member
        self.time = 0.0
        self._messages: deque[Message] = deque(maxlen=_MESSAGES_KEPT)

    @abstractmethod
    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        """Return a function that gives the variables' values; a Boolean is 0 or 1."""

    @abstractmethod
    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        """Return a function that sets the variables."""

    @abstractmethod
    def set_up(self, start: float) -> None:
        """Give it the start time, before any variable is set."""

    @abstractmethod
    def enter_initialisation(self) -> None: ...

    @abstractmethod
    def exit_initialisation(self) -> None: ...

    @abstractmethod
    def advance(self, end: float) -> None:
        """Step from `time` to `end`."""

    @abstractmethod
    def save(self, slot: int) -> None:
        """Keep the FMU's state, in place of what the slot held."""

    @abstractmethod
    def restore(self, slot: int) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Free the FMU. Only a rig fails here, if it cannot confirm its safe values."""

    def assign(self, assignments: Assignments) -> None:
        if assignments:
            self.writer(list(assignments))(list(assignments.values()))

    def begin(self, time: float) -> None:
        """Enter initialisation with the member's parameters and start values."""
        start = self.member.start
        self.set_up(time)  # first, because some FMUs reset their values in it
        self.assign(self.member.parameters)
        self.assign({each: start[each] for each in start if each.causality != "input"})
        self.enter_initialisation()
        self.assign({each: start[each] for each in start if each.causality == "input"})

    def renewed(self) -> Self:
        """Free the FMU, and return a new instance of it."""
        self.close()
        return type(self)(self.member)

    def note(self, message: str) -> None:
        """Keep a warning or an error that the FMU logged."""
        self._messages.append((self.time, message.strip()))

    def messages(self) -> list[Message]:
        """Return the latest of those, each with its time."""
        return list(self._messages)

    def refusal(self, action: str, status: int) -> RunError:
        return self.failure(f"{action} {_OUTCOMES.get(status, f'returned status {status}')}.")

    def failure(self, reason: str) -> RunError:
        if said := dict.fromkeys(text for time, text in self._messages if time == self.time):
            reason += f" The FMU said: {' '.join(said)}"
        return RunError(f"Component {self.member.label} failed at t = {self.time:.10g} s: {reason}")


def positions_by(items: Sequence[T], key: Callable[[T], K]) -> dict[K, list[int]]:
    """Group the positions of the items by their key."""
    groups: dict[K, list[int]] = {}
    for position, item in enumerate(items):
        groups.setdefault(key(item), []).append(position)
    return groups


def grouped_reader(
    items: Sequence[T], key: Callable[[T], K], reader: Callable[[K, list[T]], Read]
) -> Read:
    """Read the items with one call for each key, and return their values in the items' order."""
    groups = positions_by(items, key)
    reads = [reader(each, [items[at] for at in group]) for each, group in groups.items()]
    if len(reads) == 1:
        return reads[0]
    as_read = [position for group in groups.values() for position in group]
    order = sorted(range(len(items)), key=as_read.__getitem__)

    def read() -> list[Any]:
        values = []
        for read_group in reads:
            values += read_group()
        return [values[position] for position in order]

    return read


def grouped_writer(
    items: Sequence[T], key: Callable[[T], K], writer: Callable[[K, list[T]], Write]
) -> Write:
    """Set the items with one call for each key."""
    groups = positions_by(items, key)
    writes = [(writer(each, [items[at] for at in group]), group) for each, group in groups.items()]
    if len(writes) == 1:
        return writes[0][0]

    def write(values: Sequence[Any]) -> None:
        for write_group, group in writes:
            write_group([values[position] for position in group])

    return write
