"""A component whose step is longer than the master's tick."""

from collections.abc import Callable, Sequence
from typing import Any

from cosim._master.importers.instance import Instance, Message, Read, Write
from cosim._master.variables import VariableInfo

_Pending = dict[Write, Sequence[Any]]


class Slower(Instance):
    """Holds the inputs and outputs of an instance until its own step is complete.

    A value that is set in the middle of a step takes effect from the next one. What
    `before_step` sets takes effect in the step that is about to be taken.
    """

    def __init__(self, inner: Instance, ticks: int) -> None:
        super().__init__(inner.member)
        self.before_step: Callable[[], None] = lambda: None
        self._inner = inner
        self._ticks = ticks
        self._waited = 0
        self._pending: _Pending = {}
        self._saved: dict[int, tuple[float, int, _Pending]] = {}

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        return self._inner.reader(variables)

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        write = self._inner.writer(variables)

        def write_when_due(values: Sequence[Any]) -> None:
            if self._waited:
                self._pending[write] = list(values)
            else:
                self._pending.pop(write, None)
                write(values)

        return write_when_due

    def set_up(self, start: float) -> None:
        self.time = start
        self._inner.set_up(start)

    def enter_initialisation(self) -> None:
        self._inner.enter_initialisation()

    def exit_initialisation(self) -> None:
        self._inner.exit_initialisation()

    def advance(self, end: float) -> None:
        self._waited = (self._waited + 1) % self._ticks
        if not self._waited:
            self.before_step()
            self._inner.advance(end)
            for write, values in self._pending.items():
                write(values)
            self._pending.clear()
        self.time = end

    def save(self, slot: int) -> None:
        self._inner.save(slot)
        self._saved[slot] = self.time, self._waited, dict(self._pending)

    def restore(self, slot: int) -> None:
        self._inner.restore(slot)
        self.time, self._waited, pending = self._saved[slot]
        self._pending = dict(pending)

    def messages(self) -> list[Message]:
        return self._inner.messages()

    def close(self) -> None:
        self._inner.close()
